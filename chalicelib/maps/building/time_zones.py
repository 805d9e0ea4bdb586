"""Writes the map's time zones into the road index, for `maps.conditions` to read."""

import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path

import shapely
import tzfpy

from chalicelib.geo.shape import Bounds
from chalicelib.maps.building.tiles import TileRoad

SCHEMA = """
CREATE TABLE time_zone (
    name TEXT PRIMARY KEY,  -- in the IANA database
    area BLOB  -- WKB; NULL for the zone of everywhere else
);
"""

_MARGIN = 0.05  # degrees beyond the roads


def zone_at(lon: float, lat: float) -> str:
    return tzfpy.get_tz(lon, lat) or "UTC"


class TimeZones:
    """Counts the roads in each zone."""

    def __init__(self) -> None:
        self._roads: Counter[str] = Counter()

    def watch(self, roads: Iterable[TileRoad]) -> Iterator[TileRoad]:
        """Yields the roads unchanged, and counts each in its zone."""
        for road in roads:
            self._roads[zone_at(*road.points[0])] += 1
            yield road

    def write(self, road_index: Path, bounds: Bounds) -> list[str]:
        """Writes the zones into the road index, and returns their names, the one with most roads first."""
        names = sorted(self._roads, key=lambda name: (-self._roads[name], name))
        box = shapely.box(*bounds).buffer(_MARGIN, join_style="mitre")
        rows = [
            (name, shapely.to_wkb(_area(name, box)) if number else None) for number, name in enumerate(names)
        ]
        with closing(sqlite3.connect(road_index)) as db, db:
            db.executescript(SCHEMA)
            db.executemany("INSERT INTO time_zone VALUES (?, ?)", rows)
        return names


def _area(name: str, box: shapely.Geometry) -> shapely.Geometry:
    parts = shapely.get_parts(shapely.from_geojson(tzfpy.get_tz_polygon_geojson(name)))
    return shapely.union_all(shapely.intersection(shapely.make_valid(parts), box))
