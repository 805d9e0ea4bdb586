"""A row as the attributes that it gives, and what it makes of a resource that exists."""

import json
import re
from collections.abc import Collection, Container
from dataclasses import dataclass
from typing import Any

from chalicelib.bulk import coordinates
from chalicelib.bulk.cells import has_decimal_comma, with_decimal_point
from chalicelib.bulk.columns import STREET, STREET_NUMBER, Column, ColumnPath, Role
from chalicelib.bulk.documents import Item, geometry_in, without_geometry
from chalicelib.bulk.geometry import is_same, read_json
from chalicelib.bulk.resource_types import ADDRESS, LOCATION, Json, ResourceType
from chalicelib.bulk.rows import Note, Row
from chalicelib.bulk.streets import split_number
from chalicelib.documents.tmf.attributes import read_text, without
from chalicelib.documents.tmf.location_documents import has_geometry
from chalicelib.documents.wire import check_id
from chalicelib.errors import Invalid, WaypostError

_STRUCTURE = re.compile(r'\{\s*["}]|\[\s*[{\]\d-]')


@dataclass(frozen=True, slots=True)
class Entry:
    """A row, read as a document and a geometry."""

    label: str
    id: str | None
    document: Json
    geometry: Json | None  # on WGS84
    is_spelled: bool  # the file also says how the geometry is written, such as in which system
    sets_geometry: bool  # the file has a place for a geometry, even if it is empty
    may_be_nowhere: bool
    is_zero: bool = False  # its coordinates were 0, 0


def read_entry(
    row: Row, kind: ResourceType, crs: str | None, note: Note, *, keeps_zero: bool = False
) -> Entry:
    if row.fault:
        raise WaypostError(row.fault)
    cells = [(c, value) for c, value in zip(row.columns, row.values, strict=False) if not _is_blank(value)]
    # Refuses what JSON or the service cannot carry: infinities, broken characters and deep nesting.
    read_json(json.dumps([value for _, value in cells]), "a value")
    roles = {column.role: (column, value) for column, value in cells if column.role}
    given = coordinates.read(row, roles, crs, keeps_zero=keeps_zero)
    document: Json = {}
    for column, value in cells:
        if column.role is None or column.role in given.unused:
            _put(document, *_attribute(column, value, note))
    if any(column.may_hold_number for column, _ in cells):
        _split_street(document[ADDRESS])
    if Role.REST in roles:
        column, value = roles[Role.REST]
        rest = read_json(value, column.heading) if isinstance(value, str) else value
        if not isinstance(rest, dict):
            raise Invalid(column.heading, "must be a JSON object")
        if "id" in rest:
            roles.setdefault(Role.ID, (column, rest["id"]))
        document = _overlaid(without(rest, "id", "href"), document, kind)

    location = kind.location_in(document)
    geometry, spelled = given.geometry, coordinates.spelled_in(location, is_needed=not given.geometry)
    is_spelled = bool(spelled and (not geometry or is_same(geometry, spelled)))
    if geometry and not is_spelled:
        if has_geometry(location):
            note(f"{row.label}: its coordinates differ from the points in waypost:json, and replace them")
        replaced = ("id", "href") if given.replaces_derived else ()
        location = without_geometry(location, *replaced) | {"geoJson": geometry}
        document = kind.with_location(document, location)
    geometry = spelled if is_spelled else geometry
    is_zero = given.is_zero and not geometry
    return Entry(
        row.label, _id(roles), document, geometry, is_spelled, given.is_set, Role.DERIVED in roles, is_zero
    )


def paths_of(columns: Collection[Column]) -> set[ColumnPath]:
    """The attributes that these columns govern: an empty cell removes one."""
    paths = {path for column in columns for path in (column.path, column.structure) if path}
    # An earlier import may have kept `Store Name` as an attribute of that name.
    return paths | {(column.heading,) for column in columns if column.is_inferred}


