"""The direction of travel that a record affects, from a compass word or a bearing."""

import math
from dataclasses import replace
from typing import NamedTuple

from chalicelib.geo.shape import Line, Shape
from chalicelib.traffic.codes import plain

_COMPASS = ("north", "northeast", "east", "southeast", "south", "southwest", "west", "northwest")
_BEARINGS = {
    name: 45 * number
    for names in (_COMPASS, ("n", "ne", "e", "se", "s", "sw", "w", "nw"))
    for number, name in enumerate(names)
} | {"nb": 0, "eb": 90, "sb": 180, "wb": 270}
_LEAST_ALIGNMENT = math.cos(math.radians(75))


class Directed(NamedTuple):
    """The members of a Report that say where it is and which way it acts."""

    shape: Shape
    forward_only: bool = False
    bearing: float | None = None


def compass_bearing(direction: str | None) -> int | None:
    """Degrees from north, for a direction such as "NE", "northbound" or "SOUTH_WEST"."""
    return _BEARINGS.get(plain(direction or "").replace(" ", "").removesuffix("bound"))


def towards(shape: Shape, degrees: float | None, *, drawn_forward: bool = False) -> Directed:
    """A shape that affects only the traffic heading that way. Lines are turned, and points get the bearing.

    With no bearing, or a line that runs across it, `drawn_forward` says whether lines are in the order of
    travel. If they are not, both directions are affected.
    """
    if degrees is None:
        return Directed(shape, drawn_forward and bool(shape.lines))
    if not shape.lines:
        return Directed(shape, bearing=float(degrees % 360) if shape.points else None)
    alignments = [_alignment(line, degrees) for line in shape.lines]
    if min(map(abs, alignments)) < _LEAST_ALIGNMENT:
        return Directed(shape, drawn_forward)
    lines = (line if each > 0 else line[::-1] for line, each in zip(shape.lines, alignments, strict=True))
    return Directed(replace(shape, lines=tuple(lines)), True)


def _alignment(line: Line, degrees: float) -> float:
    first, last = line[0], line[-1]
    if first == last:
        return 0.0
    east = ((last.lon - first.lon + 180) % 360 - 180) * math.cos(math.radians(first.lat))
    return math.cos(math.atan2(east, last.lat - first.lat) - math.radians(degrees))
