"""Grouping points that would overlap on a Web Mercator map."""

import numpy as np

from chalicelib.geo.measure import Floats

CELL_PIXELS = 80  # on tiles of 256

_GAP_PIXELS = 44  # between the centres of two groups, so that their markers do not overlap
_LAST_LATITUDE = 85.0511
_NEIGHBOURS = [(across, down) for across in (-1, 0, 1) for down in (-1, 0, 1)]


def to_pixels(points: Floats, zoom: int) -> Floats:
    """Maps rows of longitude and latitude to Web Mercator pixels at that zoom."""
    latitudes = np.radians(points[:, 1].clip(-_LAST_LATITUDE, _LAST_LATITUDE))
    shares = np.column_stack([points[:, 0] / 360 + 0.5, 0.5 - np.arcsinh(np.tan(latitudes)) / (2 * np.pi)])
    return np.asarray(shares * 256 * 2**zoom)


def group(points: Floats, zoom: int) -> list[list[int]]:
    """The row numbers of each group: a cell of a grid, and any smaller ones whose centres are close to it."""
    pixels = to_pixels(points, zoom)
    by_cell: dict[tuple[int, int], list[int]] = {}
    for number, (column, row) in enumerate((pixels // CELL_PIXELS).astype(int).tolist()):
        by_cell.setdefault((column, row), []).append(number)
    kept: dict[tuple[int, int], tuple[complex, list[int]]] = {}
    for (column, row), members in sorted(by_cell.items(), key=lambda each: (-len(each[1]), each[0])):
        centre = complex(*pixels[members].mean(axis=0))
        around = filter(None, (kept.get((column + across, row + down)) for across, down in _NEIGHBOURS))
        if host := next((others for at, others in around if abs(at - centre) < _GAP_PIXELS), None):
            host.extend(members)
        else:
            kept[column, row] = centre, members
    return [members for _, members in kept.values()]


def nearest(points: Floats, to: tuple[float, float], most: int) -> list[int]:
    """The row numbers of the points that are nearest on the map, which wraps round at the antimeridian."""
    across, down = (to_pixels(points, 0) - to_pixels(np.array([to]), 0)).T
    return list(np.hypot((across + 128) % 256 - 128, down).argsort(kind="stable")[:most].tolist())
