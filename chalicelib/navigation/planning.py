"""Plans routes under the traffic that the vehicle will meet.

The router knows one state of the roads. So it first sees only the events that last for the whole trip. Where
its answer then meets a shorter event or a ban at the time of passing, that is added, and it is asked again.

The router also knows only speeds, and no speed makes a short road cost ten minutes. So it is not told of
events with a stated delay. Where its route meets one, it is asked again with that event closed, and the
quicker route is kept.
"""

import heapq
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from itertools import count
from typing import NamedTuple

from chalicelib.geo.measure import WGS84, distance_m
from chalicelib.geo.shape import Line, Position
from chalicelib.maps.conditions import Ban
from chalicelib.maps.engine import CostingOptions
from chalicelib.maps.layers import joined
from chalicelib.maps.matching.fixes import heading_along
from chalicelib.maps.roads import U_TURN_S, NoPath, OffTheMap, Placement, Restriction, Restrictions, Vehicle
from chalicelib.maps.search import SearchCache
from chalicelib.navigation import editing, passing_times
from chalicelib.navigation.passing_times import Departure, Span
from chalicelib.navigation.route import OFF_MAP, Passage, Route, best_first, from_path, passages_of
from chalicelib.navigation.track import Track
from chalicelib.navigation.trip import Journey, Trip, TripPoint
from chalicelib.store.items import new_id
from chalicelib.traffic.live import LiveTraffic, Traffic

_STEPWISE_SEARCHES = 4  # after these, every event that is in force at some time of the trip is added at once
_MOST_SEARCHES = 12
_NEGLIGIBLE_S = 20  # of delay that the router did not know of
_SHORTEST_HORIZON = timedelta(minutes=15)
_NARROWEST_WAY_M, _WAY_SHARE, _WIDEST_WAY_M = 500, 0.2, 8_000  # to each side of the straight line
_SLOW_MS = {Vehicle.PEDESTRIAN: 0.9, Vehicle.BICYCLE: 3.0}  # as the crow flies
_SLOW_MOTOR_MS = 7.0

_MOST_DELAY_SEARCHES = 8


class Arrival(NamedTuple):
    """How the vehicle is to reach a stop or the destination."""

    placement: Placement | None = None  # on this road, in this direction
    wait_s: float = 0
    u_turn_s: float = 0  # what turning round there must save


@dataclass(frozen=True, slots=True)
class Preferences:
    """What a routing request may ask for, beyond what a trip can."""

    routes: int = 3
    costing: CostingOptions = field(default_factory=dict)
    avoided: Restrictions = field(default_factory=dict)
    arrivals: tuple[Arrival, ...] = ()  # none, or one for each stop and the destination


