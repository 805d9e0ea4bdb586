"""A site's places in either release's words: addresses, locations, MEF's points and others' references."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple

from chalicelib.documents.tmf import attributes, location_documents
from chalicelib.documents.tmf.attributes import REFERABLE, at, differs, texts, without
from chalicelib.documents.tmf.dialect import Dialect, Release, id_in
from chalicelib.documents.tmf.points import read_mef_point
from chalicelib.errors import Invalid
from chalicelib.places import addresses, sites
from chalicelib.places.model import (
    AddressPlace,
    AddressReference,
    Json,
    Location,
    LocationPlace,
    OtherPlace,
    Place,
    Wrapper,
)
from chalicelib.places.records import Record

MAX_PLACES = 20
NAMES = ("address", "addressRef", "geographicLocation", "place")  # of a site's attributes that hold places

_SUB_ADDRESS = REFERABLE | texts(
    "type subUnitType subUnitNumber levelType levelNumber buildingName privateStreetName privateStreetNumber"
)
ADDRESS_PARTS = texts(" ".join(addresses.PARTS))
ADDRESS_ATTRIBUTES = REFERABLE | ADDRESS_PARTS | {"geographicSubAddress": [_SUB_ADDRESS]}
NESTING_NAMES = ("geographicLocation", "geographicAddress", "place")

_R17_NAMES: dict[type[Place], str] = {AddressPlace: "address", LocationPlace: "geographicLocation"}
_REFERENCE_TYPE = "PlaceRef"
# Marks the location that we add to an address, so that it is found again when the address changes. With it
# goes the point as we gave it, which tells a location sent back from one that the client has corrected.
_FROM_THE_MAP = {"name": "From the map", "source": "gazetteer"}
_AS_FOUND = "sourcePoint"
_SAME_DEGREES = 1e-5  # about a metre, which covers a client that keeps 32-bit numbers


class _Earlier(NamedTuple):
    """A place before an edit."""

    place: Place
    written: Json


def read(site: Json, dialect: Dialect, before: Json, stored: Record | None) -> tuple[Place, ...]:
    """Reads a site's places. `before` is the written form of `stored`, whose untouched places are kept."""
    was_at = dict(_given_places(before))
    earlier = [
        _Earlier(place, _write_place(place, stored, dialect))
        for place in (sites.numbered(stored.site.places) if stored else ())
        if stored
    ]
    map_points = sites.map_points(stored.site) if stored else []
    if site.get("addressRef") is not None and not differs(before, site, "address"):
        site = without(site, "address")
    places: list[Place] = []
    inherited: dict[int, int] = {}
    for path, value in _given_places(site):
        if same := next((each for each in earlier if each.written == value), None):
            places.append(same.place)
        else:
            edited = _with_same_address_id(value, earlier)
            edited = edited or next((each for each in earlier if each.written == was_at.get(path)), None)
            places.append(_read_place(value, path, dialect, edited, map_points))
            if edited and isinstance(edited.place, AddressPlace):
                inherited[len(places) - 1] = edited.place.number
    former = [each.place.number for each in earlier if isinstance(each.place, AddressPlace)]
    return _renumbered(places, inherited, former)


def write(record: Record, dialect: Dialect) -> Json:
    """Writes the attributes that hold a site's places. R17.5 names one address and one location."""
    named: Json = {}
    others = []
    for place in sites.numbered(record.site.places):
        name = None if dialect.is_v4 or place.wrapper else _R17_NAMES.get(type(place))
        if name and name not in named:
            named[name] = _write_place(place, record, dialect)
        else:
            others.append(_write_place(place, record, dialect))
    return named | ({"place": others} if others else {})


def marked_as_the_maps(location: Location) -> Location:
    """Returns the location that the map has for an address, as clients see it."""
    marks = _FROM_THE_MAP | {_AS_FOUND: sites.geo_uri(location)}
    return replace(location, attributes=marks | location.attributes)


def _with_same_address_id(value: object, earlier: Sequence[_Earlier]) -> _Earlier | None:
    """Returns the address that the place was before the edit, wherever in the list it has moved to."""

    def id_of(place: object) -> object:
        inner = (place.get(name) for name in NESTING_NAMES) if isinstance(place, dict) else ()
        holders = (each for each in (place, *inner) if isinstance(each, dict))
        return next((each["id"] for each in holders if addresses.site_and_number(str(each.get("id")))), None)

    wanted = id_of(value)
    return next((each for each in earlier if wanted and id_of(each.written) == wanted), None)


