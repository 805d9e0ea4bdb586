"""Finds points of interest along a line and in a region."""

import json
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from chalicelib.errors import Invalid
from chalicelib.geo.measure import WGS84, Floats, LocalPlane, to_array
from chalicelib.geo.shape import Bounds, Line, Position
from chalicelib.maps.database import Database
from chalicelib.maps.geocoder.boxes import boxes_round
from chalicelib.maps.geocoder.categories import with_children
from chalicelib.maps.geocoder.model import Poi

# A line is searched in pieces, each short enough for a tight box and a flat Earth.
_SHORTEST_PIECE_M, _LONGEST_PIECE_M = 2_000.0, 100_000.0
_TIE_M = 0.001
_SEARCH_RADII_M = [1_000.0 * 4**step for step in range(9)]  # the last holds the whole Earth


class _Row(NamedTuple):
    osm: str
    name: str | None
    category: str
    lon: float
    lat: float

    def poi(self, distance_m: float, offset_m: float | None = None) -> Poi:
        return Poi(self.osm, self.name, self.category, Position(self.lon, self.lat), distance_m, offset_m)


def pois_along(db: Database, line: Line, range_m: float, categories: Sequence[str], limit: int) -> list[Poi]:
    """Returns the POIs within `range_m` of a line, in the order of their closest approach."""
    if not range_m >= 0:
        raise Invalid("range", "must be zero or more")
    wanted = with_children(categories)
    if not line or limit <= 0:
        return []
    closest: dict[str, tuple[float, float, _Row]] = {}
    for degrees, offsets in _pieces(line, min(max(2 * range_m, _SHORTEST_PIECE_M), _LONGEST_PIECE_M)):
        middle_m = (offsets[0] + offsets[-1]) / 2
        middle = int(np.abs(offsets - middle_m).argmin())
        centre = Position(*degrees[middle].tolist())
        radius_m = float(np.abs(offsets - offsets[middle]).max()) + range_m
        if rows := _within(db, boxes_round(centre, radius_m), wanted):
            for row, gap_m, offset_m in _beside(LocalPlane(centre), degrees, offsets, rows, range_m):
                if row.osm not in closest or gap_m < closest[row.osm][0] - _TIE_M:
                    closest[row.osm] = gap_m, offset_m, row
    ordered = sorted(closest.values(), key=lambda found: (found[1], found[0], found[2].osm))
    return [row.poi(gap_m, offset_m) for gap_m, offset_m, row in ordered[:limit]]


def pois_in(
    db: Database, region: BaseGeometry, centre: Position, categories: Sequence[str], limit: int
) -> list[Poi]:
    """Returns the POIs in a region, the nearest to `centre` first."""
    wanted = with_children(categories)
    if region.is_empty or limit <= 0:
        return []
    region = shapely.from_wkb(region.wkb)  # a copy, as threads cannot share a prepared geometry
    shapely.prepare(region)
    extent = Bounds(*region.bounds)
    for radius_m in _SEARCH_RADII_M:
        boxes = [box.overlap(extent) for box in boxes_round(centre, radius_m)]
        rows = _within(db, boxes, wanted)
        points = _degrees(rows)
        gaps_m = WGS84.inv(*np.broadcast_to(centre, points.shape).T, *points.T)[2]
        inside = np.flatnonzero(shapely.intersects_xy(region, *points.T))
        nearest = inside[np.argsort(gaps_m[inside], kind="stable")][:limit]
        if extent in boxes or (len(nearest) == limit and gaps_m[nearest[-1]] <= radius_m):
            break
    return [rows[index].poi(float(gaps_m[index])) for index in nearest]


def _pieces(line: Line, piece_m: float) -> Iterator[tuple[Floats, Floats]]:
    """Splits a line, and yields each piece's vertices with their offsets along the whole line."""
    degrees = to_array(line if len(line) > 1 else line * 2)
    azimuths, _, lengths = WGS84.inv(*degrees[:-1].T, *degrees[1:].T)
    offsets = np.concatenate([[0.0], np.cumsum(lengths)])
    marks = np.arange(piece_m, offsets[-1], piece_m)
    edges = np.searchsorted(offsets, marks, "right") - 1
    lon, lat, _ = WGS84.fwd(degrees[edges, 0], degrees[edges, 1], azimuths[edges], marks - offsets[edges])
    degrees = np.insert(degrees, edges + 1, np.column_stack([lon, lat]), axis=0)
    offsets = np.insert(offsets, edges + 1, marks)
    for start, end in pairwise([0, *(edges + 1 + np.arange(len(edges))), len(offsets) - 1]):
        yield degrees[start : end + 1], offsets[start : end + 1]


def _beside(
    plane: LocalPlane, degrees: Floats, offsets: Floats, rows: list[_Row], range_m: float
) -> Iterator[tuple[_Row, float, float]]:
    """Returns the rows within range of a piece, each with its distance and its closest offset."""
    metres = plane.to_metres(degrees)
    edges = np.asarray(shapely.linestrings(np.stack([metres[:-1], metres[1:]], axis=1)))
    points = np.asarray(shapely.points(plane.to_metres(_degrees(rows))))
    tree = shapely.STRtree(edges)
    (near, closest), gaps_m = tree.query_nearest(
        points, range_m + _TIE_M, return_distance=True, all_matches=False
    )
    # Where the line comes back the same way, the first pass counts.
    which, tied = tree.query(points[near], "dwithin", gaps_m + _TIE_M / 1000)
    np.minimum.at(closest, which, tied)
    steps = metres[closest + 1] - metres[closest]
    along = ((shapely.get_coordinates(points[near]) - metres[closest]) * steps).sum(axis=1)
    shares = np.clip(along / np.maximum((steps**2).sum(axis=1), 1e-12), 0, 1)
    at_m = offsets[closest] + shares * (offsets[closest + 1] - offsets[closest])
    return zip((rows[index] for index in near), gaps_m.tolist(), at_m.tolist(), strict=True)


def _within(db: Database, boxes: Iterable[Bounds], categories: list[str]) -> list[_Row]:
    """Returns the POIs in the boxes. One that is in several categories comes once, under the first."""
    rows = [
        _Row._make(row)
        for box in boxes
        for row in db.rows(
            "SELECT osm, name, category, lon, lat FROM poi_box CROSS JOIN poi USING (id) "
            "WHERE east >= ? AND north >= ? AND west <= ? AND south <= ? "
            "AND category IN (SELECT value FROM json_each(?))",
            *box,
            json.dumps(categories),
        )
    ]
    rows.sort(key=lambda row: (categories.index(row.category), row.osm), reverse=True)
    return list({row.osm: row for row in rows}.values())


def _degrees(rows: list[_Row]) -> Floats:
    return np.array([(row.lon, row.lat) for row in rows], np.float64).reshape(-1, 2)
