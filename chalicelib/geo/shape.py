"""Positions and shapes as plain values. Importing this loads no numerical library."""

from dataclasses import dataclass
from typing import NamedTuple

from chalicelib.errors import Invalid

MAX_VERTICES = 100_000
SHORTEST_DEGREE_M = 110_574.0  # of latitude, at the equator


class Position(NamedTuple):
    """A longitude and latitude, in degrees on WGS84."""

    lon: float
    lat: float

    @classmethod
    def checked(cls, lon: float, lat: float, latitude_field: str) -> "Position":
        """Makes a position. Raises Invalid, naming `latitude_field`, if the latitude is out of range."""
        if abs(lat) > 90:
            raise Invalid(latitude_field, f"{lat:g} is not between -90 and 90; the axes may be swapped")
        return cls(lon, lat)


class Bounds(NamedTuple):
    """A bounding box, in degrees."""

    west: float
    south: float
    east: float
    north: float

    def overlap(self, other: "Bounds") -> "Bounds":
        """The box that both have in common.

        If they do not meet, its west or south exceeds its east or north.
        """
        return Bounds(*map(max, self[:2], other[:2]), *map(min, self[2:], other[2:]))


type Line = tuple[Position, ...]
type Polygon = tuple[Line, ...]  # closed rings: the outline, then its holes


@dataclass(frozen=True, slots=True)
class Shape:
    """Any mix of points, lines and areas. Edges are geodesics, and a ring encloses its smaller side."""

    points: tuple[Position, ...] = ()
    lines: tuple[Line, ...] = ()
    polygons: tuple[Polygon, ...] = ()