def applied(entry: Entry, item: Item, governed: Container[ColumnPath], kind: ResourceType) -> Json:
    """The item's document with the row's values. What the file has no column for stays as it is."""
    kept, wanted = split(item.document, governed, kind)[1], entry.document
    location = kind.location_in(kept)
    if entry.geometry and item.geometry and is_same(entry.geometry, item.geometry):
        location = without_geometry(location)
        if not entry.is_spelled:
            as_stored = geometry_in(kind.location_in(item.document))
            wanted = kind.with_location(wanted, without(kind.location_in(wanted), "geoJson") | as_stored)
    elif entry.geometry:
        location = without_geometry(location, "bbox") if item.geometry else {}
    elif item.geometry and (entry.sets_geometry or kind.location_in(wanted).keys() & {"id", "href"}):
        location = {}
    elif "id" in kind.location_in(wanted) and kind.location_in(wanted)["id"] != location.get("id"):
        location = without(location, "href")
    return _overlaid(kind.with_location(kept, location), wanted, kind)


def split(document: Json, governed: Container[ColumnPath], kind: ResourceType) -> tuple[Json, Json]:
    """The attributes that the file governs, and the others."""
    parts: tuple[Json, Json] = {}, {}
    for name, member in document.items():
        if _is_container(name, member, kind) and (name,) not in governed:
            for inner, value in member.items():
                _put(parts[(name, inner) not in governed], (name, inner), value)
        else:
            parts[(name,) not in governed][name] = member
    return parts


def _attribute(column: Column, value: Any, note: Note) -> tuple[ColumnPath, Any]:
    if isinstance(value, str) and (column.is_json or (column.structure and _STRUCTURE.match(value))):
        value = read_json(value, column.heading)
    if column.has_decimal_commas and has_decimal_comma(value):
        value = with_decimal_point(value)
    if column.structure and isinstance(value, dict | list):
        return column.structure, value
    if (
        column.is_known
        and column.role is None
        and not column.heading.startswith((f"{ADDRESS}.", f"{LOCATION}."))
    ):
        return column.path, _text(value, column.heading)
    if not column.is_known and not column.is_json and column.path != (column.heading,):
        note(f"The column {column.heading!r} is kept as {column.path[0]!r}, as its own name is taken")
    return column.path, value


def _split_street(address: Json) -> None:
    street, number = STREET[1], STREET_NUMBER[1]
    if isinstance(address.get(street), str):
        name, found = split_number(address[street])
        if found and address.get(number, found) == found:
            address |= {street: name, number: found}


def _id(roles: coordinates.Roles) -> str | None:
    if Role.ID not in roles:
        return None
    column, value = roles[Role.ID]
    text = _text(value, column.heading)
    if text in (".", ".."):
        raise Invalid(column.heading, f"{text!r} cannot be part of a URL")
    if re.fullmatch(r"\d[.,]\d+E\+\d\d", text):
        raise Invalid(column.heading, f"{text} is a long number that a spreadsheet has rounded")
    return check_id(text, column.heading)


def _text(value: Any, field: str) -> str:
    return read_text(int(value) if isinstance(value, float) and value.is_integer() else value, field).strip()


def _is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, str) and not value.strip())


def _is_container(name: str, member: Any, kind: ResourceType) -> bool:
    return kind.is_site and name in (ADDRESS, LOCATION) and isinstance(member, dict) and bool(member)


def _put(document: Json, path: ColumnPath, value: Any) -> None:
    held = document.get(path[0])
    if len(path) > 1:
        value = {path[1]: value}
    document[path[0]] = held | value if isinstance(held, dict) and isinstance(value, dict) else value


def _overlaid(under: Json, over: Json, kind: ResourceType) -> Json:
    both = [n for n in over if _is_container(n, over[n], kind) and _is_container(n, under.get(n), kind)]
    return under | over | {name: under[name] | over[name] for name in both}
