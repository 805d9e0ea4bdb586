"""Matrices, isochrones and the order of stops, under live traffic.

The engine knows one state of the roads. So a matrix is searched under the events that last throughout, and
again with those that come or go meanwhile. Where the two differ, the time of passing matters, and the planner
is asked for that pair.
"""

import random
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import accumulate, combinations, pairwise, product
from typing import NamedTuple

import numpy as np
import shapely

from chalicelib.geo.shape import Bounds, Line, Position
from chalicelib.maps.costing import COSTINGS, Access
from chalicelib.maps.ends import end_snaps
from chalicelib.maps.engine import Json
from chalicelib.maps.layers import joined
from chalicelib.maps.matrix import AreaSearch, Matrix, widest_m
from chalicelib.maps.nearby import padded
from chalicelib.maps.roads import MAX_UNPRUNED_M, NoPath, OffTheMap, Restriction, Restrictions, Vehicle
from chalicelib.maps.snapping import Snap
from chalicelib.navigation import planning
from chalicelib.navigation.queries import Location, PastLimit, Profile
from chalicelib.navigation.trip import TripPoint

MAX_PLACES = 101  # sources and targets together
MAX_SPAN_M = 400_000  # from a source to a target, in a straight line
MAX_PLACE_KM = 3_000  # the number of places times that distance
MAX_REMOTE_CELLS = 100
MAX_CONTOURS, MAX_CONTOUR_MINUTES, MAX_CONTOUR_KM = 4, 60, 60

_PAIRS_S = 12  # from the start of a matrix, after which no more pairs are planned
_UNREACHABLE_S = 1e7
_LEAST_MARGIN_M, _MARGIN_SHARE, _MOST_MARGIN_M = 3_000, 0.5, 25_000  # round the places, for detours
_UNMOTORISED_SHARE = 0.25  # of the limits on distance
_FASTEST_M_A_MINUTE = {Vehicle.PEDESTRIAN: 420, Vehicle.BICYCLE: 1_000}
_FASTEST_MOTOR_M_A_MINUTE = 2_200

type Costs = Sequence[Sequence[float]]

_RESTARTS = 60
_GAIN = 1e-6


class TravelTimes(NamedTuple):
    """A matrix, with the places on the roads that it was measured between."""

    matrix: Matrix
    sources: list[Snap]
    targets: list[Snap]


def matrix(
    sources: Sequence[Location], targets: Sequence[Location], profile: Profile, warnings: list[str]
) -> TravelTimes:
    """The times and distances from each source to each target. Raises PastLimit or OffTheMap."""
    deadline_s, at = time.monotonic() + _PAIRS_S, _departure(profile, warnings)
    span_m = _checked_span_m(sources, targets, profile)
    starts = [_snaps(each, profile, "origin") for each in sources]
    ends = [_snaps(each, profile, "destination") for each in targets]
    margin_m = min(max(_MARGIN_SHARE * span_m, _LEAST_MARGIN_M), _MOST_MARGIN_M)
    box = padded(_bounds(tuple(each.position for each in (*sources, *targets))), margin_m)
    least, most = _traffic(profile, box, at, planning.horizon_for(span_m, profile.vehicle), box)

    found = _joined_up(_search(profile, at, least), starts, ends)
    if (most or profile.traffic.usual_speeds(at)) and not profile.router.engine.has_traffic:
        if len(sources) * len(targets) > MAX_REMOTE_CELLS:
            raise PastLimit("targets", f"with a remote router, a matrix may have {MAX_REMOTE_CELLS} cells")
        unsettled = np.ones_like(found.matrix.seconds, bool)
    elif most is not least:
        worst = _joined_up(_search(profile, at, most), starts, ends).matrix
        unsettled = ~np.isclose(worst.seconds, found.matrix.seconds, rtol=0.005, atol=1)
        for own, other in zip(found.matrix, worst, strict=True):
            np.copyto(own, other, where=np.isfinite(other))
    else:
        unsettled = np.zeros_like(found.matrix.seconds, bool)
    for done, (row, column) in enumerate(pairs := np.argwhere(unsettled).tolist()):
        if time.monotonic() > deadline_s:
            warnings.append(f"{len(pairs) - done} cells are estimates, as there was no time to route each")
            break
        cell = _planned(sources[row], targets[column], profile, at)
        found.matrix.seconds[row, column], found.matrix.metres[row, column] = cell
    if least and span_m >= MAX_UNPRUNED_M:
        warnings.append(
            f"With places over {MAX_UNPRUNED_M // 1000} km apart, detours keep to larger "
            "roads far from both ends, so a route may be quicker than its cell"
        )
    warnings += profile.size_remarks()
    return found


