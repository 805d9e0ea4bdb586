"""Covers of flattened geometries by the cells of a quadtree over longitude and latitude.

A cell is a string of base-4 digits, one for each level: 0 is the south-west quarter of its parent, 1 the
south-east, 2 the north-west and 3 the north-east. The empty string is the whole Earth, and a cell's
ancestors are its prefixes.
"""

from collections import Counter
from collections.abc import Collection, Iterable

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from chalicelib.geo.planar import antimeridian_twin
from chalicelib.geo.shape import Bounds

MAX_LEVEL = 24

# Cells are tested slightly enlarged, so that rounding cannot lose a shape that lies on a border.
_MARGIN_DEGREES = 1e-9
_QUARTERS = np.array([(0, 0), (1, 0), (0, 1), (1, 1)])


def with_twins(geometry: BaseGeometry) -> BaseGeometry:
    """Repeats at longitude -180 what lies at +180 or on a pole.

    Two geometries that meet on Earth then meet on the plane too, and so their covers share a cell.
    """
    _, south, east, north = geometry.bounds
    twins: list[BaseGeometry] = [shapely.Point(-180, lat) for lat in (south, north) if abs(lat) == 90]
    if east == 180:
        twins.append(antimeridian_twin(geometry))
    return shapely.GeometryCollection(_parts(np.array([geometry, *twins])).tolist()) if twins else geometry


def cover(geometry: BaseGeometry, finest: int, most: int) -> set[str]:
    """The cells that the geometry touches, at the finest level where they number `most` or fewer."""
    if geometry.is_empty:
        return set()
    level, grid = _enclosing_grid(Bounds(*geometry.bounds), finest, most)
    if len(grid) > 1:
        grid = _touched(geometry, grid, level)
    while level < finest:
        finer = _touched(geometry, (2 * grid[:, None] + _QUARTERS).reshape(-1, 2), level + 1)
        if len(finer) > most:
            break
        level, grid = level + 1, finer
    bits = grid[:, :, None] >> np.arange(level - 1, -1, -1) & 1
    digits = (bits[:, 0] + 2 * bits[:, 1] + ord("0")).astype(np.uint8)
    return {bytes(row).decode() for row in digits}


def coarsen(cells: Iterable[str], level: int) -> set[str]:
    """The cells' ancestors at that level."""
    return {cell[:level] for cell in cells}


def merge(cells: Collection[str]) -> set[str]:
    """The same area in fewer cells: every four siblings give way to their parent."""
    merged = set(cells)
    while parents := [cell for cell, count in Counter(c[:-1] for c in merged if c).items() if count == 4]:
        merged.difference_update(parent + digit for parent in parents for digit in "0123")
        merged.update(parents)
    return merged


def bounds_of(cell: str) -> Bounds:
    column = row = 0
    for digit in map(int, cell):
        column, row = 2 * column + digit % 2, 2 * row + digit // 2
    width, height = 360 / 2 ** len(cell), 180 / 2 ** len(cell)
    west, south = column * width - 180, row * height - 90
    return Bounds(west, south, west + width, south + height)


def bounds_within(geometry: BaseGeometry, cells: Iterable[str]) -> dict[str, Bounds]:
    """For each cell of a cover, a rectangle round what the geometry has in that cell."""
    parts = _parts(geometry)
    # Clipping is fast and safe for lines, but may fail on a thin polygon: those count by their own bounds.
    is_line = shapely.get_dimensions(parts) == 1
    lines, extents = shapely.MultiLineString(parts[is_line].tolist()), shapely.bounds(parts[~is_line])
    found = {}
    for cell in cells:
        frame = np.add(bounds_of(cell), np.array([-2, -2, 2, 2]) * _MARGIN_DEGREES)
        boxes = np.vstack([extents, shapely.clip_by_rect(lines, *frame).bounds])
        low, high = np.maximum(boxes[:, :2], frame[:2]), np.minimum(boxes[:, 2:], frame[2:])
        inside = (low <= high).all(axis=1)
        tight = np.append(low[inside].min(axis=0), high[inside].max(axis=0)) if inside.any() else frame
        found[cell] = Bounds(*tight.tolist())
    return found


def _parts(geometry: BaseGeometry | NDArray[np.object_]) -> NDArray[np.object_]:
    return shapely.get_parts(shapely.get_parts(geometry))


def _enclosing_grid(bounds: Bounds, finest: int, most: int) -> tuple[int, NDArray[np.int64]]:
    """The finest level at which few enough cells enclose the bounds, and their columns and rows."""
    shares = [(bounds.west + 180) / 360, (bounds.south + 90) / 180]
    shares += [(bounds.east + 180) / 360, (bounds.north + 90) / 180]
    left, bottom, right, top = (min(max(int(share * 2**finest), 0), 2**finest - 1) for share in shares)
    level = finest
    while level and (right - left + 1) * (top - bottom + 1) > most:
        level, left, bottom, right, top = level - 1, left // 2, bottom // 2, right // 2, top // 2
    grid = [(column, row) for column in range(left, right + 1) for row in range(bottom, top + 1)]
    return level, np.array(grid, np.int64)


def _touched(geometry: BaseGeometry, grid: NDArray[np.int64], level: int) -> NDArray[np.int64]:
    size = np.array([360.0, 180.0]) / 2**level
    corner = grid * size - [180, 90]
    (west, south), (east, north) = (corner - _MARGIN_DEGREES).T, (corner + size + _MARGIN_DEGREES).T
    touched: NDArray[np.int64] = grid[shapely.intersects(shapely.box(west, south, east, north), geometry)]
    return touched
