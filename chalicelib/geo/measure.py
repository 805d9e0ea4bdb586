"""Lengths and positions along geodesics of the WGS84 ellipsoid."""

from dataclasses import dataclass
from itertools import chain, repeat

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pyproj import Geod

from chalicelib.geo.shape import Line, Position

type Floats = NDArray[np.float64]
type Ints = NDArray[np.int64]
type Flags = NDArray[np.bool_]

WGS84 = Geod(ellps="WGS84")


def to_array(line: Line) -> Floats:
    """The line as an (n, 2) array of longitude and latitude. Several times faster than `np.array(line)`."""
    return np.fromiter(chain.from_iterable(line), np.float64, 2 * len(line)).reshape(-1, 2)


def to_line(degrees: Floats) -> Line:
    """The inverse of `to_array`. `Position._make` would take three times as long."""
    return tuple(map(tuple.__new__, repeat(Position), zip(*degrees.T.tolist(), strict=True)))


def distance_m(a: Position, b: Position) -> float:
    return float(WGS84.inv(*a, *b)[2])


def length_m(line: Line) -> float:
    return float(offsets_m(line)[-1]) if line else 0.0


def offsets_m(line: Line) -> Floats:
    """How far along the line each vertex lies; the first is at 0."""
    offsets = np.zeros(len(line))
    if len(line) > 1:
        offsets[1:] = np.cumsum(WGS84.line_lengths(*to_array(line).T))
    return offsets


def cut(line: Line, start_m: float, end_m: float) -> Line:
    """The part of the line between two offsets, each clamped to it. It always has two positions or more."""
    if not start_m <= end_m:
        raise ValueError(f"a stretch cannot start at {start_m} m and end at {end_m} m")
    offsets = offsets_m(line)
    start_m, end_m = np.clip([start_m, end_m], 0.0, offsets[-1]).tolist()
    between = line[np.searchsorted(offsets, start_m, "right") : np.searchsorted(offsets, end_m, "left")]
    return (_position_at(line, offsets, start_m), *between, _position_at(line, offsets, end_m))


def _position_at(line: Line, offsets: Floats, offset_m: float) -> Position:
    before = int(np.searchsorted(offsets, offset_m, "right")) - 1
    beyond_m = float(offset_m - offsets[before])
    if beyond_m == 0:
        return line[before]
    azimuth = WGS84.inv(*line[before], *line[before + 1])[0]
    lon, lat, _ = WGS84.fwd(*line[before], azimuth, beyond_m)
    return Position(lon, lat)


@dataclass(frozen=True, slots=True)
class LocalPlane:
    """Metres east and north of a centre: the azimuthal equidistant projection.

    Distances from the centre are exact. Others are stretched by at most 0.005% within 100 km of it,
    and 0.5% within 1,000 km.
    """

    centre: Position

    def to_metres(self, degrees: ArrayLike) -> Floats:
        """Maps (n, 2) longitude and latitude to (n, 2) east and north."""
        lon, lat = np.asarray(degrees, np.float64).reshape(-1, 2).T
        azimuth, _, range_m = WGS84.inv(*self._centres(len(lon)), lon, lat)
        radians = np.radians(azimuth)
        return np.column_stack([range_m * np.sin(radians), range_m * np.cos(radians)])

    def to_degrees(self, metres: ArrayLike) -> Floats:
        """Maps (n, 2) east and north to (n, 2) longitude and latitude."""
        east, north = np.asarray(metres, np.float64).reshape(-1, 2).T
        azimuth = np.degrees(np.arctan2(east, north))
        lon, lat, _ = WGS84.fwd(*self._centres(len(east)), azimuth, np.hypot(east, north))
        return np.column_stack([lon, lat])

    def _centres(self, count: int) -> tuple[Floats, Floats]:
        return np.full(count, self.centre.lon, np.float64), np.full(count, self.centre.lat, np.float64)