def in_best_order(locations: Sequence[Location], profile: Profile, warnings: list[str]) -> list[int]:
    """The numbers of the locations in their quickest order. The first and last stay where they are."""
    if len(locations) < 4:
        return list(range(len(locations)))
    timed = matrix(locations, locations, replace(profile, is_arrival=False), warnings)
    return best_order(np.minimum(timed.matrix.seconds, _UNREACHABLE_S).tolist())


def isochrone(centre: Location, profile: Profile, options: Json, warnings: list[str]) -> Json:
    """Valhalla's isochrones round a place. `options` are those of its request, with the `contours`."""
    at, choices = _departure(profile, warnings), _snaps(centre, profile, "origin")
    minutes, km = (max(each.get(name, 0) for each in options["contours"]) for name in ("time", "distance"))
    reach_m = max(minutes * _FASTEST_M_A_MINUTE.get(profile.vehicle, _FASTEST_MOTOR_M_A_MINUTE), 1000 * km)
    box = padded(Bounds(*centre.position, *centre.position), reach_m)
    lasting = timedelta(minutes=minutes) or planning.horizon_for(reach_m, profile.vehicle)

    def search(restrictions: Restrictions) -> Json:
        try:
            return _search(profile, at, restrictions).isochrone(choices[-1], options)
        except NoPath as error:
            raise NoPath(centre.field, error.reason) from None

    least, _ = _traffic(profile, box, at, lasting, None)
    answer = search(least)
    warnings += profile.size_remarks()
    reached = shapely.union_all(
        [shapely.geometry.shape(each["geometry"]).envelope for each in answer["features"]]
    )
    ban_box = None if reached.is_empty else Bounds(*reached.bounds)
    least, most = _traffic(profile, box, at, lasting, ban_box, slow_as_closed=False)
    if (most or profile.traffic.usual_speeds(at)) and not profile.router.engine.has_traffic:
        warnings.append("With a remote router, isochrones take no account of traffic")
    elif most is not least and (smaller := search(most)) != answer:
        warnings.append("Events and road rules that hold for only part of the time count for all of it")
        if any(event.report.delay_to_s(profile.vehicle) for event in profile.traffic.all_events()):
            warnings.append(
                "A stated delay counts as a low speed, so a long one on a short road counts in part"
            )
        return smaller
    return answer


def is_on_the_map(position: Position, profile: Profile) -> bool:
    with suppress(OffTheMap):
        profile.router.check_near_a_road(position, profile.vehicle, "origin")
        return True
    return False


def limits_m(vehicle: Vehicle) -> tuple[float, float]:
    """A matrix's limits: on its longest straight line, and on that times the number of places."""
    share = 1 if COSTINGS[vehicle].access & Access.MOTOR else _UNMOTORISED_SHARE
    return share * MAX_SPAN_M, share * 1000 * MAX_PLACE_KM


def _search(profile: Profile, at: datetime, restrictions: Restrictions) -> AreaSearch:
    is_motor = COSTINGS[profile.vehicle].access & Access.MOTOR
    usual = profile.traffic.usual_speeds(at) if is_motor else []
    return AreaSearch(profile.router.with_usual(usual), profile.vehicle, restrictions)


