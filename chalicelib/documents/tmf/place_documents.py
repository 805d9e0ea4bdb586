"""A site's places in either release's words: addresses, locations, MEF's points and others' references."""

from collections.abc import Sequence
from itertools import count
from typing import Any, NamedTuple

from chalicelib.documents.tmf import attributes, location_documents
from chalicelib.documents.tmf.attributes import REFERABLE, at, differs, texts, without
from chalicelib.documents.tmf.dialect import Dialect, Release, id_in
from chalicelib.documents.tmf.points import read_mef_point
from chalicelib.errors import Invalid
from chalicelib.places import addresses, sites
from chalicelib.places.locations import geojson_of
from chalicelib.places.records import Json, Record
from chalicelib.places.sites import ADDRESS, FOUND, LOCATION, NUMBER, OTHER, PLACES, POINT, REFERENCE, STORED

MAX_PLACES = 20
NAMES = ("address", "addressRef", "geographicLocation", "place")  # of a site's attributes that hold places

_SUB_ADDRESS = REFERABLE | texts(
    "type subUnitType subUnitNumber levelType levelNumber buildingName privateStreetName privateStreetNumber"
)
ADDRESS_PARTS = texts(" ".join(addresses.PARTS))
ADDRESS_ATTRIBUTES = REFERABLE | ADDRESS_PARTS | {"geographicSubAddress": [_SUB_ADDRESS]}
NESTING_NAMES = ("geographicLocation", "geographicAddress", "place")

_ROLE_NAMES = {ADDRESS: "address", LOCATION: "geographicLocation"}
_REFERENCE_TYPE = "PlaceRef"
# Beside a place's role and value, if it came nested: {"name": its attribute, "outer": the other attributes}.
_NESTED = "nested"
# Marks the location that we add to an address, so that it is found again when the address changes. With it
# goes the point as we gave it, which tells a location sent back from one that the client has corrected.
_FROM_THE_MAP = {"name": "From the map", "source": "gazetteer"}
_AS_FOUND = "sourcePoint"
_SAME_DEGREES = 1e-5  # about a metre, which covers a client that keeps 32-bit numbers


class _Earlier(NamedTuple):
    """A place before an edit."""

    place: Json
    written: Json


def read(site: Json, dialect: Dialect, before: Json, stored: Record | None) -> list[Json]:
    """`before` is the written form of `stored`. A place that the edit left alone stays as stored."""
    was_at = dict(_given_places(before))
    earlier = [
        _Earlier(place, _write_place(place, stored, dialect))
        for place in (sites.numbered(stored.attributes[PLACES]) if stored else ())
        if stored
    ]
    map_points = sites.map_points(stored.attributes) if stored else []
    if site.get("addressRef") is not None and not differs(before, site, "address"):
        site = without(site, "address")
    places: list[Json] = []
    inherited: dict[int, int] = {}
    for path, value in _given_places(site):
        if same := next((each for each in earlier if each.written == value), None):
            places.append(same.place)
        else:
            edited = _with_same_address_id(value, earlier)
            edited = edited or next((each for each in earlier if each.written == was_at.get(path)), None)
            places.append(_read_place(value, path, dialect, edited, map_points))
            if edited and NUMBER in edited.place and places[-1]["role"] == ADDRESS:
                inherited[len(places) - 1] = edited.place[NUMBER]
    return _renumbered(places, inherited, [each.place.get(NUMBER, 0) for each in earlier])


def write(site: Record, dialect: Dialect) -> Json:
    """The attributes that hold them. R17.5 names one address and one location, and lists the rest."""
    named: Json = {}
    others = []
    for place in sites.numbered(site.attributes[PLACES]):
        name = None if dialect.is_v4 or _NESTED in place else _ROLE_NAMES.get(place["role"])
        if name and name not in named:
            named[name] = _write_place(place, site, dialect)
        else:
            others.append(_write_place(place, site, dialect))
    return named | ({"place": others} if others else {})


def marked_as_the_maps(location: Json) -> Json:
    """The location that the map has for an address, as clients see it."""
    return _FROM_THE_MAP | {_AS_FOUND: sites.geo_uri(location)} | location