def _renumbered(places: list[Place], inherited: dict[int, int], former: list[int]) -> tuple[Place, ...]:
    """An address keeps its number. An edited one inherits it, by its index, unless another has it."""
    taken = {place.number for place in places if isinstance(place, AddressPlace)}
    unused, positions = count(max(former, default=0) + 1), count(1)
    result, given = list(places), set()
    for at_index, place in enumerate(places):
        if isinstance(place, AddressPlace):
            heir = inherited.get(at_index)
            number = place.number or (heir if heir not in taken else None)
            number = number if number and number not in given else next(unused)
            given.add(number)
            result[at_index] = replace(place, number=0 if number == next(positions) else number)
    return tuple(result)


def _given_places(site: Json) -> list[tuple[str, Any]]:
    """Returns the path and the value of each place in a site's document."""
    listed = site.get("place") or []
    listed = listed if isinstance(listed, list) else [listed]
    named = ("addressRef", "address", "geographicLocation")
    given = [(name, site[name]) for name in named if site.get(name) is not None]
    if (total := len(given) + len(listed)) > MAX_PLACES:
        raise Invalid("place", f"the site has {total:,} places; the limit is {MAX_PLACES}")
    return given + [(f"place[{n}]", value) for n, value in enumerate(listed)]


def _read_place(
    value: object, path: str, dialect: Dialect, edited: _Earlier | None, map_points: Sequence[str]
) -> Place:
    earlier, before = edited or (None, {})
    if earlier and earlier.wrapper:
        before = before[earlier.wrapper.name]
    given, wrapper = attributes.read(value, REFERABLE, path), None
    if path.startswith("place") and (name := _nesting_name(given)):
        wrapper = Wrapper(name, _typed(without(given, name), "Place"))
        value, path = given[name], at(path, name)
        given = attributes.read(value, REFERABLE, path)
    elif earlier and earlier.wrapper:
        earlier = None
    kind = _kind_of(given, path)
    place: Place
    if kind is AddressPlace:
        if not isinstance(earlier, AddressPlace):
            earlier, before = AddressPlace({}), {}
        address = _without_what_was_left(attributes.read(value, {}, path), before, earlier, dialect)
        place = _read_address(address, path, dialect, earlier, before, map_points)
        place = _with_reference(place, earlier, before, dialect)
    elif kind is LocationPlace:
        if not isinstance(earlier, LocationPlace):
            earlier, before = LocationPlace(Location()), {}
        place = LocationPlace(location_documents.read_edit(earlier.location, before, value, path, dialect))
    else:
        place = _read_other(value, given, path, dialect)
    return replace(_typed_reference(place), wrapper=wrapper)


def _our_address_id(address: Json, dialect: Dialect) -> str | None:
    """Returns the id that the place gives for one of our addresses, which need not exist."""
    href, address_id = (str(address.get(name) or "").strip() for name in ("href", "id"))
    if href:
        return id_in(href, addresses.NAME, addresses.MAX_ADDRESS_ID_BYTES) if dialect.is_own(href) else None
    return address_id if addresses.has_our_form(address_id) else None


def _without_what_was_left(address: Json, before: Json, earlier: AddressPlace, dialect: Dialect) -> Json:
    """Drops what a merge patch has left of the earlier address, if the patch gave a new id or link."""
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
    is_reference = is_ours or earlier.reference
    links = [name for name in ("id", "href") if is_reference or name not in earlier.attributes]
    is_replaced = is_reference and not differs(before, address, *ADDRESS_PARTS)
    details = (*ADDRESS_PARTS, "geographicLocation", "geographicSubAddress") if is_replaced else ()
    return without(address, *(name for name in (*links, *details) if not differs(before, address, name)))


