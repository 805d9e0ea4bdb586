"""What an import says about its columns, and about how well its sites are placed."""

from collections.abc import Iterable, Mapping
from typing import Any

from chalicelib.bulk.columns import COORDINATES, Role, field_name
from chalicelib.bulk.resource_types import LOCATION, Json, ResourceType
from chalicelib.bulk.rows import Row

NO_POSITION, NO_NAME, NOT_LOOKED_UP = "none", "nameless", "not looked up"

_SHORTFALLS = {
    NO_POSITION: "with no position",
    NO_NAME: "with no name",
    "interpolated": "placed between neighbouring house numbers",
    "street": "placed only by street",
    "area": "placed only by town or postcode",
    NOT_LOOKED_UP: "to be placed by address, which a dry run does not look up",
}
_MOST_NAMED = 5


def columns_taken(rows: Iterable[Row]) -> list[str]:
    """Lines that say which column gives what."""
    taken: dict[str, None] = {}
    kept: dict[str, None] = {}
    columns, has_shape = None, False
    for row in rows:
        if (row.columns, row.geometry is not None) == (columns, has_shape):
            continue
        columns, has_shape = row.columns, row.geometry is not None
        roles = {column.role for column in columns}
        unused = set() if {Role.X, Role.Y} <= roles and Role.LAT not in roles else {Role.X, Role.Y}
        if has_shape:
            taken["position from the geometry"] = None
            unused = {*COORDINATES, Role.CRS}
        for column in columns:
            if column.is_known and column.role not in unused:
                taken[f"{field_name(column)} from {column.heading!r}"] = None
            else:
                kept[repr(column.heading)] = None
    lines = (("Columns", taken), ("Kept as attributes", kept))
    return [f"{title}: {', '.join(members)}" for title, members in lines if members]


def precision_of(places: list[Json]) -> str | None:
    """How a site's places, as v4 shows them, put it on the map. None if it has coordinates of its own."""
    if any("geoJson" in place for place in places):
        return None
    for place in places:
        location: Any = place.get(LOCATION)
        if isinstance(location, dict) and "geoJson" in location:
            if location.get("source") != "gazetteer":
                return None
            return str(location.get("precision") or ("door" if place.get("streetNr") else "street"))
    return NO_POSITION


def some(labels: list[str]) -> str:
    """The first few labels, and how many more there are."""
    more = len(labels) - _MOST_NAMED
    return ", ".join(labels[:_MOST_NAMED]) + f" and {more:,} more" * (more > 0)


def shortfalls(labels: Mapping[str, list[str]], kind: ResourceType) -> list[str]:
    """A line for each thing that some rows lack, with the first of those rows."""
    return [
        f"{len(rows):,} {kind.noun}{'s' * (len(rows) != 1)} {words}: {some(rows)}"
        for name, words in _SHORTFALLS.items()
        if (rows := labels.get(name))
    ]