def _with_same_address_id(value: object, earlier: Sequence[_Earlier]) -> _Earlier | None:
    """The address that the place was, wherever in the list it has moved to."""

    def id_of(place: object) -> object:
        inner = (place.get(name) for name in NESTING_NAMES) if isinstance(place, dict) else ()
        holders = (each for each in (place, *inner) if isinstance(each, dict))
        return next((each["id"] for each in holders if addresses.site_and_number(str(each.get("id")))), None)

    wanted = id_of(value)
    return next((each for each in earlier if wanted and id_of(each.written) == wanted), None)


def _renumbered(places: list[Json], inherited: dict[int, int], former: list[int]) -> list[Json]:
    """An address keeps its number. An edited one inherits it, by its index, unless another has it."""
    taken = {place[NUMBER] for place in places if NUMBER in place}
    unused, positions = count(max(former, default=0) + 1), count(1)
    result, given = [], set()
    for at_index, place in enumerate(places):
        if place["role"] == ADDRESS:
            heir = inherited.get(at_index)
            number = place.get(NUMBER) or (heir if heir not in taken else None)
            number = number if number and number not in given else next(unused)
            given.add(number)
            place = without(place, NUMBER) | ({} if number == next(positions) else {NUMBER: number})
        result.append(place)
    return result


def _given_places(site: Json) -> list[tuple[str, Any]]:
    """Each one's path and value."""
    listed = site.get("place") or []
    listed = listed if isinstance(listed, list) else [listed]
    named = ("addressRef", "address", "geographicLocation")
    given = [(name, site[name]) for name in named if site.get(name) is not None]
    if (total := len(given) + len(listed)) > MAX_PLACES:
        raise Invalid("place", f"the site has {total:,} places; the limit is {MAX_PLACES}")
    return given + [(f"place[{n}]", value) for n, value in enumerate(listed)]


def _read_place(
    value: object, path: str, dialect: Dialect, edited: _Earlier | None, map_points: Sequence[str]
) -> Json:
    stored, written = edited or ({}, {})
    if nested := stored.get(_NESTED):
        written = written[nested["name"]]
    place: Json = {}
    given = attributes.read(value, REFERABLE, path)
    if path.startswith("place") and (name := _nesting_name(given)):
        place[_NESTED] = {"name": name, "outer": _typed(without(given, name), "Place")}
        value, path = given[name], at(path, name)
        given = attributes.read(value, REFERABLE, path)
    elif nested:
        stored = {}
    role = _role_of(given, path)
    earlier = _Earlier(stored["value"], written) if stored.get("role") == role else _Earlier({}, {})
    if role == ADDRESS:
        address = _without_what_was_left(attributes.read(value, {}, path), earlier.written, stored, dialect)
        result = _read_address(attributes.shown(address), path, dialect, earlier, map_points)
        result, reference = _split_reference(result, earlier, stored, dialect)
        place |= reference
    elif role == LOCATION:
        result = location_documents.read_edit(*earlier, value, path, dialect)
    else:
        result = _read_other(value, given, path, dialect)
        if STORED in result and addresses.has_our_form(result[STORED]["id"]):
            place[REFERENCE] = {"id": result[STORED]["id"], "isCopied": False}
    return {"role": role, "value": _typed_reference(result)} | place


def _our_address_id(address: Json, dialect: Dialect) -> str | None:
    """The id that the place gives for one of our addresses, which need not exist."""
    href, address_id = (str(address.get(name) or "").strip() for name in ("href", "id"))
    if href:
        return id_in(href, addresses.NAME, addresses.MAX_ADDRESS_ID_BYTES) if dialect.is_own(href) else None
    return address_id if addresses.has_our_form(address_id) else None


def _without_what_was_left(address: Json, before: Json, stored: Json, dialect: Dialect) -> Json:
    """A new id or link overrules what a merge patch has left of the address before it."""
    changed = {
        name: address[name]
        for name in ("id", "href")
        if address.get(name) not in (None, "", before.get(name))
    }
    if not before or not changed:
        return address
    is_ours = _our_address_id(changed, dialect)
    if is_ours and is_ours == _our_address_id(before, dialect):  # under another root
        return address
    links = [name for name in ("id", "href") if is_ours or REFERENCE in stored or name not in stored["value"]]
    is_replaced = (is_ours or REFERENCE in stored) and not differs(before, address, *ADDRESS_PARTS)
    details = (*ADDRESS_PARTS, "geographicLocation", "geographicSubAddress") if is_replaced else ()
    return without(address, *(name for name in (*links, *details) if not differs(before, address, name)))


