"""Merges duplicate POIs at build time, where one thing is mapped as an outline and again inside it."""

import math
import sqlite3
from typing import NamedTuple

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from chalicelib.geo.shape import SHORTEST_DEGREE_M
from chalicelib.maps.geocoder.spelling import key_of

# How far outside an outline its twin may lie.
_SAME_NAME_M = 40.0
_FORECOURT_M = 20.0  # a fuel station's pumps stand beside its building
_ON_THE_WALL_M = 1.0


class _Entry(NamedTuple):
    id: int
    osm: str
    name: str | None
    category: str
    lon: float
    lat: float
    private: bool


_ENTRY = "SELECT poi.*, poi.id IN poi_private FROM"


def merge_twins(db: sqlite3.Connection) -> None:
    """Keeps one row of `poi` for each thing that is mapped more than once."""
    for poi_id, wkb in db.execute("SELECT id, shape FROM poi_outline ORDER BY size DESC, id"):
        if row := db.execute(f"{_ENTRY} poi WHERE id = ?", (poi_id,)).fetchone():
            outer = _Entry._make(row)
            if twins := _twins(db, outer, shapely.from_wkb(wkb)):
                _merge(db, outer, twins)


def _twins(db: sqlite3.Connection, outer: _Entry, outline: BaseGeometry) -> list[_Entry]:
    scale = SHORTEST_DEGREE_M * np.array([math.cos(math.radians(outer.lat)), 1.0])
    west, south, east, north = outline.bounds
    lon_reach, lat_reach = (_SAME_NAME_M / scale).tolist()
    rows = db.execute(
        f"{_ENTRY} poi_box CROSS JOIN poi USING (id) WHERE east >= ? AND west <= ? AND north >= ? "
        "AND south <= ? AND category = ? AND poi.id != ? ORDER BY poi.id",
        (west - lon_reach, east + lon_reach, south - lat_reach, north + lat_reach, outer.category, outer.id),
    ).fetchall()
    if not rows:
        return []
    in_metres = shapely.transform(outline, lambda degrees: degrees * scale)
    return [
        other
        for other in map(_Entry._make, rows)
        if in_metres.distance(shapely.Point(scale * (other.lon, other.lat))) <= _reach_m(outer, other)
    ]


def _reach_m(outer: _Entry, other: _Entry) -> float:
    """Returns how far outside an outline a duplicate of it may lie, or -1 if `other` cannot be one."""
    if other.private and not outer.private:  # such as the staff's corner of a car park
        return -1.0
    if outer.name and other.name:
        shorter, longer = sorted((key_of(outer.name), key_of(other.name)), key=len)
        if shorter == longer and outer.private == other.private:
            return _SAME_NAME_M
        if shorter not in longer:
            return -1.0
    is_forecourt = outer.category == "urn:service:fuel" and not outer.private
    return _FORECOURT_M if is_forecourt else _ON_THE_WALL_M


def _merge(db: sqlite3.Connection, outer: _Entry, twins: list[_Entry]) -> None:
    names = {key_of(twin.name): twin.name for twin in twins if twin.name}
    if not outer.name and (len(names) > 1 or (names and outer.private)):
        dropped = [outer]  # a building that holds things of their own
    else:
        # A node marks the spot itself, where an outline only has a middle.
        nodes = [twin for twin in twins if twin.osm.startswith("node") and not outer.private]
        kept = min(nodes, key=lambda node: node.name is None, default=outer)
        name = kept.name or outer.name or next(iter(names.values()), None)
        db.execute("UPDATE poi SET name = ? WHERE id = ?", (name, kept.id))
        dropped = [entry for entry in (outer, *twins) if entry is not kept]
    db.executemany("DELETE FROM poi WHERE id = ?", [(entry.id,) for entry in dropped])