def _departure(profile: Profile, warnings: list[str]) -> datetime:
    if profile.is_arrival:
        warnings.append("The time of arrival is taken as the time of departure")
    return profile.departure(warnings)


def _checked_span_m(sources: Sequence[Location], targets: Sequence[Location], profile: Profile) -> float:
    count = len(sources) + len(targets)
    if count > MAX_PLACES:
        raise PastLimit("sources", f"with the targets they are {count} places; the limit is {MAX_PLACES}")
    span_m = widest_m(*(tuple(each.position for each in side) for side in (sources, targets)))
    longest_m, total_m = limits_m(profile.vehicle)
    if span_m > (most_m := min(longest_m, total_m / count)):
        for each in (*sources, *targets):  # swapped axes are the likelier cause
            profile.router.check_near_a_road(each.position, profile.vehicle, each.field)
        reason = f"lie up to {span_m / 1000:,.0f} km from the targets; for {count} places the limit is "
        raise PastLimit("sources", f"{reason}{most_m / 1000:,.0f} km")
    return span_m


def _snaps(location: Location, profile: Profile, end: str) -> list[Snap]:
    router = profile.router
    try:
        found = end_snaps(
            router.engine, router.road_index, location.position, profile.vehicle, end, location.street
        )
    except OffTheMap as error:
        raise OffTheMap(location.field, error.reason) from None
    location.check_reach(found[0].position)
    return found


def _joined_up(search: AreaSearch, starts: list[list[Snap]], ends: list[list[Snap]]) -> TravelTimes:
    """The matrix between the places. As in a route, each takes its next road if its first does not join."""
    every = search.matrix(*([snap for each in side for snap in each] for side in (starts, ends)))
    rows, columns = (np.cumsum([0, *map(len, side)]).tolist() for side in (starts, ends))
    found = Matrix(*np.full((2, len(starts), len(ends)), np.inf))
    for row, column in np.ndindex(found.seconds.shape):
        choices = product(range(*rows[row : row + 2]), range(*columns[column : column + 2]))
        if cell := next((each for each in choices if every.seconds[each] < np.inf), None):
            found.seconds[row, column], found.metres[row, column] = every.seconds[cell], every.metres[cell]

    def most_joined(side: list[list[Snap]], firsts: list[int], axis: int) -> list[Snap]:
        counts = np.isfinite(every.seconds).sum(axis)
        return [each[np.argmax(counts[at : at + len(each)])] for each, at in zip(side, firsts, strict=False)]

    return TravelTimes(found, most_joined(starts, rows, 1), most_joined(ends, columns, 0))


def _traffic(
    profile: Profile,
    box: Bounds,
    at: datetime,
    lasting: timedelta,
    ban_box: Bounds | None,
    *,
    slow_as_closed: bool = True,
) -> tuple[Restrictions, Restrictions]:
    """The restrictions that hold throughout that time, and those that hold at any of it.

    If they are the same, they are the same object.
    """
    traffic, vehicle, until = profile.traffic, profile.vehicle, at + lasting
    traffic.include([(Position(box.west, box.south), Position(box.east, box.north))])
    least = joined([traffic.restrictions(vehicle, at, lasting), profile.preferences.avoided])
    passing = [
        event.id
        for event in traffic.all_events()
        if (validity := event.report.validity).holds_between(at, until)
        and not validity.holds_throughout(at, until)
    ]
    more = dict(traffic.restrictions_of(vehicle, passing))
    for ban in profile.router.road_index.bans_in(ban_box, vehicle) if ban_box else ():
        for edge_id in ban.edge_ids if ban.holds_between(at, until) else ():
            more[edge_id] = (*more.get(edge_id, ()), Restriction(0, 1, 0, after_edge=ban.after_edge))
    # The engine knows no stated delays. As closures, they show which pairs need the planner.
    for event in traffic.all_events():
        if (delay_s := event.report.delay_to_s(vehicle)) and event.report.validity.holds_between(at, until):
            caps = traffic.as_closed(event.id)
            if not slow_as_closed and delay_s < lasting.total_seconds():
                caps = _as_speeds(profile, caps, delay_s)
            more |= {edge_id: more.get(edge_id, ()) + each for edge_id, each in caps.items()}
    if slow_as_closed and not COSTINGS[vehicle].access & Access.MOTOR:
        # The engine slows no walker or cyclist, so this finds the pairs whose way has something that would.
        top_kmh = COSTINGS[vehicle].top_speed_kmh
        edges = (*least.items(), *more.items())
        slow = [edge_id for edge_id, caps in edges if any(0 < cap.speed_kmh < top_kmh for cap in caps)]
        more |= dict.fromkeys(slow, (Restriction(0, 1, 0),))
    return least, joined([least, more]) if more else least