def _split_reference(address: Json, earlier: _Earlier, stored: Json, dialect: Dialect) -> tuple[Json, Json]:
    """The address to store, and its REFERENCE if it may be one of ours."""
    address_id, parts = _our_address_id(address, dialect), addresses.parts_of(address)
    is_same = address_id and address_id == _our_address_id(earlier.written, dialect)
    if is_same and not parts and (REFERENCE not in stored or stored[REFERENCE]["isCopied"]):
        address, parts = earlier.place | address, addresses.parts_of(earlier.place)  # only its link came back
    if is_same and REFERENCE in stored and parts == addresses.parts_of(earlier.place):
        return address, {REFERENCE: stored[REFERENCE]}
    # One that is spelt out is the site's own, also if it comes from another site or from another service.
    link_id = id_in(address.get("href", ""), addresses.NAME, addresses.MAX_ADDRESS_ID_BYTES)
    given_ids = {"id": address.get("id", ""), "href": link_id or ""}
    if parts and (ours := [name for name, each in given_ids.items() if addresses.site_and_number(each)]):
        return without(address, *ours), {}
    return address, {REFERENCE: {"id": address_id, "isCopied": False}} if address_id else {}


def _links(place: Json, site: Record, dialect: Dialect) -> Json:
    """The id and href that an address has in the address API."""
    if REFERENCE in place and place[REFERENCE]["isCopied"]:
        address_id = place[REFERENCE]["id"]
    elif sites.is_own_address(place) and not place["value"].get("href", "").strip():
        address_id = addresses.id_in_site(site.id, place[NUMBER])
    else:
        return {}
    given = {name: text for name in ("id", "href") if (text := place["value"].get(name, "")).strip()}
    return {"id": address_id, "href": dialect.href(addresses.NAME, address_id)} | given


def _nesting_name(place: Json) -> str | None:
    """The attribute that holds the place proper, if this object only wraps it."""
    if location_documents.has_geometry(place) or place.keys() & ADDRESS_PARTS.keys() or _is_mef_point(place):
        return None
    names = [name for name in NESTING_NAMES if isinstance(place.get(name), dict) and place[name]]
    if "geographicLocation" in names and (
        not location_documents.has_geometry(place["geographicLocation"]) or _role_of(place, "") != OTHER
    ):
        names.remove("geographicLocation")
    return names[0] if names else None


def _role_of(place: Json, path: str) -> str:
    if _is_mef_point(place):
        return OTHER
    if (name := path.rpartition(".")[2]) in ("address", "addressRef", "geographicAddress"):
        return ADDRESS
    kinds, href = f"{place.get('@type')} {place.get('@referredType')}".lower(), place.get("href", "")
    if name == "geographicLocation" or ("address" not in kinds and location_documents.has_geometry(place)):
        return LOCATION
    if (
        "address" in kinds
        or place.keys() & ADDRESS_PARTS.keys()
        or id_in(href, addresses.NAME, addresses.MAX_ADDRESS_ID_BYTES)
    ):
        return ADDRESS
    return (
        LOCATION if "location" in kinds or "geojson" in kinds or id_in(href, "geographicLocation") else OTHER
    )


def _is_mef_point(place: Json) -> bool:
    if "geographicpoint" in place.get("@type", "").lower() and not place.keys() & {"geometry", "geoJson"}:
        return bool(place.keys() & {"x", "y"}) or isinstance(place.get("geographicPoint"), dict)
    return place.keys() >= {"x", "y", "spatialRef"} and not location_documents.has_geometry(place)


def _read_other(value: object, place: Json, path: str, dialect: Dialect) -> Json:
    if _is_mef_point(place):
        return {"@type": "MEFGeographicPoint"} | place | {POINT: {"geoJson": read_mef_point(place, path)}}
    names_no_kind = place.get("@type", _REFERENCE_TYPE) == _REFERENCE_TYPE and "@referredType" not in place
    if place.get("id", "").strip() and "href" not in place and names_no_kind:
        return location_documents.read_reference_or_value(value, path, dialect)
    return place


