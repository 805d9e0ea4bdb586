"""A route: its geometry, its free-flow times, and the events that lie along it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from itertools import accumulate, pairwise, repeat
from typing import NamedTuple

from chalicelib.geo import polyline
from chalicelib.geo.measure import distance_m
from chalicelib.geo.shape import Line
from chalicelib.maps.roads import U_TURN_S, RoadPath, Step

# An impact must cover more than this of a segment to count as being on it.
TOUCH_M = 0.01
SPOT_M = 0.1  # the length given to an event at a single point
OFF_MAP = -1  # in place of an edge id
_SAME_START_M = 2

type Descriptors = tuple[tuple[str, str], ...]  # type and text, such as ("junction with", "Main Street")

# The rtm34 name for each least ratio of present to free-flow speed.
_PERFORMANCE = (
    (0.9, "freely flowing traffic"),
    (0.65, "heavy traffic"),
    (0.35, "slow traffic"),
    (0.15, "queuing traffic"),
    (0.0, "stationary traffic"),
)


@dataclass(frozen=True, slots=True)
class Segment:
    """One street up to the next junction with another; or, if uploaded, up to the app's next point."""

    last_point: int  # index into Route.points; it starts at the previous segment's last point
    length_m: float
    free_flow_s: float
    name: str
    major: bool
    cross_streets: tuple[str, ...]
    descriptors: Descriptors = ()  # of its end, as the app gave them
    uploaded: bool = False  # rather than calculated, or taken from a reference route
    estimated: bool = False  # kept as drawn, at a nominal speed
    ferry: bool = False
    stops: int = 0  # how many of the trip's stops lie at its end

    @property
    def is_plain(self) -> bool:
        return not (self.descriptors or self.uploaded or self.estimated or self.ferry or self.stops)


class Passage(NamedTuple):
    """The part of a map edge that the route travels, as fractions of the edge's length."""

    edge_id: int
    start: float
    end: float
    length_m: float


@dataclass(frozen=True, slots=True)
class Impact:
    """Where an event or a ban lies, in metres from the route's start.

    A ban is one of the map's conditional restrictions. It has no event id, and its text is its stamp.
    A live speed has neither.
    """

    event_id: str
    stamp: str
    category: str
    start_m: float
    end_m: float
    speed_cap_kmh: float | None  # zero when closed; None when it does not limit this vehicle's speed
    until: datetime | None = None  # when it may end, if that is soon
    delay_s: float = 0  # a stated delay, lost evenly from start to end

    @property
    def obstructs(self) -> bool:
        """Whether it closes, slows or delays the route."""
        return self.speed_cap_kmh is not None or self.delay_s > 0

    def delay_between_s(self, start_m: float, end_m: float) -> float:
        """The part of its stated delay that is lost between two places on the route."""
        shared_m = min(self.end_m, end_m) - max(self.start_m, start_m)
        return self.delay_s * shared_m / (self.end_m - self.start_m) if shared_m > 0 else 0.0

    @property
    def is_ban(self) -> bool:
        return not self.event_id and self.speed_cap_kmh == 0

    @property
    def is_event(self) -> bool:
        return bool(self.event_id)


class Upcoming(NamedTuple):
    """An event or ban on the route that starts after the vehicle should have passed."""

    start: datetime
    end_m: float


class Timing(NamedTuple):
    """A segment under the present traffic. A closure adds no delay, as its length is unknown."""

    length_m: float
    free_flow_s: float
    delay_s: float
    closed: bool
    impacts: tuple[Impact, ...]

    @classmethod
    def of_all(cls, parts: Sequence["Timing"]) -> "Timing":
        return cls(
            length_m=sum(part.length_m for part in parts),
            free_flow_s=sum(part.free_flow_s for part in parts),
            delay_s=sum(part.delay_s for part in parts),
            closed=any(part.closed for part in parts),
            impacts=tuple(impact for part in parts for impact in part.impacts),
        )

    @property
    def travel_s(self) -> float:
        return self.free_flow_s + self.delay_s

    @property
    def speed_ms(self) -> float:
        return 0.0 if self.closed or not self.travel_s else self.length_m / self.travel_s

    @property
    def performance(self) -> str:
        """The TPEG rtm34 name for how the traffic flows."""
        if self.closed:
            return "closed"
        ratio = self.free_flow_s / self.travel_s if self.travel_s else 1.0
        return next(name for least, name in _PERFORMANCE if ratio >= least)