def _with_reference(
    address: AddressPlace, earlier: AddressPlace, before: Json, dialect: Dialect
) -> AddressPlace:
    """Returns the address to store, with a `reference` if it may be one of ours."""
    address_id, parts = _our_address_id(address.attributes, dialect), addresses.parts_of(address.attributes)
    is_same = address_id and address_id == _our_address_id(before, dialect)
    if is_same and not parts and (earlier.reference is None or earlier.reference.is_copied):
        # Only its link came back.
        merged, location = earlier.attributes | address.attributes, address.location or earlier.location
        address = AddressPlace(merged, location, earlier.point, earlier.found, earlier.not_found)
        parts = addresses.parts_of(earlier.attributes)
    if is_same and earlier.reference and parts == addresses.parts_of(earlier.attributes):
        return replace(address, reference=earlier.reference)
    # One that is spelt out is the site's own, also if it comes from another site or from another service.
    given = address.attributes
    link_id = id_in(given.get("href", ""), addresses.NAME, addresses.MAX_ADDRESS_ID_BYTES)
    given_ids = {"id": given.get("id", ""), "href": link_id or ""}
    if parts and (ours := [name for name, each in given_ids.items() if addresses.site_and_number(each)]):
        return replace(address, attributes=without(given, *ours))
    return replace(address, reference=AddressReference(address_id) if address_id else None)


def _links(address: AddressPlace, site: Record, dialect: Dialect) -> Json:
    """Returns the id and href that an address has in the address API."""
    if address.reference and address.reference.is_copied:
        address_id = address.reference.id
    elif sites.is_own_address(address) and not address.attributes.get("href", "").strip():
        address_id = addresses.id_in_site(site.id, address.number)
    else:
        return {}
    given = {name: text for name in ("id", "href") if (text := address.attributes.get(name, "")).strip()}
    return {"id": address_id, "href": dialect.href(addresses.NAME, address_id)} | given


def _nesting_name(place: Json) -> str | None:
    """Returns the name of the attribute that holds the place proper, if this object only wraps it."""
    if location_documents.has_geometry(place) or place.keys() & ADDRESS_PARTS.keys() or _is_mef_point(place):
        return None
    names = [name for name in NESTING_NAMES if isinstance(place.get(name), dict) and place[name]]
    if "geographicLocation" in names and (
        not location_documents.has_geometry(place["geographicLocation"])
        or _kind_of(place, "") is not OtherPlace
    ):
        names.remove("geographicLocation")
    return names[0] if names else None


def _kind_of(place: Json, path: str) -> type[Place]:
    if _is_mef_point(place):
        return OtherPlace
    if (name := path.rpartition(".")[2]) in ("address", "addressRef", "geographicAddress"):
        return AddressPlace
    kinds, href = f"{place.get('@type')} {place.get('@referredType')}".lower(), place.get("href", "")
    if name == "geographicLocation" or ("address" not in kinds and location_documents.has_geometry(place)):
        return LocationPlace
    if (
        "address" in kinds
        or place.keys() & ADDRESS_PARTS.keys()
        or id_in(href, addresses.NAME, addresses.MAX_ADDRESS_ID_BYTES)
    ):
        return AddressPlace
    is_location = "location" in kinds or "geojson" in kinds or id_in(href, "geographicLocation")
    return LocationPlace if is_location else OtherPlace


def _is_mef_point(place: Json) -> bool:
    if "geographicpoint" in place.get("@type", "").lower() and not place.keys() & {"geometry", "geoJson"}:
        return bool(place.keys() & {"x", "y"}) or isinstance(place.get("geographicPoint"), dict)
    return place.keys() >= {"x", "y", "spatialRef"} and not location_documents.has_geometry(place)


def _read_other(value: object, given: Json, path: str, dialect: Dialect) -> OtherPlace:
    if _is_mef_point(given):
        point = Location({"geoJson": read_mef_point(given, path)})
        return OtherPlace({"@type": "MEFGeographicPoint"} | given, point)
    names_no_kind = given.get("@type", _REFERENCE_TYPE) == _REFERENCE_TYPE and "@referredType" not in given
    if not (given.get("id", "").strip() and "href" not in given and names_no_kind):
        return OtherPlace(given)
    location = location_documents.read_reference_or_value(value, path, dialect)
    stored = location.stored
    reference = AddressReference(stored.id) if stored and addresses.has_our_form(stored.id) else None
    return OtherPlace(location.attributes, stored=stored, reference=reference)


def _read_address(
    value: object, path: str, dialect: Dialect, earlier: AddressPlace, before: Json, map_points: Sequence[str]
) -> AddressPlace:
    address, location = attributes.read(value, ADDRESS_ATTRIBUTES, path), None
    given = address.pop("geographicLocation", None)
    if given is not None and not _is_only_our_name(given):
        field, written = at(path, "geographicLocation"), before.get("geographicLocation", {})
        edited = location_documents.read_edit(
            _location_in(earlier) or Location(), written, given, field, dialect
        )
        location = _clients_part(edited, field, dialect, map_points)
    if not address and location is None:
        raise Invalid(path, "is empty")
    return AddressPlace(address, location)


