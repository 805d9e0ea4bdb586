"""Checked positions and shapes, for every feed reader."""

from collections.abc import Iterable, Sequence
from itertools import groupby

from chalicelib.errors import Invalid
from chalicelib.geo.shape import MAX_VERTICES, Line, Polygon, Position, Shape
from chalicelib.values import read_number

_CIRCLE_CORNERS = 36


def position(lon: object, lat: object, field: str) -> Position:
    """A checked position, from numbers or their text. It refuses 0, 0."""
    point = Position(
        read_number(str(lon), f"{field} longitude", -180, 180),
        read_number(str(lat), f"{field} latitude", -90, 90),
    )
    if point == (0, 0):
        raise Invalid(field, "latitude 0, longitude 0 stands for an unknown position")
    return point


def pairs(text: str, field: str) -> list[tuple[str, str]]:
    """The coordinates of a list that is separated by spaces, commas or semicolons, two by two."""
    numbers = text.replace(",", " ").replace(";", " ").split()
    if len(numbers) % 2:
        raise Invalid(field, f"has {len(numbers)} numbers, which do not make pairs")
    return list(zip(numbers[::2], numbers[1::2], strict=True))


def shape(
    points: Iterable[Position] = (),
    lines: Iterable[Sequence[Position]] = (),
    polygons: Iterable[Polygon] = (),
    field: str = "geometry",
) -> Shape:
    """A shape that can be stored. Repeats are dropped, and a line of one distinct point is a point."""
    paths: list[Line] = [tuple(point for point, _ in groupby(line)) for line in lines]
    found = Shape(
        tuple(dict.fromkeys([*points, *(path[0] for path in paths if len(path) == 1)])),
        tuple(dict.fromkeys(path for path in paths if len(path) > 1)),
        tuple(tuple(_ring(ring, field) for ring in rings) for rings in polygons if rings),
    )
    parts = [found.points, *found.lines, *(ring for rings in found.polygons for ring in rings)]
    if not any(parts):
        raise Invalid(field, "has no coordinates")
    if sum(map(len, parts)) > MAX_VERTICES:
        raise Invalid(field, f"a shape may have at most {MAX_VERTICES:,} vertices")
    return storable(found, field)


def circle(centre: Position, radius_m: float) -> Polygon:
    from chalicelib.geo.measure import WGS84

    azimuths = (-360 * corner / _CIRCLE_CORNERS for corner in range(_CIRCLE_CORNERS))
    return (tuple(Position(*WGS84.fwd(*centre, azimuth, radius_m)[:2]) for azimuth in azimuths),)


def storable(found: Shape, field: str = "geometry") -> Shape:
    """The same shape, or Invalid for one that crosses itself."""
    if found.polygons or any(map(_spans_far, found.lines)):  # nothing else can fail, and flattening is slow
        from chalicelib.geo.planar import flatten

        flatten(found, field)
    return found


def _ring(ring: Line, field: str) -> Line:
    if len(set(ring)) < 3:
        raise Invalid(field, "a ring needs at least 3 different positions")
    return ring if ring[0] == ring[-1] else (*ring, ring[0])


def _spans_far(line: Line) -> bool:
    lons, lats = zip(*line, strict=True)
    return bool(max(lons) - min(lons) > 5 or max(lats) - min(lats) > 5)
