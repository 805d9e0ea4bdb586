"""Route requests that store nothing, in the form that every routing dialect is translated to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from chalicelib import times
from chalicelib.errors import Invalid
from chalicelib.geo.measure import distance_m
from chalicelib.geo.shape import Position, Shape
from chalicelib.maps.costing import COSTINGS, Access
from chalicelib.maps.engine import CostingOptions
from chalicelib.maps.matching.fixes import Observation, angle_between, match_fixes
from chalicelib.maps.path_costs import is_closed
from chalicelib.maps.roads import (
    MAX_SNAP_M,
    SIZES,
    NoPath,
    OffTheMap,
    Placement,
    Restriction,
    Restrictions,
    Stretch,
    Vehicle,
)
from chalicelib.maps.router import Router
from chalicelib.navigation.planning import Arrival, Planner, Preferences
from chalicelib.navigation.route import Route
from chalicelib.navigation.track import ASSUMED_NOISE_M, Track
from chalicelib.navigation.trip import MAX_STOPS, Journey, TripPoint
from chalicelib.traffic.live import LiveTraffic

MAX_LOCATIONS = MAX_STOPS + 2
MAX_ROUTE_M = 2_000_000  # in straight lines from stop to stop
MAX_UNMOTORISED_M = 200_000

_NEAR_ITS_ROAD_M = 2.5 * ASSUMED_NOISE_M
_ASKEW_DEGREES = 70
_RECENT = timedelta(minutes=5)
_SECOND, _MINUTE = timedelta(seconds=1), timedelta(minutes=1)
_MOST_DEPARTURES = 7
_SIZE_OPTIONS = ("height", "width", "length", "weight", "axle_load", "axle_count")  # as in `roads.Size`


class PastLimit(Invalid):
    """A request for more than is allowed."""


@dataclass(frozen=True, slots=True)
class Location:
    """An origin, stop or destination of a request."""

    position: Position
    field: str  # what the client calls it
    heading: float | None = None
    street: str | None = None
    name: str | None = None
    reach_m: float = MAX_SNAP_M  # within which its road must lie
    is_break: bool = True  # it ends a leg
    u_turn_s: float = 0  # what turning round here must save
    wait_s: float = 0

    def check_reach(self, on_road: Position) -> None:
        """Raises OffTheMap if the place on the road is further away than the request allows."""
        if self.reach_m < MAX_SNAP_M and (apart_m := distance_m(self.position, on_road)) > self.reach_m:
            reason = f"is {apart_m:.0f} m from its road, and the request allows {self.reach_m:g} m"
            raise OffTheMap(self.field, reason)


@dataclass(frozen=True)
class Profile:
    """Who travels, when, and by what rules."""

    vehicle: Vehicle = Vehicle.CAR
    costing: CostingOptions = field(default_factory=dict)
    by_time: bool = True  # no option makes a slower route the better one
    avoided: Shape = Shape()
    time: datetime | None = None  # of departure
    is_arrival: bool = False  # or of that

    @cached_property
    def traffic(self) -> LiveTraffic:
        return LiveTraffic()

    @cached_property
    def router(self) -> Router:
        return self.traffic.road_map.router.with_costing(self.costing)

    @cached_property
    def preferences(self) -> Preferences:
        closed: dict[int, tuple[Restriction, ...]] = {}
        if self.avoided != Shape():
            for edge_id, start, end in self.router.stretches(self.avoided, forward_only=False):
                closed[edge_id] = (*closed.get(edge_id, ()), Restriction(start, end, 0))
        return Preferences(1, self.costing, closed)

    def departure(self, warnings: list[str]) -> datetime:
        """The time of departure. It also adds warnings for what in the profile may not be honoured."""
        now = times.now()
        if not self.router.engine.has_traffic and any(name.startswith("exclude_") for name in self.costing):
            warnings.append("A remote router rules out roads only if it has allow_hard_exclusions")
        if self.time and self.time < now - _RECENT:
            warnings.append(f"{times.write_time(self.time)} has passed, so the answer is for leaving now")
        return max(self.time or now, now)

    def size_remarks(self) -> list[str]:
        """A warning if the request's own vehicle size was not compared with the limits in feeds.

        An event keeps only the vehicle types that it bars. Call this after the search, which reads the
        traffic.
        """
        sizes = zip(_SIZE_OPTIONS, SIZES.get(self.vehicle, ()), strict=False)
        own = [f"{name} {size:g}" for name, size in sizes if self.costing.get(name, size) != size]
        if not own or not any(event.report.source for event in self.traffic.all_events()):
            return []
        return [
            f"Limits in traffic feeds are compared with the usual size of a {self.vehicle} "
            f"({', '.join(own)}), not with the size in the request"
        ]

    def planner(
        self, places: Sequence[TripPoint], at: datetime, preferences: Preferences | None = None
    ) -> Planner:
        journey = Journey(places[0], places[-1], vehicle_type=self.vehicle.value, stops=tuple(places[1:-1]))
        return Planner(journey, self.traffic, at, preferences=preferences or self.preferences)


class Plan(NamedTuple):
    routes: Sequence[Route]  # best first; each marks its stops
    departure: datetime


def plan(locations: Sequence[Location], profile: Profile, alternatives: int, warnings: list[str]) -> Plan:
    """The routes through the locations. An error names a location by its `field`."""
    _check_length(locations, profile.vehicle)
    if alternatives and len(locations) > 2:
        warnings.append("A route with stops has no alternatives")
    start, *others = [_placement(each, profile, warnings) for each in locations]
    arrivals = (
        Arrival(way, each.wait_s, each.u_turn_s) for each, way in zip(locations[1:], others, strict=True)
    )
    preferences = replace(profile.preferences, arrivals=tuple(arrivals))
    places = [TripPoint(each.position, street=each.street) for each in locations]

    def routes_from(at: datetime) -> tuple[Route, ...]:
        planner = replace(profile.planner(places, at, preferences), track=start and Track(*start, ()))
        try:
            return _routes(planner, alternatives if len(locations) == 2 else 0, profile.by_time)
        except (NoPath, OffTheMap) as error:
            names = ["origin", *(f"waypoint[{number}]" for number in range(len(places) - 2)), "destination"]
            raise type(error)(locations[names.index(error.field)].field, error.reason) from None

    found = Plan(routes_from(at := profile.departure(warnings)), at)
    if profile.is_arrival:
        found = _arriving_by(found, routes_from, sum(each.wait_s for each in locations[1:-1]), warnings)
    best = found.routes[0]
    ends = [best.points[0], *(best.points[each.last_point] for each in best.segments if each.stops)]
    for location, on_road in zip(locations, [*ends, best.points[-1]], strict=True):
        location.check_reach(on_road)
    warnings += _remarks(best, preferences.avoided) + profile.size_remarks()
    return found


def _arriving_by(
    too_late: Plan, routes_from: Callable[[datetime], Sequence[Route]], waits_s: float, warnings: list[str]
) -> Plan:
    """The latest departure found that is on time. `too_late` leaves at the time when it should arrive."""
    due, now = too_late.departure, times.now()

    def spare(plan: Plan) -> timedelta:
        return due - plan.departure - timedelta(seconds=plan.routes[0].travel_s + waits_s)

    on_time, last = None, too_late
    for _ in range(_MOST_DEPARTURES):
        at = max(last.departure + spare(last), now)
        if on_time and not on_time.departure < at < too_late.departure:  # an event lies between the two
            at = on_time.departure + (too_late.departure - on_time.departure) / 2
        last = Plan(routes_from(at), at)
        on_time, too_late = (last, too_late) if spare(last) > -_SECOND else (on_time, last)
        if on_time and min(spare(on_time), too_late.departure - on_time.departure) < _MINUTE:
            break
        if not on_time and at == now:
            break
    if not on_time:
        warnings.append(f"The route cannot arrive by {times.write_time(due)}")
    return on_time or too_late


def _routes(planner: Planner, alternatives: int, by_time: bool) -> tuple[Route, ...]:
    several = replace(planner, preferences=replace(planner.preferences, routes=1 + alternatives))
    if by_time or not alternatives:
        return several.routes()
    # The planner puts the quickest first, which may be the very toll road that is to be avoided.
    best = planner.routes()[0]
    return (best, *(each for each in several.routes() if not each.same_roads(best)))[: 1 + alternatives]


def _check_length(locations: Sequence[Location], vehicle: Vehicle) -> None:
    most_m = MAX_ROUTE_M if COSTINGS[vehicle].access & Access.MOTOR else MAX_UNMOTORISED_M
    total_m = sum(distance_m(start.position, end.position) for start, end in pairwise(locations))
    if total_m > most_m:
        reason = (
            f"makes the route {total_m / 1000:,.0f} km in straight lines; the limit is {most_m // 1000:,} km"
        )
        raise PastLimit(locations[-1].field, reason)


def _placement(location: Location, profile: Profile, warnings: list[str]) -> Placement | None:
    """The location on a road that runs in its heading. None if it has no heading, or no such road is near."""
    if location.heading is None:
        return None
    if not COSTINGS[profile.vehicle].access & Access.MOTOR:
        warnings.append(f"{location.field}: a {profile.vehicle} turns freely, so its heading is not applied")
        return None
    fix = Observation(location.position, ASSUMED_NOISE_M, location.heading)
    match = match_fixes(profile.router.road_index, profile.vehicle, [fix])
    is_near = match and (match.apart_m[-1] or 0) <= _NEAR_ITS_ROAD_M
    if match and is_near and angle_between(match.placement.heading, location.heading) <= _ASKEW_DEGREES:
        return match.placement
    warnings.append(f"{location.field}: no road nearby runs in its heading, which is not applied")
    return None


def _remarks(route: Route, avoided: Restrictions) -> list[str]:
    is_trespassing = avoided and any(is_closed(avoided, Stretch(*each[:3])) for each in route.passages)
    remarks = {
        "No open way exists, so the route passes through a closure": route.closed,
        "No other way exists, so the route passes through an excluded place": is_trespassing,
        "The route starts against the heading, as turning round is much quicker": route.u_turn,
    }
    return [text for text, applies in remarks.items() if applies]
