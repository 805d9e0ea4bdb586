"""What a site's PUT keeps: the attributes that only the other release defines.

A client generated from one release's swagger drops them between its GET and its PUT, without meaning to. A
body that spells a site's places as the other release does knows both, and is taken as it is.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from chalicelib.documents.tmf.attributes import REFERABLE, TYPED, differs, without
from chalicelib.documents.tmf.dialect import Dialect
from chalicelib.documents.tmf.location_documents import has_geometry
from chalicelib.documents.tmf.place_documents import ADDRESS_PARTS
from chalicelib.places.model import Json

type Restore = Callable[[Json, Json], Json]  # of an object as given, and as we wrote it

_PLACE_IN_V4 = ("name", "role", "@referredType", *TYPED)
_POINTS = ("geometryType", "spatialRef", "geometry")


def with_dropped_attributes(body: object, written: Json, dialect: Dialect) -> object:
    """Returns the body of a PUT, with what its release cannot say put back from the site's written form."""
    if not isinstance(body, dict):
        return body
    given = {name.strip() for name in body}
    if dialect.is_v4:
        return body if given & {"address", "addressRef", "geographicLocation"} else _v4_site(body, written)
    return body if "place" in given else _r17_site(body, written)


def _v4_site(site: Json, written: Json) -> Json:
    site = _within(site, written, "relatedParty", partial(_with, ["validFor", "partyOrPartyRole"]))
    return _within(site, written, "place", _v4_place, ("id", "href", "@type"))


def _v4_place(place: Json, written: Json) -> Json:
    """v4's model of a place has only a name and a link."""
    if _is_bare(place) and not differs(place, written, "id", "href", "@type"):
        return _with(written.keys() - REFERABLE.keys(), place, written)
    return _within(place, written, "geographicLocation", _v4_place)


def _is_bare(place: Json) -> bool:
    return all(name in REFERABLE or name == "bbox" or member in (None, []) for name, member in place.items())


def _r17_site(site: Json, written: Json) -> Json:
    site = _with(["place"], site, written)
    site = _within(site, written, "address", _r17_address)
    site = _within(site, written, "geographicLocation", _r17_location)
    site = _within(site, written, "calendar", _r17_period, ("day",))
    site = _within(site, written, "relatedParty", partial(_with, [*TYPED, "partyOrPartyRole"]))
    return _within(site, written, "siteRelationship", partial(_with, TYPED))


def _r17_address(address: Json, written: Json) -> Json:
    if any(address.get(name) not in (None, written.get(name)) for name in ("id", "href")):
        return address
    lines = () if address.get("streetName") and differs(address, written, *ADDRESS_PARTS) else ADDRESS_PARTS
    address = _with([*_PLACE_IN_V4, *(name for name in lines if name.startswith("addr"))], address, written)
    return _within(address, written, "geographicLocation", _r17_location)


def _r17_location(location: Json, written: Json) -> Json:
    if differs(location, written, "id", "href"):
        return location
    location = _with(("role", "@referredType", "@baseType"), location, written)
    if "geographicPoint" in written and not has_geometry(location):  # the prose's spelling, not the swagger's
        return _with(("type", "geographicPoint"), location, written)
    is_same = not differs(_without_nulls(location), written, *_POINTS) and "geometry" in written
    return _with(("geoJson", "bbox"), location, written) if is_same else location


def _r17_period(period: Json, written: Json) -> Json:
    return _within(
        _with(TYPED, period, written), written, "hourPeriod", partial(_with, TYPED), ("startHour",)
    )


def _with(names: Iterable[str], given: Json, written: Json) -> Json:
    """Adds the named attributes of `written`. One that is given, even as null, stands."""
    return given | {name: written[name] for name in names if name in written and name not in given}


def _within(given: Json, written: Json, name: str, restore: Restore, key: tuple[str, ...] = ("id",)) -> Json:
    """Restores an object, or each member of a list from the written member with the same `key`."""
    value, old = given.get(name), written.get(name)
    if isinstance(value, dict) and isinstance(old, dict):
        return given | {name: restore(value, old)}
    if not (isinstance(value, list) and isinstance(old, list)):
        return given
    left: dict[str, list[Json]] = {}
    for member in old:
        left.setdefault(_key_of(member, key), []).append(member)
    members = []
    for member in value:
        alike = left.get(_key_of(member, key), []) if isinstance(member, dict) else []
        same_name = (n for n, each in enumerate(alike) if not differs(member, each, "name", "role"))
        members.append(restore(member, alike.pop(next(same_name, 0))) if alike else member)
    return given | {name: members}


def _key_of(member: Json, key: tuple[str, ...]) -> str:
    return repr([member.get(name) for name in key])


def _without_nulls(location: Json) -> Json:
    """Drops the nulls that some clients write for an unset `z`."""
    points: Any = location.get("geometry")
    if not isinstance(points, list) or not all(isinstance(point, dict) for point in points):
        return location
    return location | {"geometry": [without(p, *(name for name in p if p[name] is None)) for p in points]}