@dataclass(frozen=True, slots=True)
class Planner:
    """Plans and times the routes of one journey, in one state of the traffic."""

    journey: Journey
    traffic: Traffic
    at: datetime  # the departure
    since: datetime | None = None  # the vehicle may have left as early as this
    track: Track | None = None
    preferences: Preferences = field(default_factory=Preferences)
    elapsed_s: float = 0  # on earlier legs
    u_turn_s: float = U_TURN_S  # what turning round at the origin must save

    @classmethod
    def live(cls, journey: Journey, now: datetime) -> "Planner":
        """A planner for a journey under the present traffic."""
        return cls(journey, LiveTraffic(), journey.departure(now))

    @classmethod
    def of(cls, trip: Trip, now: datetime, traffic: Traffic | None = None) -> "Planner":
        """A planner that starts from where the trip's vehicle is."""
        traffic = traffic or LiveTraffic()
        return cls(
            trip.journey, traffic, trip.journey.departure(now), trip.earliest_departure(now), trip.track
        )

    @property
    def restrictions(self) -> Restrictions:
        """The restrictions of the events that are in force between the ends at the departure."""
        self.read_traffic()
        return self.traffic.restrictions(self.journey.vehicle, self.at)

    def routes(self) -> tuple[Route, ...]:
        """Up to three alternatives, best first. A journey with stops has one."""
        return self.plan()[0]

    def plan(self) -> tuple[tuple[Route, ...], bool]:
        """The routes, and whether any event or ban affected the search."""
        journey = self.journey
        if journey.stops:
            route, is_affected = self._leg_by_leg(Planner.plan)
            return (route,), is_affected
        straight_m = distance_m(journey.origin.position, journey.destination.position)
        horizon = horizon_for(straight_m, journey.vehicle, self.elapsed_s)
        self.read_traffic()
        routes, shown = self._search(horizon)
        longer = _horizon(self.elapsed_s + routes[0].travel_s)
        if longer > horizon and self._lasting(longer) != self._lasting(horizon):
            routes, shown = min((routes, shown), self._search(longer), key=lambda found: found[0][0].rank)
        if not any(impact.delay_s for route in routes for impact in route.impacts):
            return routes, bool(shown)
        return round_delays(routes, lambda ids: self._avoiding(ids)._search(horizon)[0]), True

    def _avoiding(self, event_ids: Iterable[str]) -> "Planner":
        avoided = joined([self.preferences.avoided, *map(self.traffic.as_closed, sorted(event_ids))])
        return replace(self, preferences=replace(self.preferences, avoided=avoided))

    def _leg_by_leg(self, plan: Callable[["Planner"], tuple[Sequence[Route], bool]]) -> tuple[Route, bool]:
        journey, legs, is_affected, planner = self.journey, [], False, self
        places = *journey.stops, journey.destination
        names = "origin", *(f"waypoint[{number}]" for number in range(len(journey.stops))), "destination"
        arrivals = self.preferences.arrivals or (Arrival(),) * len(places)
        for number, (place, arrival) in enumerate(zip(places, arrivals, strict=True)):
            planner = replace(
                planner,
                journey=replace(planner.journey, destination=place, stops=()),
                preferences=replace(self.preferences, routes=1, arrivals=(arrival,)),
            )
            try:
                (leg, *_), was_affected = plan(planner)
            except (NoPath, OffTheMap) as error:
                raise type(error)(names[number + (error.field == "destination")], error.reason) from None
            legs.append(leg)
            is_affected |= was_affected
            end, is_directed = leg.points[-1], arrival.u_turn_s and leg.length_m
            planner = replace(
                planner,
                journey=replace(journey, origin=TripPoint(end, street=place.street)),
                track=Track(end, heading_along(leg.points, leg.length_m), ()) if is_directed else None,
                elapsed_s=planner.elapsed_s + leg.travel_s + arrival.wait_s,
                u_turn_s=arrival.u_turn_s,
            )
        route = editing.through_stops(legs)
        return route if any(each.wait_s for each in arrivals) else self.timed(route), is_affected

    def read_traffic(self, lines: Sequence[Line] = ()) -> None:
        """Loads the traffic between the ends and along the lines. Other regions load as routes enter them."""
        origin, destination = self.journey.origin.position, self.journey.destination.position
        straight_m = distance_m(origin, destination)
        between = WGS84.npts(*origin, *destination, 1 + int(straight_m // _WIDEST_WAY_M))
        line = (origin, *(Position(*each) for each in between), destination)
        self.traffic.include([line, *lines], min(_WAY_SHARE * straight_m + _NARROWEST_WAY_M, _WIDEST_WAY_M))

    def _lasting(self, horizon: timedelta) -> Restrictions:
        return self.traffic.restrictions(self.journey.vehicle, self.at, horizon)

    def routes_on_empty_roads(self) -> tuple[Route, ...]:
        """The routes that we would choose without traffic, timed with it."""
        if self.journey.stops:
            return self._leg_by_leg(lambda leg: (leg.routes_on_empty_roads(), False))[:1]
        return best_first(map(self.timed, self._untimed({})))

    def timed(self, route: Route) -> Route:
        """The route with the events and bans that the vehicle will meet on it."""
        route = self._on_this_map(route)
        return self._timed(route, passing_times.spans_on(route, self.traffic, self.journey.vehicle))[0]

    def _timed(self, route: Route, spans: Sequence[Span]) -> tuple[Route, list[Span]]:
        departure = Departure(self.since or self.at, self.at, self.elapsed_s)
        return passing_times.timed(route, spans, self.journey.vehicle, departure)

    def _search(self, horizon: timedelta) -> tuple[tuple[Route, ...], Restrictions]:
        """The best routes, and the restrictions that the router was shown in the end."""
        best: tuple[Route, ...] = ()
        added: list[Restrictions] = []
        cache = SearchCache()
        for searches in range(1, _MOST_SEARCHES + 1):
            shown = joined([self._lasting(horizon), self.preferences.avoided, *added])
            found = self._untimed(shown, cache)
            spans = [passing_times.spans_on(route, self.traffic, self.journey.vehicle) for route in found]
            routes, met = zip(*map(self._timed, found, spans), strict=True)
            offered = best_first([route for route in routes if not route.closed] or routes)
            if not best or offered[0].rank <= best[0].rank:
                best = offered
            unseen = [span for span in met[0] if not self._is_shown(span, shown)]
            if not unseen or not self._are_significant(found[0], unseen):
                break
            more = [span for each in met for span in each if not self._is_shown(span, shown)]
            added.append(self._restrictions_of(more, passed=set(_places(spans[0])) - set(_places(met[0]))))
            if searches == _STEPWISE_SEARCHES:
                added.append(self._all_within(passing_times.with_margin(self.elapsed_s + best[0].travel_s)))
        return best, shown

    def _is_shown(self, span: Span, shown: Restrictions) -> bool:
        """Whether the router already knows of the span's restriction, or the span restricts nothing."""
        cause = span.cause
        if isinstance(cause, Ban):
            return _closing(cause) in shown.get(span.edge_id, ())
        cap_kmh = cause.report.speed_cap_kmh(self.journey.vehicle)
        if cap_kmh is None:
            return True
        caps = {(cap.start, cap.end, cap.speed_kmh) for cap in shown.get(span.edge_id, ())}
        on_edge = self.traffic.laid_on(span.edge_id)
        return all((*stretch[1:], cap_kmh) in caps for event, stretch in on_edge if event.id == cause.id)

    def _are_significant(self, untimed: Route, spans: Sequence[Span]) -> bool:
        """Whether the spans close the route, or delay it by more than a negligible time."""
        route = passing_times.with_impacts(untimed, spans, self.journey.vehicle)
        return route.closed or route.travel_s - route.free_flow_s > _NEGLIGIBLE_S

    def _restrictions_of(self, spans: Sequence[Span], passed: set[tuple[int, int]]) -> Restrictions:
        """The restrictions of the spans' causes, except on edges that the best route passes while free."""
        found: dict[int, tuple[Restriction, ...]] = {}
        for cause in {id(span.cause): span.cause for span in spans}.values():
            whole = (
                dict.fromkeys(cause.edge_ids, (_closing(cause),))
                if isinstance(cause, Ban)
                else self.traffic.restrictions_of(self.journey.vehicle, [cause.id])
            )
            for edge_id, caps in whole.items():
                if (id(cause), edge_id) not in passed:
                    found[edge_id] = found.get(edge_id, ()) + caps
        return found

    def _all_within(self, duration: timedelta) -> Restrictions:
        events, until = self.traffic.all_events(), self.at + duration
        ids = (event.id for event in events if event.report.validity.holds_between(self.at, until))
        return self.traffic.restrictions_of(self.journey.vehicle, ids)

    def _untimed(self, restrictions: Restrictions, cache: SearchCache | None = None) -> list[Route]:
        journey, track, road_map = self.journey, self.track, self.traffic.road_map
        at = self.at + timedelta(seconds=self.elapsed_s)
        router = road_map.router.with_usual(self.traffic.usual_speeds(at))
        paths = router.with_costing(self.preferences.costing).routes(
            track.position if track else journey.origin.position,
            journey.destination.position,
            journey.vehicle,
            restrictions,
            count=self.preferences.routes,
            streets=(journey.origin.street, journey.destination.street),
            moving=track.placement if track else None,
            u_turn_s=self.u_turn_s,
            arriving=self.preferences.arrivals[0].placement if self.preferences.arrivals else None,
            cache=cache,
        )
        usual = (self.traffic.at_usual_speeds(path, journey.vehicle, at) for path in paths)
        return [from_path(new_id(), path, road_map.version) for path in usual]

    def _on_this_map(self, route: Route) -> Route:
        road_map = self.traffic.road_map
        if route.map_version == road_map.version:
            return route
        path = road_map.router.retrace(route.points, self.journey.vehicle)
        passages = passages_of(path) if path else (Passage(OFF_MAP, 0, 1, route.length_m),)
        scale = route.length_m / (sum(passage.length_m for passage in passages) or 1)
        passages = tuple(passage._replace(length_m=passage.length_m * scale) for passage in passages)
        return replace(route, map_version=road_map.version, passages=passages)


def horizon_for(straight_m: float, vehicle: Vehicle, elapsed_s: float = 0) -> timedelta:
    """How far ahead to consider events: long enough for most trips over that straight distance."""
    return _horizon(elapsed_s + straight_m / _SLOW_MS.get(vehicle, _SLOW_MOTOR_MS))


def _horizon(travel_s: float) -> timedelta:
    """One of a few durations that is long enough, so that trips share their restrictions."""
    doublings = math.ceil(math.log2(max(timedelta(seconds=travel_s) / _SHORTEST_HORIZON, 1)))
    return _SHORTEST_HORIZON * (1 << doublings)


def _closing(ban: Ban) -> Restriction:
    return Restriction(0, 1, 0, after_edge=ban.after_edge)


def _places(spans: Iterable[Span]) -> Iterable[tuple[int, int]]:
    return ((id(span.cause), span.edge_id) for span in spans)


def round_delays(
    routes: tuple[Route, ...], avoiding: Callable[[frozenset[str]], tuple[Route, ...]]
) -> tuple[Route, ...]:
    """The routes of the search whose best is quickest. `avoiding` searches with those events closed."""
    best, order = routes, count()
    # Each set of events to close, after the least time that its route can take.
    queue: list[tuple[float, float, int, frozenset[str]]] = []
    tried: set[frozenset[str]] = set()

    def branch(closed: frozenset[str], found: tuple[Route, ...]) -> None:
        route = min(found, key=_without_delays_s)
        least_s, length_m = _without_delays_s(route), route.length_m
        for impact in sorted(route.impacts, key=lambda each: -each.delay_s):
            is_avoidable = (
                impact.start_m > passing_times.AT_AN_END_M
                and impact.end_m < length_m - passing_times.AT_AN_END_M
            )
            if impact.delay_s > _NEGLIGIBLE_S and is_avoidable and impact.event_id not in closed:
                heapq.heappush(queue, (least_s, -impact.delay_s, next(order), closed | {impact.event_id}))
            least_s += impact.delay_s  # routes that avoid this one have been queued

    branch(frozenset(), routes)
    while queue and len(tried) < _MOST_DELAY_SEARCHES and queue[0][0] < best[0].cost_s - _NEGLIGIBLE_S:
        if (closed := heapq.heappop(queue)[-1]) in tried:
            continue
        tried.add(closed)
        found = avoiding(closed)
        if found[0].closed <= routes[0].closed:
            branch(closed, found)
            best = _merged(found, best) if found[0].rank < best[0].rank else best
    return best


def _without_delays_s(route: Route) -> float:
    return route.cost_s - sum(impact.delay_s for impact in route.impacts)


def _merged(better: tuple[Route, ...], others: tuple[Route, ...]) -> tuple[Route, ...]:
    """The best of both lists, as many as the longer has, so that the delayed way can stay on offer."""
    more = (each for each in others if not any(map(each.same_roads, better)))
    return best_first((*better, *more))[: max(len(better), len(others))]
