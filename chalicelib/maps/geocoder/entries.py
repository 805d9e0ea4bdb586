"""Looks up the streets, areas, postcodes and POIs that have a name."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from chalicelib.geo.shape import Bounds, Position
from chalicelib.maps.database import Database
from chalicelib.maps.geocoder.boxes import boxes_round
from chalicelib.maps.geocoder.index import EntryType

_WORLD = Bounds(-180, -90, 180, 90)


class Entry(NamedTuple):
    """A row of the table `entry`."""

    key: str
    lon: float
    lat: float
    ref: int
    name: str
    town: str
    weight: float
    reach_m: float
    doors: int
    terms: str

    @property
    def position(self) -> Position:
        return Position(self.lon, self.lat)


def entries(
    db: Database,
    key: str,
    kind: EntryType,
    most: int,
    terms: Sequence[str] = (),
    centre: Position | None = None,
    radius_m: float | None = None,
) -> list[Entry]:
    """Returns up to `most` entries of a key: those with the terms first, then by distance, then by weight."""
    order, values = ["instr(terms, ?) = 0"] * len(terms), list[object](terms)
    if centre:
        order.append("abs(lat - ?) + abs(lon - ?) * ?")
        values += [centre.lat, centre.lon, math.cos(math.radians(centre.lat))]
    query = (
        f"SELECT {', '.join(Entry._fields)} FROM entry WHERE key = ? AND kind = ? "
        f"AND lon >= ? AND lat >= ? AND lon <= ? AND lat <= ? "
        f"ORDER BY {', '.join([*order, 'weight DESC'])} LIMIT ?"
    )
    boxes = boxes_round(centre, radius_m) if centre and radius_m else [_WORLD]
    return [Entry._make(row) for box in boxes for row in db.rows(query, key, kind, *box, *values, most)]