@dataclass(frozen=True, slots=True)
class RoutePoiList:
    id: str
    correlator: str | None
    category: str
    range_m: float


class Source(NamedTuple):
    """Where a route's geometry is stored, and how much of that has been travelled."""

    key: str
    number: int
    travelled_m: float = 0
    check: int = 0  # a hash of the route's own geometry, by which any other change to that shows


@dataclass(frozen=True)
class Route:
    """One way from a trip's origin to its destination."""

    id: str
    polyline: str
    segments: tuple[Segment, ...]
    map_version: str  # that `passages` belong to
    passages: tuple[Passage, ...]
    impacts: tuple[Impact, ...] = ()
    uploaded: bool = False
    left: bool = False  # uploaded, and the vehicle has gone another way
    correlator: str | None = None
    reference_id: str | None = None  # it is stored whole, and only returned as partial
    origin_descriptors: Descriptors = ()
    poi_lists: tuple[RoutePoiList, ...] = ()
    upcoming: tuple[Upcoming, ...] = ()
    u_turn: bool = False  # the vehicle must turn round to start on it
    doubt: float = 0  # the evidence, in log likelihood, that the vehicle follows another of the trip's routes
    changes_at: datetime | None = None  # when the next of the events and bans on it starts or ends
    advised: bool = False  # the best when subscribers last heard, and now not clearly beaten
    source: Source | None = field(default=None, compare=False)

    def from_source(self, source: Source) -> "Route":
        """The route, marked as being what remains of that stored geometry."""
        route = replace(self, source=source._replace(check=self._check))
        vars(route).update(
            {name: value for name, value in vars(self).items() if name in ("points", "_check")}
        )
        return route

    @property
    def is_from_source(self) -> bool:
        """Whether its geometry is still the stored one, but for what has been travelled."""
        return self.source is not None and self.source.check == self._check

    @cached_property
    def _check(self) -> int:
        return hash((self.polyline, self.segments, self.passages))

    @cached_property
    def points(self) -> Line:
        return polyline.decode(self.polyline)

    @cached_property
    def timings(self) -> tuple[Timing, ...]:
        starts_m = accumulate((segment.length_m for segment in self.segments), initial=0.0)
        return tuple(_time(*pair, self.impacts) for pair in zip(self.segments, starts_m, strict=False))

    @property
    def length_m(self) -> float:
        return sum(segment.length_m for segment in self.segments)

    @property
    def travel_s(self) -> float:
        return sum(timing.travel_s for timing in self.timings) if self.impacts else self.free_flow_s

    @property
    def free_flow_s(self) -> float:
        return sum(segment.free_flow_s for segment in self.segments)

    @property
    def closed(self) -> bool:
        return any(impact.speed_cap_kmh == 0 for impact in self.impacts)

    @property
    def cost_s(self) -> float:
        """The time by which routes are compared."""
        return self.travel_s + U_TURN_S * self.u_turn

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """The key by which routes are sorted. Lower is better."""
        return self.left, self.closed, self.cost_s

    @property
    def events(self) -> frozenset[tuple[str, str]]:
        """The id and stamp of each event on the route."""
        return frozenset((impact.event_id, impact.stamp) for impact in self.impacts if impact.stamp)

    def segment_lines(self) -> list[Line]:
        ends = [segment.last_point for segment in self.segments]
        return [self.points[start : end + 1] for start, end in zip([0, *ends], ends, strict=False)]

    def same_roads(self, other: "Route") -> bool:
        return self.polyline == other.polyline or _edges(self) == _edges(other)


