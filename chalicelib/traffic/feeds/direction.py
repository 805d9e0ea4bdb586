"""The direction of travel that a record affects, from a compass word or a bearing."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from chalicelib.geo.shape import Line, Position, Shape
from chalicelib.traffic.codes import plain

_COMPASS = ("north", "northeast", "east", "southeast", "south", "southwest", "west", "northwest")
_BEARINGS = {
    name: 45 * number
    for names in (_COMPASS, ("n", "ne", "e", "se", "s", "sw", "w", "nw"))
    for number, name in enumerate(names)
} | {"nb": 0, "eb": 90, "sb": 180, "wb": 270}
_LEAST_ALIGNMENT = math.cos(math.radians(75))
# A road signed as northbound may wind in any direction, so only a plain contradiction turns a directed line.
_OPPOSITE = math.cos(math.radians(120))
_LEAST_STRAIGHTNESS = 0.7  # the distance between its ends, over its length

NO_BEARING = "it closes one direction, but its point has no bearing or compass direction; closed both ways"


class Directed(NamedTuple):
    """The members of a Report that say where it is and which way it acts."""

    shape: Shape
    forward_only: bool = False
    bearing: float | None = None


def compass_bearing(direction: str | None) -> int | None:
    """Degrees from north, for a direction such as "NE", "northbound" or "SOUTH_WEST"."""
    return _BEARINGS.get(plain(direction or "").replace(" ", "").removesuffix("bound"))


def agreed(bearings: Iterable[float | None]) -> float | None:
    """The first bearing, or None if one is missing or they point different ways."""
    first, *others = [*bearings] or [None]
    if first is None or any(each is None or math.cos(math.radians(each - first)) < 0.7 for each in others):
        return None
    return first


def towards(
    shape: Shape, degrees: float | None, *, drawn_forward: bool = False, warnings: list[str] | None = None
) -> Directed:
    """A shape that affects only the traffic heading that way. Lines are turned, and points get the bearing.

    `drawn_forward` says that lines should be in the order of travel. They are then turned only if they
    plainly run the other way, with a warning. Otherwise a line across the bearing affects both directions.
    """
    if degrees is None:
        return Directed(shape, drawn_forward and bool(shape.lines))
    if not shape.lines:
        return Directed(shape, bearing=float(degrees % 360) if shape.points else None)
    if not drawn_forward:
        return Directed(*facing(shape, degrees))
    if not _runs_against(shape.lines, degrees):
        return Directed(shape, True)
    if warnings is not None:
        name = _COMPASS[round(degrees / 45) % 8]
        warnings.append(
            f"it is for {name}bound traffic, but its line runs the other way; taken as {name}bound"
        )
    return Directed(replace(shape, lines=tuple(line[::-1] for line in reversed(shape.lines))), True)


def facing(shape: Shape, degrees: float | None) -> tuple[Shape, bool]:
    """Turns each line to run that way. Says False, and turns none, if a line runs across the bearing."""
    if degrees is None:
        return shape, False
    alignments = [_alignment(_step(line[0], line[-1]), degrees) for line in shape.lines]
    if not alignments or min(map(abs, alignments)) < _LEAST_ALIGNMENT:
        return shape, False
    lines = (line if each > 0 else line[::-1] for line, each in zip(shape.lines, alignments, strict=True))
    return replace(shape, lines=tuple(lines)), True


def _runs_against(lines: tuple[Line, ...], degrees: float) -> bool:
    overall = sum((_step(line[0], line[-1]) for line in lines), 0j)
    if _alignment(overall, degrees) > _OPPOSITE:
        return False
    length = sum(abs(_step(*leg)) for line in lines for leg in pairwise(line))
    return abs(overall) >= _LEAST_STRAIGHTNESS * length


def _step(start: Position, end: Position) -> complex:
    """North and east, in degrees of latitude."""
    east = ((end.lon - start.lon + 180) % 360 - 180) * math.cos(math.radians(start.lat))
    return complex(end.lat - start.lat, east)


def _alignment(step: complex, degrees: float) -> float:
    return math.cos(math.atan2(step.imag, step.real) - math.radians(degrees)) if step else 0.0