def _as_speeds(profile: Profile, closed: Restrictions, delay_s: float) -> Restrictions:
    """Speeds over an event's roads that lose about that time. A point slows its whole edge."""
    found = {}
    for edge_id, edge in profile.router.road_index.edges(closed).items():
        first, *_ = caps = closed[edge_id]
        extent_m = max(first.extent_m or edge.length_m, 1)
        speed_kmh = 3.6 / (3.6 / max(edge.speed_kmh, 1) + delay_s / extent_m)
        parts = (cap[:2] if cap.start < cap.end else (0.0, 1.0) for cap in caps)
        found[edge_id] = tuple(Restriction(start, end, speed_kmh, extent_m) for start, end in parts)
    return found


def _planned(source: Location, target: Location, profile: Profile, at: datetime) -> tuple[float, float]:
    places = [TripPoint(each.position, street=each.street) for each in (source, target)]
    try:
        route = profile.planner(places, at).routes()[0]
    except NoPath:
        return np.inf, np.inf
    return (np.inf, np.inf) if route.closed else (route.travel_s, route.length_m)


def _bounds(points: Line) -> Bounds:
    lons, lats = zip(*points, strict=True)
    return Bounds(min(lons), min(lats), max(lons), max(lats))


def best_order(seconds: Costs) -> list[int]:
    """The numbers of the places in their quickest order, by a seeded iterated local search.

    The first and last stay where they are. Travel times need not be the same both ways.
    """
    best, chance = _improved(list(range(len(seconds))), seconds), random.Random(0)
    for _ in range(_RESTARTS if len(best) > 4 else 0):
        start, end = sorted(chance.sample(range(1, len(best)), 2))
        shaken = [*best[:start], *chance.sample(best[start:end], end - start), *best[end:]]
        best = min(best, _improved(shaken, seconds), key=lambda order: sum(_steps(order, seconds)))
    return best


def _improved(order: list[int], seconds: Costs) -> list[int]:
    while better := next(_improvements(order, seconds), None):
        order = better
    return order


def _improvements(order: list[int], seconds: Costs) -> Iterator[list[int]]:
    """Orders that are quicker for one run of stops being reversed, or swapped with the next run."""
    forward = list(accumulate(steps := _steps(order, seconds), initial=0))
    backward = list(accumulate(_steps(order[::-1], seconds)[::-1], initial=0))
    for a, b in combinations(range(len(steps)), 2):
        turned = (
            seconds[order[a]][order[b]] + backward[b] - backward[a + 1] + seconds[order[a + 1]][order[b + 1]]
        )
        if turned < forward[b + 1] - forward[a] - _GAIN:
            yield [*order[: a + 1], *order[b:a:-1], *order[b + 1 :]]
    for a, b, c in combinations(range(len(steps)), 3):
        swapped = sum(seconds[order[one]][order[other + 1]] for one, other in ((a, b), (c, a), (b, c)))
        if swapped < steps[a] + steps[b] + steps[c] - _GAIN:
            yield [*order[: a + 1], *order[b + 1 : c + 1], *order[a + 1 : b + 1], *order[c + 1 :]]


def _steps(order: list[int], seconds: Costs) -> list[float]:
    return [seconds[start][end] for start, end in pairwise(order)]
