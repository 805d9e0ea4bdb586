"""Writes the road index, which `maps.road_index` reads."""

import sqlite3
from collections.abc import Iterable
from contextlib import closing
from itertools import batched
from pathlib import Path

import numpy as np
import shapely

from chalicelib.geo.measure import length_m
from chalicelib.geo.shape import Bounds, Position
from chalicelib.maps.building.tiles import TileRoad
from chalicelib.maps.costing import Access
from chalicelib.maps.road_index import node_at

SCHEMA = """
CREATE TABLE road (
    id INTEGER PRIMARY KEY,  -- of the edge that follows `shape`
    back_id INTEGER NOT NULL,  -- of the edge against it
    start_node INTEGER NOT NULL,
    end_node INTEGER NOT NULL,
    name TEXT NOT NULL,
    motor_forward INTEGER NOT NULL,
    motor_backward INTEGER NOT NULL,
    major INTEGER NOT NULL,
    length_m REAL NOT NULL,
    shape BLOB NOT NULL  -- little-endian WKB, longitude and latitude
);
CREATE VIRTUAL TABLE road_box USING rtree(id, west, east, south, north);
CREATE TABLE edge (
    id INTEGER PRIMARY KEY,
    road_id INTEGER NOT NULL,
    end_node INTEGER NOT NULL,
    speed_kmh INTEGER NOT NULL,
    access INTEGER NOT NULL
);
CREATE TABLE junction (node INTEGER, name TEXT, PRIMARY KEY (node, name)) WITHOUT ROWID;
"""


def write_road_index(path: Path, roads: Iterable[TileRoad]) -> tuple[int, Bounds]:
    """Writes the roads into a new database, and returns their number and bounds."""
    with closing(sqlite3.connect(path)) as db, db:
        db.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;" + SCHEMA)
        for batch in batched(roads, 10_000):
            _insert(db, batch)
        db.execute(
            "INSERT INTO junction SELECT start_node, name FROM road WHERE name != '' "
            "UNION SELECT end_node, name FROM road WHERE name != ''"
        )
        count, *box = db.execute(
            "SELECT count(*), min(west), min(south), max(east), max(north) FROM road_box"
        ).fetchone()
    return count, Bounds(*(round(side or 0.0, 6) for side in box))


def _insert(db: sqlite3.Connection, roads: tuple[TileRoad, ...]) -> None:
    # Rounded as in a decoded polyline, so that a route's points equal its roads' exactly.
    lines = shapely.linestrings(
        np.rint(np.array([point for road in roads for point in road.points]) * 1e6) / 1e6,
        indices=[index for index, road in enumerate(roads) for _ in road.points],
    )
    for road, wkb, (west, south, east, north) in zip(
        roads, shapely.to_wkb(lines, byte_order=1), shapely.bounds(lines).tolist(), strict=True
    ):
        forward, backward = road.forward, road.backward
        start, end = node_at(*road.points[0]), node_at(*road.points[-1])
        motor = [bool(direction.access & Access.MOTOR) for direction in (forward, backward)]
        length = length_m(tuple(map(Position._make, road.points)))
        db.execute(
            "INSERT INTO road VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (forward.edge_id, backward.edge_id, start, end, road.name, *motor, road.major, length, wkb),
        )
        db.execute("INSERT INTO road_box VALUES (?, ?, ?, ?, ?)", (forward.edge_id, west, east, south, north))
        for direction, node in ((forward, end), (backward, start)):
            db.execute(
                "INSERT OR IGNORE INTO edge VALUES (?, ?, ?, ?, ?)",
                (direction.edge_id, forward.edge_id, node, direction.speed_kmh, direction.access),
            )
