"""Traffic is kept by region: a cell of the quadtree, 39 by 20 km at the equator."""

import math
from collections.abc import Container, Iterable
from functools import lru_cache
from itertools import product

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from chalicelib.geo import cells
from chalicelib.geo.measure import to_array
from chalicelib.geo.shape import Bounds, Line, Position

LEVEL = 10

_SIDE = 1 << LEVEL
_SIZE = np.array([360.0, 180.0]) / _SIDE
_DEGREE_M = 110_000
_INSET = 1e-7  # degrees


def touching(geometry: BaseGeometry, most: int) -> set[str] | None:
    """The regions that a flattened geometry touches. None if there are more than `most`."""
    found = cells.cover(cells.with_twins(geometry), LEVEL, most)
    return found if all(len(cell) == LEVEL for cell in found) else None


def touching_within(geometry: BaseGeometry, bounds: Bounds) -> set[str]:
    """The regions that touch both the geometry and the bounds, however many they are."""
    near = sorted(_in_boxes(np.array([bounds]), bounds))
    boxes = shapely.STRtree([shapely.box(*cells.bounds_of(region)) for region in near])
    _, met = boxes.query(shapely.get_parts(cells.with_twins(geometry)), "intersects")
    return {near[number] for number in met.tolist()}


def along(lines: Iterable[Line], reach_m: float, bounds: Bounds) -> set[str]:
    """The regions within the bounds and within reach of a line, and perhaps some beside a long leg."""
    found: set[str] = set()
    for points in map(to_array, lines):
        starts, ends = (points[:-1], points[1:]) if len(points) > 1 else (points, points)
        margin = (
            reach_m / _DEGREE_M / np.array([max(np.cos(np.radians(np.abs(points[:, 1]).max())), 0.01), 1])
        )
        found |= _in_boxes(
            np.hstack([np.minimum(starts, ends) - margin, np.maximum(starts, ends) + margin]), bounds
        )
    return found


def hold(names: Container[str], line: Line, reach_m: float) -> bool:
    """Whether these regions cover the line's bounding box and that reach round it. Quicker than `along`."""
    lons, lats = zip(*line, strict=True)
    south, north, up = min(lats), max(lats), reach_m / _DEGREE_M
    across = up / max(math.cos(math.radians(max(-south, north))), 0.01)
    left, bottom = _column_and_row(min(lons) - across, south - up)
    right, top = _column_and_row(max(lons) + across, north + up)
    return all(
        _name(column, row) in names for column in range(left, right + 1) for row in range(bottom, top + 1)
    )


def at(position: Position) -> str:
    """The region that the position lies in."""
    return _name(*_column_and_row(*position))


def is_within(region: str, bounds: Bounds) -> bool:
    """Whether the region overlaps the bounds."""
    west, south, east, north = cells.bounds_of(region)
    return west <= bounds.east and bounds.west < east and south <= bounds.north and bounds.south < north


def inside_of(region: str) -> BaseGeometry:
    """The region's box, shrunk slightly so that a look-up in the spatial index reads no neighbour."""
    west, south, east, north = cells.bounds_of(region)
    return shapely.box(west + _INSET, south + _INSET, east - _INSET, north - _INSET)


def _column_and_row(lon: float, lat: float) -> tuple[int, int]:
    column, row = int((lon + 180) / 360 * _SIDE), int((lat + 90) / 180 * _SIDE)
    return min(max(column, 0), _SIDE - 1), min(max(row, 0), _SIDE - 1)


def _in_boxes(boxes: np.ndarray, bounds: Bounds) -> set[str]:
    west, south, east, north = _grid(np.array([bounds]))[0].tolist()
    grid = _grid(boxes)
    changes = np.concatenate([[True], (grid[1:] != grid[:-1]).any(axis=1)])
    return {
        _name(column, row)
        for left, bottom, right, top in set(map(tuple, grid[changes].tolist()))
        for column, row in product(
            range(max(left, west), min(right, east) + 1), range(max(bottom, south), min(top, north) + 1)
        )
    }


def _grid(boxes: np.ndarray) -> np.ndarray:
    """The columns and rows of each box's sides."""
    return np.asarray(np.clip((boxes + np.tile([180, 90], 2)) // np.tile(_SIZE, 2), 0, _SIDE - 1), int)


@lru_cache(maxsize=4_096)
def _name(column: int, row: int) -> str:
    return "".join(str((column >> bit & 1) + 2 * (row >> bit & 1)) for bit in reversed(range(LEVEL)))
