"""A resource as one document that, written to v4, gives it back in both releases.

Neither release shows all of a resource: each adds defaults, and converts the geometry to its own form. So the
document is put together from both views.
"""

import re
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from chalicelib.bulk.geometry import positions
from chalicelib.bulk.resource_types import ADDRESS, LOCATION, PLACE, Json, ResourceType
from chalicelib.documents.tmf.attributes import without
from chalicelib.documents.tmf.dialect import id_in
from chalicelib.documents.tmf.location_documents import has_geometry, has_own_type
from chalicelib.errors import Conflict
from chalicelib.places import addresses
from chalicelib.places.model import GEOMETRY_TYPES

_GEOMETRY_NAMES = ("geoJson", "geometryType", "spatialRef", "geometry", "type", "geographicPoint")
# Starts a link into the service itself. Alone, it marks a stored location whose link the service adds.
HERE = "{waypost}"
PLACE_ORDER = "waypost:placeOrder"

_NAMED_PLACES = (ADDRESS, LOCATION)
_LOOPBACK = re.compile(r"(?<=^http://)(?:localhost|\[::1\])(?=[:/])")


@dataclass(frozen=True, slots=True)
class Item:
    """A stored site or location, as one portable document."""

    id: str
    document: Json
    geometry: Json | None  # its own, on WGS84
    places: list[Json]  # as v4 shows them


def geometry_in(location: Json) -> Json:
    """The attributes that give its geometry, which a `type` such as "mast" does not."""
    found = {name: location[name] for name in _GEOMETRY_NAMES if name in location}
    return without(found, "type") if has_own_type(location) else found


def without_geometry(location: Json, *also: str) -> Json:
    return without(location, *geometry_in(location), *also)


def base_url_of(resource: Json) -> str:
    return str(resource["href"]).rpartition("/tmf-api/")[0]


def item_of(kind: ResourceType, r17: Json, v4: Json) -> Item:
    """Joins a resource's R17.5 and v4 views. Raises Conflict if they are not of one version."""
    if kind.is_site:
        document, geometry = _site(*(_without_address_links(each, v4["id"]) for each in (r17, v4)))
    else:
        own = without(v4, "@type", "geoJson") | {name: r17[name] for name in ("@type",) if name in r17}
        document, geometry = own | _geometry_form(r17, v4["geoJson"]), v4["geoJson"]
    portable = _relinked(without(document, "id", "href"), f"{base_url_of(v4)}/", f"{HERE}/")
    return Item(v4["id"], portable, geometry, v4.get(PLACE, []) if kind.is_site else [])


def body_of(kind: ResourceType, document: Json, base_url: str) -> Json:
    """A portable document as the body of a v4 request to the service at `base_url`."""
    body: Json = _relinked(document, f"{HERE}/", f"{base_url}/", drop=HERE)
    if not kind.is_site or not isinstance(order := body.pop(PLACE_ORDER, None), list):
        return body
    # The service lists the named places first, so one that must come later goes into the list.
    others, named = iter(_as_list(body.pop(PLACE, []))), list(_NAMED_PLACES)
    listed: list[Any] = []
    for name in order:
        if name in named and not listed:
            named = named[named.index(name) + 1 :]
        elif (place := body.pop(name, None) if name in _NAMED_PLACES else next(others, None)) is not None:
            listed.append(place)
    listed += others
    return body | ({PLACE: listed} if listed else {})


def linked_ids(document: Json) -> list[str]:
    """The ids of the stored locations that a site referred to when it was exported."""
    places = [document.get(ADDRESS), document.get(LOCATION), *_as_list(document.get(PLACE, []))]
    places += [place.get(LOCATION) for place in places if isinstance(place, dict)]
    return [str(each.get("id")) for each in places if isinstance(each, dict) and each.get("href") == HERE]


def _without_address_links(value: Any, site_id: str) -> Any:
    """The value without the ids and links that the service gives the site's own addresses."""
    if isinstance(value, list):
        return [_without_address_links(each, site_id) for each in value]
    if not isinstance(value, dict):
        return value
    linked_id = id_in(str(value.get("href")), addresses.NAME, addresses.MAX_ADDRESS_ID_BYTES) or ""
    if (named := addresses.site_and_number(linked_id)) and named[0] == site_id:
        value = without(value, "href", *["id"] * (value.get("id") == linked_id))
    holders = (ADDRESS, PLACE, addresses.NAME)
    return value | {name: _without_address_links(value[name], site_id) for name in holders if name in value}