def _read_address(
    value: object, path: str, dialect: Dialect, earlier: _Earlier, map_points: Sequence[str]
) -> Json:
    address = attributes.read(value, ADDRESS_ATTRIBUTES, path)
    given = address.pop("geographicLocation", None)
    if given is not None and not _is_only_our_name(given):
        field, before = at(path, "geographicLocation"), earlier.written.get("geographicLocation", {})
        location = location_documents.read_edit(_location_in(earlier.place), before, given, field, dialect)
        if location := _clients_part(location, field, dialect, map_points):
            address["geographicLocation"] = location
    if not address:
        raise Invalid(path, "is empty")
    return address


def _is_only_our_name(location: object) -> bool:
    """Whether it is the map's location, from a client whose model has no geometry."""
    return (
        isinstance(location, dict)
        and location.get("name") == _FROM_THE_MAP["name"]
        and not (location_documents.has_geometry(location) or location.get("id") or location.get("href"))
    )


def _location_in(address: Json) -> Json:
    if "geographicLocation" in address or FOUND not in address:
        return dict(address.get("geographicLocation", {}))
    return marked_as_the_maps(address[FOUND])


def _clients_part(location: Json, path: str, dialect: Dialect, map_points: Sequence[str]) -> Json:
    """Of an address's location, which may be ours sent back, or ours with a correction merged into it.

    A typed client drops our marks. Then ours is known by being a point that the map has given this site.
    """
    point, name = sites.geo_uri(location), location.get("name", "")
    is_marked = _AS_FOUND in location and location.get("source") == _FROM_THE_MAP["source"]
    if is_marked:
        is_ours = location[_AS_FOUND] == point
    else:
        is_ours = name in ("", _FROM_THE_MAP["name"]) and any(_is_near(point, each) for each in map_points)
    if is_ours:
        reference = {name: location[name] for name in ("id", "href") if location.get(name, "").strip()}
        return reference and location_documents.read_reference_or_value(reference, path, dialect)
    marks = [_AS_FOUND, "source", "precision"] if is_marked else []
    return without(location, *marks, *["name"] * (name == _FROM_THE_MAP["name"]))


def _is_near(geo_uri: str | None, other: str) -> bool:
    if geo_uri is None:
        return False
    pairs = zip(*(each.removeprefix("geo:").split(",") for each in (geo_uri, other)), strict=True)
    return all(abs(float(a) - float(b)) <= _SAME_DEGREES for a, b in pairs)


def _write_place(place: Json, site: Record, dialect: Dialect) -> Json:
    if nested := place.get(_NESTED):  # R17.5 has no such form, so both releases show v4's
        in_v4 = Dialect(dialect.api, Release.V4, dialect.base_url, dialect.root_url)
        inner = _write_place(without(place, _NESTED), site, in_v4)
        return attributes.shown(nested["outer"]) | {nested["name"]: inner}
    value: Json = _typed_reference(place["value"])
    written = _write_location(value, site, dialect) if place["role"] == LOCATION else attributes.shown(value)
    links = _links(place, site, dialect)
    written = links | without(written, *links)
    if place["role"] == ADDRESS and (location := _location_in(value)):
        written["geographicLocation"] = _write_location(location, site, dialect)
    if not dialect.is_v4 or written.get("@type", "").strip():
        return written
    if place["role"] == OTHER:
        return _typed(written, _REFERENCE_TYPE if written.keys() & {"id", "href"} else "Place")
    # In v4 only the type tells an address from a location.
    kind = f"Geographic{place['role'].title()}"
    if _is_reference(value):
        return _typed(written, _REFERENCE_TYPE) | {"@referredType": written.get("@referredType", kind)}
    return _typed(written, kind)


def _is_reference(place: Json) -> bool:
    return not (place.keys() & ADDRESS_PARTS.keys() or geojson_of(place) or "geographicLocation" in place)


def _typed_reference(place: Json) -> Json:
    """A place that says what it refers to has the same `@type` in both releases."""
    if "@referredType" not in place or geojson_of(place):
        return place
    return _typed(place, _REFERENCE_TYPE if _is_reference(place) else place["@referredType"])


def _typed(place: Json, kind: str) -> Json:
    return place if place.get("@type", "").strip() else place | {"@type": kind}


def _write_location(location: Json, site: Record, dialect: Dialect) -> Json:
    written = location_documents.write(location, dialect)
    if STORED in location and location[STORED]["id"] in site.uses:
        stored_id = location[STORED]["id"]
        return {"id": stored_id, "href": dialect.href("geographicLocation", stored_id)} | written
    return written
