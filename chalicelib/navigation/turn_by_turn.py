"""Turn-by-turn directions for a route that is already chosen, from Valhalla's trace of its line.

Only words and shapes come from the trace. Times are the route's own, which have the traffic in them.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from chalicelib.geo import polyline
from chalicelib.geo.measure import Floats, offsets_m
from chalicelib.geo.shape import Line
from chalicelib.maps.costing import COSTINGS
from chalicelib.maps.engine import Json, Refused
from chalicelib.maps.roads import Vehicle
from chalicelib.maps.router import Router
from chalicelib.maps.tracing import follow
from chalicelib.navigation.passing_times import Timeline
from chalicelib.navigation.route import TOUCH_M, Impact, Route, main_name

_SHORTEST_M = 1
_SAME_LENGTH_M, _SAME_LENGTH_SHARE = 30, 0.02
_MOST_TRACES = 100  # for one leg; an upload may leave the roads thousands of times


@dataclass(frozen=True)
class Leg:
    """A run of a route's segments, from one stop to the next."""

    route: Route
    numbers: range

    @cached_property
    def points(self) -> Line:
        segments, first = self.route.segments, self.numbers.start
        start = segments[first - 1].last_point if first else 0
        line = self.route.points[start : segments[self.numbers[-1]].last_point + 1]
        return line if len(line) > 1 else line * 2

    @cached_property
    def start_m(self) -> float:
        return sum(segment.length_m for segment in self.route.segments[: self.numbers.start])

    @cached_property
    def length_m(self) -> float:
        return sum(self.route.segments[number].length_m for number in self.numbers)

    @property
    def name(self) -> str:
        return main_name(self.route.segments[number] for number in self.numbers)

    def seconds(self, marks_m: Floats, *, free_flow: bool = False) -> Floats:
        """The time from the route's start to these places on it."""
        return self._timelines[free_flow].seconds_to(marks_m)

    def travel_s(self, *, free_flow: bool = False) -> float:
        return float(np.ptp(self.seconds(self.start_m + np.array([0, self.length_m]), free_flow=free_flow)))

    def impacts(self) -> list[Impact]:
        end_m = self.start_m + self.length_m
        found = self.route.impacts
        return [each for each in found if min(each.end_m, end_m) - max(each.start_m, self.start_m) > TOUCH_M]

    def marks_m(self, offsets: Floats) -> Floats:
        """Offsets along any drawing of the leg, as places on the route."""
        return self.start_m + offsets * (self.length_m / (offsets[-1] or 1))

    @cached_property
    def _timelines(self) -> tuple[Timeline, Timeline]:
        free = Timeline(self.route, ())
        return Timeline(self.route, self.route.impacts) if self.route.impacts else free, free


class Part(NamedTuple):
    """Some or all of a leg, with Valhalla's trace of it."""

    leg: Leg
    points: Line
    marks_m: Floats  # of each point on the route
    traced: Json | None  # Valhalla's `trip`, or its OSRM route; None where it cannot follow the line


def legs_of(route: Route, passed: Collection[int] = ()) -> list[Leg]:
    """The route's legs, from stop to stop. `passed` are the numbers of stops that end no leg."""
    stops = [number + 1 for number, segment in enumerate(route.segments[:-1]) if segment.stops]
    ends = [end for number, end in enumerate(stops) if number not in passed]
    return [Leg(route, range(*pair)) for pair in pairwise([0, *ends, len(route.segments)])]


def untraced(leg: Leg) -> Part:
    """The leg as one part with no directions."""
    return Part(leg, leg.points, leg.marks_m(offsets_m(leg.points)), None)


def traced_parts(leg: Leg, router: Router, vehicle: Vehicle, options: Json) -> list[Part]:
    """The leg with Valhalla's directions. `options` are members of a `trace_route` request.

    It is one part, unless the leg leaves the map's roads or turns round between junctions.
    """
    request = COSTINGS[vehicle].request() | options
    if whole := _traced(leg, router, request):
        return [whole]
    if len(pieces := list(_pieces(leg))) == 1:
        return [untraced(leg)]
    longest = sorted(pieces, key=lambda piece: -len(piece.numbers))[:_MOST_TRACES]
    return [(piece in longest and _traced(piece, router, request)) or untraced(piece) for piece in pieces]


def first_points(parts: list[Part]) -> list[int]:
    """Where each part starts in the line that `joined_line` gives."""
    return list(accumulate((len(part.points) - 1 for part in parts[:-1]), initial=0))


def joined_line(parts: list[Part]) -> tuple[Line, Floats]:
    """The parts' points as one line, and each point's distance along the route."""
    points = parts[0].points + tuple(point for part in parts[1:] for point in part.points[1:])
    return points, np.concatenate([parts[0].marks_m, *(part.marks_m[1:] for part in parts[1:])])


def points_under(impact: Impact, marks_m: Floats) -> tuple[int, int]:
    """The numbers of the nearest two points that have the impact between them."""
    slack_m = min(0.5, (impact.end_m - impact.start_m) / 4)
    first = int(np.clip(np.searchsorted(marks_m, impact.start_m + slack_m, "right") - 1, 0, len(marks_m) - 2))
    return first, int(np.clip(np.searchsorted(marks_m, impact.end_m - slack_m), first + 1, len(marks_m) - 1))


def _traced(leg: Leg, router: Router, request: Json) -> Part | None:
    if leg.length_m < _SHORTEST_M or any(leg.route.segments[number].estimated for number in leg.numbers):
        return None
    try:
        answer = follow(router.engine.trace_route, request, leg.points)
    except Refused:
        return None
    traced = answer["trip"] if "trip" in answer else answer["matchings"][0]
    if len(traced["legs"]) != 1:
        return None
    shape = traced["legs"][0]["shape"] if "trip" in answer else traced["geometry"]
    points = (
        polyline.decode(shape, 5) if request.get("shape_format") == "polyline5" else polyline.decode(shape)
    )
    offsets = offsets_m(points)
    # Map matching answers with whatever part it could follow, or with a way round what it could not.
    if (
        len(points) < 2
        or abs(offsets[-1] - leg.length_m) > _SAME_LENGTH_M + _SAME_LENGTH_SHARE * leg.length_m
    ):
        return None
    return Part(leg, points, leg.marks_m(offsets), traced)


def _pieces(leg: Leg) -> Iterator[Leg]:
    """The leg, cut at stops, where it turns round, and where it leaves or joins the roads."""
    route, first = leg.route, leg.numbers.start
    for number in leg.numbers[:-1]:
        segment, following = route.segments[number : number + 2]
        if (
            segment.stops
            or segment.estimated != following.estimated
            or _turns_round(route, segment.last_point)
        ):
            yield Leg(route, range(first, number + 1))
            first = number + 1
    yield Leg(route, range(first, leg.numbers.stop))


def _turns_round(route: Route, at: int) -> bool:
    if not 0 < at < len(route.points) - 1:
        return False
    back, on = np.array([route.points[at - 1], route.points[at + 1]]) - route.points[at]
    return bool(back @ on > 0.98 * np.hypot(*back) * np.hypot(*on))