def _site(r17: Json, v4: Json) -> tuple[Json, Json | None]:
    site = without(r17, *_NAMED_PLACES, PLACE) | {name: v4[name] for name in ("calendar",) if name in v4}
    waiting = {name: [r17[name]] for name in _NAMED_PLACES if name in r17} | {PLACE: list(r17.get(PLACE, []))}
    order, geometry = [], None
    for shown in v4.get(PLACE, []):
        name = next((name for name, left in waiting.items() if left and _is_pair(name, left[0], shown)), None)
        if name is None:
            break
        place = _place(waiting[name].pop(0), shown)
        site[name] = [*site.get(PLACE, []), place] if name == PLACE else place
        geometry = shown.get("geoJson") if name == LOCATION else geometry
        order.append(name)
    if any(waiting.values()) or len(order) < len(v4.get(PLACE, [])):
        raise Conflict(f"Site {v4['id']!r} changed while it was being read")
    if order != sorted(order, key=(*_NAMED_PLACES, PLACE).index):
        site[PLACE_ORDER] = order
    return site, geometry


def _is_pair(name: str, r17: Json, v4: Json) -> bool:
    varying = ("@type", "@referredType", "href", LOCATION, *_GEOMETRY_NAMES)
    if without(r17, *varying) != without(v4, *varying) or has_geometry(r17) != has_geometry(v4):
        return False
    if str(r17.get("href")).split("/")[-2:] != str(v4.get("href")).split("/")[-2:]:
        return False
    marks, v4_marks = ([each.get("@type"), each.get("@referredType")] for each in (r17, v4))
    if name == PLACE or has_geometry(r17):
        return True
    added = "GeographicAddress" if name == ADDRESS else "GeographicLocation"
    return marks == v4_marks if any(marks) else added in v4_marks


def _place(r17: Json, v4: Json) -> Json:
    """A place as it was given. It starts from the R17.5 view, which adds no types."""
    place = dict(r17)
    if r17.get("href") != v4.get("href"):
        place["href"] = HERE
    if "geoJson" in v4 and str(v4.get("@type")).startswith("GeoJson") and r17 != v4:
        place = without_geometry(place) | _geometry_form(r17, v4["geoJson"])
    inner, v4_inner = r17.get(LOCATION), v4.get(LOCATION)
    if isinstance(inner, dict) and isinstance(v4_inner, dict):
        place[LOCATION] = _place(inner, v4_inner)
        if inner.get("source") == "gazetteer" and "sourcePoint" in inner:
            del place[LOCATION]  # the service finds it again
    return place


def _geometry_form(r17: Json, geojson: Json) -> Json:
    """The attributes for a geometry: GeoJSON, unless the points say more than the service would derive."""
    points = geometry_in(r17)
    if "geoJson" in points:
        return {"geoJson": geojson}
    kind = GEOMETRY_TYPES[geojson["type"]]
    texts = [[_decimal(number) for number in each[:3] if number is not None] for each in positions(geojson)]
    for axes in ("yxz", "xyz"):
        derived = [dict(zip(axes, each, strict=False)) for each in texts]
        if points == {"geometryType": kind, "spatialRef": "WGS84", "geometry": derived}:
            return {"geoJson": geojson}
    return points


def _decimal(number: float) -> str:
    return f"{Decimal(str(number)):f}" if 1e-20 < abs(number) < 1 else str(number)


def _relinked(value: Any, old: str, new: str, drop: str | None = None) -> Any:
    if isinstance(value, list):
        return [_relinked(each, old, new, drop) for each in value]
    if not isinstance(value, dict):
        return value
    result = {
        name: each if name == "geoJson" else _relinked(each, old, new, drop) for name, each in value.items()
    }
    if isinstance(href := result.get("href"), str):
        href, old = (_LOOPBACK.sub("127.0.0.1", each) for each in (href, old))
        if href == drop:
            del result["href"]
        elif href.startswith(old):
            result["href"] = new + href[len(old) :]
    return result


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