def _is_only_our_name(location: object) -> bool:
    """Whether it is the map's location, from a client whose model has no geometry."""
    return (
        isinstance(location, dict)
        and location.get("name") == _FROM_THE_MAP["name"]
        and not (location_documents.has_geometry(location) or location.get("id") or location.get("href"))
    )


def _location_in(address: AddressPlace) -> Location | None:
    return address.location or (marked_as_the_maps(address.found) if address.found else None)


def _clients_part(
    location: Location, path: str, dialect: Dialect, map_points: Sequence[str]
) -> Location | None:
    """Returns what the client has said of an address's location, or None if it only sent ours back.

    It may also have merged a correction into ours. A typed client drops our marks. Then ours is known by
    being a point that the map has given this site.
    """
    given = location.attributes
    point, name = sites.geo_uri(location), given.get("name", "")
    is_marked = _AS_FOUND in given and given.get("source") == _FROM_THE_MAP["source"]
    if is_marked:
        is_ours = given[_AS_FOUND] == point
    else:
        is_ours = name in ("", _FROM_THE_MAP["name"]) and any(_is_near(point, each) for each in map_points)
    if is_ours:
        reference = {name: given[name] for name in ("id", "href") if given.get(name, "").strip()}
        return location_documents.read_reference_or_value(reference, path, dialect) if reference else None
    marks = [_AS_FOUND, "source", "precision"] if is_marked else []
    return replace(location, attributes=without(given, *marks, *["name"] * (name == _FROM_THE_MAP["name"])))


def _is_near(geo_uri: str | None, other: str) -> bool:
    if geo_uri is None:
        return False
    pairs = zip(*(each.removeprefix("geo:").split(",") for each in (geo_uri, other)), strict=True)
    return all(abs(float(a) - float(b)) <= _SAME_DEGREES for a, b in pairs)


def _write_place(place: Place, site: Record, dialect: Dialect) -> Json:
    if wrapper := place.wrapper:  # R17.5 has no such form, so both releases show v4's
        inner = _write_place(replace(place, wrapper=None), site, replace(dialect, release=Release.V4))
        return wrapper.attributes | {wrapper.name: inner}
    place = _typed_reference(place)
    if isinstance(place, LocationPlace):
        written = _write_location(place.location, site, dialect)
    elif isinstance(place, AddressPlace):
        links = _links(place, site, dialect)
        written = links | without(place.attributes, *links)
        if location := _location_in(place):
            written["geographicLocation"] = _write_location(location, site, dialect)
    else:
        written = dict(place.attributes)
    if not dialect.is_v4 or written.get("@type", "").strip():
        return written
    if isinstance(place, OtherPlace):
        return _typed(written, _REFERENCE_TYPE if written.keys() & {"id", "href"} else "Place")
    # In v4 only the type tells an address from a location.
    kind = "GeographicAddress" if isinstance(place, AddressPlace) else "GeographicLocation"
    if _is_reference(place):
        return _typed(written, _REFERENCE_TYPE) | {"@referredType": written.get("@referredType", kind)}
    return _typed(written, kind)


def _is_reference(place: Place) -> bool:
    given = place.attributes
    has_location = "geographicLocation" in given or (isinstance(place, AddressPlace) and place.location)
    return not (given.keys() & ADDRESS_PARTS.keys() or _geojson_of(place) or has_location)


def _typed_reference(place: Place) -> Place:
    """Gives a place that says what it refers to the same `@type` in both releases."""
    given = place.attributes
    if "@referredType" not in given or _geojson_of(place):
        return place
    typed = _typed(given, _REFERENCE_TYPE if _is_reference(place) else given["@referredType"])
    if isinstance(place, LocationPlace):
        return replace(place, location=replace(place.location, attributes=typed))
    return replace(place, attributes=typed)


def _typed(place: Json, kind: str) -> Json:
    return place if place.get("@type", "").strip() else place | {"@type": kind}


def _write_location(location: Location, site: Record, dialect: Dialect) -> Json:
    written = location_documents.write(location, dialect)
    if location.stored and (stored_id := location.stored.id) in site.uses:
        return {"id": stored_id, "href": dialect.href("geographicLocation", stored_id)} | written
    return written


def _geojson_of(place: Place) -> object:
    return place.location.geojson if isinstance(place, LocationPlace) else place.attributes.get("geoJson")