def best_first(routes: Iterable[Route]) -> tuple[Route, ...]:
    return tuple(sorted(routes, key=lambda route: route.rank))


def without_missed_turnings(routes: Sequence[Route]) -> tuple[Route, ...]:
    """The routes without those that have just branched off the first and would outrank it.

    The vehicle follows the first, so such a route must not take its place.
    """
    followed = routes[0]
    return tuple(
        route
        for route in routes
        if route.uploaded
        or route.rank >= followed.rank
        or route.doubt < followed.doubt
        or distance_m(route.points[0], followed.points[0]) <= _SAME_START_M
    )


def from_path(route_id: str, path: RoadPath, map_version: str) -> Route:
    """The router's path as a route, with its steps joined into segments."""
    runs: list[list[Step]] = []
    last: Step | None = None
    for step in path.steps:
        if last and not last.cross_streets and last.name == step.name and last.ferry == step.ferry:
            runs[-1].append(step)
        else:
            runs.append([step])
        last = step
    line, segments = polyline.encode(path.points), tuple(map(segment_of, runs))
    return Route(route_id, line, segments, map_version, passages_of(path), u_turn=path.u_turn)


def segment_of(steps: list[Step]) -> Segment:
    if len(steps) == 1:  # as most are
        _, length_m, free_flow_s, last_point, name, major, crossing, ferry = steps[0]
        length_m, free_flow_s = round(length_m, 3), round(free_flow_s, 3)
        return Segment(last_point, length_m, free_flow_s, name, major, crossing, ferry=ferry)
    _, lengths_m, times_s, last_points, names, majors, cross_streets, ferries = zip(*steps, strict=True)
    name = names[0] if len(set(names)) == 1 else main_name(steps)
    return Segment(
        last_point=last_points[-1],
        length_m=round(sum(lengths_m), 3),
        free_flow_s=round(sum(times_s), 3),
        name=name,
        major=(name, True) in zip(names, majors, strict=True),
        cross_streets=cross_streets[-1],
        ferry=any(ferries),
    )


def main_name(parts: Iterable[Step | Segment]) -> str:
    """The name that covers the most length, or "" if none has one."""
    lengths_m: dict[str, float] = defaultdict(float)
    for part in parts:
        lengths_m[part.name] += part.length_m
    return max(lengths_m, key=lambda name: (name != "", lengths_m[name]))


def passages_of(path: RoadPath) -> tuple[Passage, ...]:
    rows = [(*step.stretch, round(step.length_m, 4)) for step in path.steps]
    return tuple(map(tuple.__new__, repeat(Passage), rows))  # in half the time of its own constructor


def _edges(route: Route) -> list[int]:
    return [passage.edge_id for passage in route.passages if passage.length_m >= 1]


def _time(segment: Segment, start_m: float, all_impacts: tuple[Impact, ...]) -> Timing:
    end_m = start_m + segment.length_m
    near = [i for i in all_impacts if i.start_m < end_m and i.end_m > start_m]
    impacts = near and tuple(i for i in near if min(i.end_m, end_m) - max(i.start_m, start_m) > TOUCH_M)
    delay_s = sum((i.delay_between_s(start_m, end_m) for i in near), 0.0)
    if not impacts:
        return Timing(segment.length_m, segment.free_flow_s, delay_s, False, ())

    # Where slow-downs overlap, the slowest rules.
    caps = [
        (max(i.start_m, start_m), min(i.end_m, end_m), i.speed_cap_kmh) for i in impacts if i.speed_cap_kmh
    ]
    cuts = sorted({cut for cap in caps for cut in cap[:2]})
    free_s_per_m = segment.free_flow_s / segment.length_m
    for low, high in pairwise(cuts):
        if speeds_kmh := [speed for start, end, speed in caps if start <= low and high <= end]:
            delay_s += (high - low) * max(0.0, 3.6 / min(speeds_kmh) - free_s_per_m)
    closed = any(impact.speed_cap_kmh == 0 for impact in impacts)
    return Timing(segment.length_m, segment.free_flow_s, delay_s, closed, impacts)
