"""Applies a vehicle's new position to its trip: it is further along its routes, or off them.

Each fix is evidence, counted in log likelihood, and none but a clear one decides alone. Only when the fixes
stray from all the routes are they matched to the map, which tells noise from a wrong turn.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import accumulate

from chalicelib import times
from chalicelib.geo.measure import WGS84, cut, distance_m
from chalicelib.geo.shape import Position
from chalicelib.maps.current import current_map
from chalicelib.maps.matching.fixes import (
    AGAINST_DEGREES,
    DISTINCT,
    Match,
    Observation,
    angle_between,
    heading_along,
    match_fixes,
)
from chalicelib.maps.roads import MAX_SNAP_M
from chalicelib.navigation import editing, following, stops
from chalicelib.navigation.following import Fit
from chalicelib.navigation.route import Route, without_missed_turnings
from chalicelib.navigation.track import LEAST_NOISE_M, Track, TrackPoint
from chalicelib.navigation.trip import Trip

ON_ROUTE_M = 30  # a fix this near a route never leaves it by distance alone
ARRIVED_M = 50

_CERTAIN = 10  # the evidence that it takes to leave a route
_MOST_PER_FIX = 8
_WORTH_MATCHING = 4
_FOR_A_HEADING = 4
_DOUBTED = 2  # the evidence against one of several routes that puts it second
_DIRECTED = 1  # the evidence for one direction over the other
_CLEAR_SIGMAS, _CLEAR_M = 5, 100  # a fix on another road this far off is a wrong turn by itself
_CLEAR_WITH_HEADING_M = 40
_NEW_ORIGIN_M = 200
_LONGER_STEP = 2  # times the straight distance between the latest fixes
_ASKEW_DEGREES = 70
_MATCHED_WITHIN_M = 2_000  # of the latest fix; earlier ones say nothing of its road


def started(trip: Trip, now: datetime) -> Trip:
    """The trip with its origin as a new start, which has a direction if the app gave a heading."""
    journey, trip = trip.journey, replace(trip, track=None, located_at=now)
    if journey.heading is None:
        return trip
    track = _standing_at(journey.origin.position, now, journey.accuracy_m, journey.heading)
    match = _match(trip, track.points)
    return (
        replace(trip, track=_placed(track, match))
        if match and _is_on_a_road(match, track.points[0])
        else trip
    )


def restarted(trip: Trip, now: datetime) -> Trip:
    """The trip `started` again, with its routes cut back if the origin lies on them."""
    trip, position = started(trip, now), trip.journey.origin.position
    return _rejoined(trip, position, trip.journey.heading, within_m=ON_ROUTE_M) or trip


def moved(
    trip: Trip, replan: Callable[[Trip], Trip], accuracy_m: float = 0, *, at: datetime | None = None
) -> Trip:
    """The trip after its vehicle has moved to the journey's origin, at time `at`.

    Its routes are cut back to there. If the vehicle has left them, `replan` gives new ones.
    """
    at, accuracy_m = at or times.now(), accuracy_m or trip.journey.accuracy_m or 0
    if not trip.journey.stops:
        return _moved(trip, replan, accuracy_m, at)
    further = _moved(trip, lambda lost: replan(stops.after_arrival(lost)), accuracy_m, at)
    if not further.routes or further.routes[0].uploaded:
        return stops.after_arrival(further)
    rest, elapsed_s = further.routes[0], (at - (trip.located_at or at)).total_seconds()
    before = next((route for route in trip.routes if route.id == rest.id), None)
    has_passed = before and len(stops.marks_m(rest)) < min(
        len(stops.marks_m(before)), len(trip.journey.stops)
    )
    if before and has_passed and _misses_a_loop(trip, before, before.length_m - rest.length_m, elapsed_s):
        return with_uploads_of(further, replan(further)) if trip.journey.calculate_route else further
    return stops.after_progress(further)


def _misses_a_loop(trip: Trip, route: Route, along_m: float, elapsed_s: float) -> bool:
    """Whether the vehicle skipped a loop of the route.

    Buffered fixes come with no time between them, so their spacing also counts as time to drive it.
    """
    step_m = (trip.track and trip.track.longest_step_m()) or 0
    return along_m > _LONGER_STEP * step_m and following.skips_a_loop(route, along_m, elapsed_s)


def _moved(trip: Trip, replan: Callable[[Trip], Trip], accuracy_m: float, at: datetime) -> Trip:
    if not trip.routes:
        return replan(started(trip, at)) if trip.journey.calculate_route else started(trip, at)
    before = trip.track or _standing_at(trip.routes[0].points[0], trip.located_at or at, accuracy_m)
    fix = TrackPoint(trip.journey.origin.position, round(at.timestamp(), 1), before.sigma_m(accuracy_m))
    fix = fix._replace(heading=_credible(trip.journey.heading, before.points[-1], fix))
    fits = [following.fit(route, before, fix, accuracy_m) for route in trip.routes]
    nearest = min(
        fits, key=lambda fit: (fit.against, fit.off_m) if _fits(fit, fix) else (True, math.inf, fit.off_m)
    )
    fix = fix._replace(off_m=round(nearest.off_m, 1), believed=_fits(nearest, fix) and not nearest.waiting)

    evidence = (
        _evidence(nearest.off_m, fix.sigma_m * math.sqrt(2), fix.sigma_m) + _FOR_A_HEADING * nearest.against
    )
    track = replace(
        before.with_point(fix), suspicion=round(min(max(before.suspicion + evidence, 0), 2 * _CERTAIN), 2)
    )
    if accuracy_m <= following.COARSE_M:
        track = track.with_noise_learnt()
    trip = replace(trip, track=track, located_at=at)

    is_astray = nearest.against or nearest.off_m > max(ON_ROUTE_M, 1.5 * fix.sigma_m)
    is_suspect = trip.journey.calculate_route and is_astray and track.suspicion >= _WORTH_MATCHING
    if is_suspect and (elsewhere := _elsewhere(trip, before, track, nearest)):
        return _from_there(replace(trip, track=elsewhere), elsewhere, replan)
    if not fix.believed:
        return trip
    further = _advanced(trip, track, fits)
    has_carried_on = trip.routes[0].u_turn and further.routes[0].id != trip.routes[0].id
    if has_carried_on and trip.journey.calculate_route:  # turning round may still be worth it
        return with_uploads_of(further, replan(further))
    return further


def has_arrived(trip: Trip) -> bool:
    left_m = distance_m(trip.journey.origin.position, trip.journey.destination.position)
    left_m = min((route.length_m for route in trip.routes if not route.left), default=left_m)
    return left_m <= ARRIVED_M and not trip.journey.stops


def _standing_at(
    position: Position, at: datetime, accuracy_m: float | None, heading: float | None = None
) -> Track:
    track = Track(position, None, ())
    return track.with_point(
        TrackPoint(position, round(at.timestamp(), 1), track.sigma_m(accuracy_m), heading)
    )


def _credible(heading: float | None, last: TrackPoint, fix: TrackPoint) -> float | None:
    """The heading, or None if it is a repeat of the last one and disagrees with the movement.

    An app that puts a new position into the trip as it read it repeats the old heading.
    """
    bearing, _, moved_m = WGS84.inv(*last.position, *fix.position)
    if heading is None or heading != last.heading or moved_m < 3 * fix.sigma_m:
        return heading
    return heading if angle_between(bearing, heading) <= AGAINST_DEGREES / 2 else None


def _fits(fit: Fit, fix: TrackPoint) -> bool:
    return fit.off_m <= max(3 * fix.sigma_m, ON_ROUTE_M)


def _clear_m(fix: TrackPoint) -> float:
    return max(_CLEAR_SIGMAS * fix.sigma_m, _CLEAR_M if fix.heading is None else _CLEAR_WITH_HEADING_M)


def _evidence(off_m: float, rather_m: float, sigma_m: float) -> float:
    """The log likelihood in favour of a place `rather_m` from a fix, over one `off_m` from it."""
    return min(max((off_m**2 - rather_m**2) / (2 * sigma_m**2), -_MOST_PER_FIX), _MOST_PER_FIX)


def _advanced(trip: Trip, track: Track, fits: Sequence[Fit]) -> Trip:
    """The trip with its routes cut back. Alternatives whose turning has been passed go, unless uploaded."""
    fix, least_m = track.points[-1], min(fit.off_m for fit in fits)
    judged = [(_judged(route, fit, fix, least_m), fit) for route, fit in zip(trip.routes, fits, strict=True)]
    followed, its_fit = min(
        judged, key=lambda pair: (pair[0].doubt >= _DOUBTED, pair[0].doubt * (pair[0].doubt >= _DOUBTED))
    )
    routes: list[Route] = []
    for route, fit in judged:
        is_passed = followed is judged[0][0] and route.doubt >= _DOUBTED and fit.off_m > ON_ROUTE_M
        if route is followed or not (route.doubt >= _CERTAIN or (is_passed and its_fit.travelled_m)):
            rest = replace(editing.beyond(route, fit.travelled_m), left=False)
            has_merged = not rest.uploaded and any(not r.uploaded and rest.same_roads(r) for r in routes)
            routes += [] if has_merged else [rest]
        elif route.uploaded:
            routes.append(replace(route, left=True, doubt=0))
    if its_fit.travelled_m:
        position = cut(followed.points, 0, its_fit.travelled_m)[-1]
        track = replace(track, position=position, heading=heading_along(followed.points, its_fit.travelled_m))
    kept = without_missed_turnings(routes) if routes[0].id == followed.id else routes
    return _with_routes(replace(trip, track=track), kept)


def _judged(route: Route, fit: Fit, fix: TrackPoint, least_m: float) -> Route:
    """The route with its `doubt` updated for this fix."""
    if fit.off_m > _clear_m(fix) or (route.left and (fit.against or fit.off_m > least_m + fix.sigma_m)):
        return replace(route, doubt=_CERTAIN)
    evidence = _evidence(fit.off_m, least_m, fix.sigma_m) - (1 if fit.off_m <= least_m + 1 else 0.25)
    return replace(route, doubt=round(max(route.doubt + evidence, 0), 2))


def _with_routes(trip: Trip, routes: Sequence[Route]) -> Trip:
    further = trip.with_routes(routes)
    return replace(further, reconsider=trip.reconsider or further.routes[0].id != trip.routes[0].id)


def _elsewhere(trip: Trip, before: Track, track: Track, nearest: Fit) -> Track | None:
    """The track at the place off the routes where the vehicle is, once that is known."""
    fix, last = track.points[-1], before.points[-1]
    is_confirmed = not last.believed and not fix.believed and _could_reach(before, last, fix)
    is_first = len(before.points) == 1
    points = [each for each in track.points if distance_m(each.position, fix.position) <= _MATCHED_WITHIN_M]
    match = _match(trip, points)
    if match and _defies_heading(match, fix) and (alone := _match(trip, [fix])):
        # Then an earlier fix has misled.
        points, match = ([fix], alone) if not _defies_heading(alone, fix) else (points, match)
    if match is None or not _is_on_a_road(match, fix):
        if fix.off_m > MAX_SNAP_M:
            current_map().router.check_near_a_road(fix.position, trip.journey.vehicle, "origin")
        is_far = min(fix.off_m, last.off_m) > _clear_m(fix)
        if not ((is_first and fix.off_m > _NEW_ORIGIN_M) or (is_confirmed and is_far)):
            return None
        # In a yard, or on a road that no way leads to from the earlier fixes.
        alone = _match(trip, [last, fix] if is_confirmed else [fix])
        return (
            _placed(track, alone) if alone and _is_on_a_road(alone, fix) else _at(track, fix.position, None)
        )

    if nearest.against and before.heading is None:
        return _placed(track, match)
    is_distinct = match.margin >= DISTINCT and not (
        match.at_fork and _rejoined(trip, match.spot.position, match.placement.heading)
    )
    is_clear = fix.off_m > _clear_m(fix) and (is_confirmed or _is_plausible(before, fix, match))
    is_as_sure_as_can_be = is_confirmed and match.noise_m <= LEAST_NOISE_M
    if is_clear and (is_distinct or is_first or is_as_sure_as_can_be or last.off_m > 1.5 * _CLEAR_M):
        return _placed(track, match)
    gains = (
        _evidence(point.off_m, apart_m, _sigma_m(point, match))
        for point, apart_m in zip(reversed(points), reversed(match.apart_m), strict=True)
        if apart_m is not None
    )
    is_certain = (
        max(accumulate(gains)) + _FOR_A_HEADING * nearest.against * (fix.off_m > fix.sigma_m) >= _CERTAIN
    )
    is_distinct = is_distinct or (before.suspicion >= 2 * _CERTAIN and not match.at_fork)
    return _placed(track, match) if is_certain and is_distinct and not _is_catching_up(track, match) else None


def _sigma_m(point: TrackPoint, match: Match) -> float:
    """A fix's noise, in the light of how well all of them fit the roads."""
    shown_m = 1.2 * match.noise_m
    return max(shown_m, math.sqrt((point.sigma_m**2 + 2 * shown_m**2) / 3), LEAST_NOISE_M)


def _match(trip: Trip, points: Sequence[TrackPoint]) -> Match | None:
    observed = [Observation(point.position, point.sigma_m, point.heading) for point in points]
    return match_fixes(current_map().router.road_index, trip.journey.vehicle, observed)


def _defies_heading(match: Match, fix: TrackPoint) -> bool:
    return fix.heading is not None and angle_between(match.placement.heading, fix.heading) > _ASKEW_DEGREES


def _is_on_a_road(match: Match, fix: TrackPoint) -> bool:
    return (match.apart_m[-1] or 0) <= 2.5 * fix.sigma_m


def _could_reach(track: Track, start: TrackPoint, end: TrackPoint, driven_m: float | None = None) -> bool:
    """Whether the vehicle can have got from one fix to the other, by the clock or the fixes' spacing."""
    reach_m, step_m = track.reach_m(end.time_s), track.longest_step_m()
    if reach_m == math.inf and step_m is not None:
        reach_m = 3 * step_m + _NEW_ORIGIN_M + 20 * (end.time_s - start.time_s)
    return (driven_m or distance_m(start.position, end.position)) <= reach_m + 3 * end.sigma_m


def _is_plausible(track: Track, fix: TrackPoint, match: Match) -> bool:
    """Whether the vehicle can have driven to the fix. A stray one on the next street is a long way round."""
    last = track.last_believed
    if _defies_heading(match, fix) and not match.at_fork:
        return False
    if len(track.points) == 1 and fix.off_m > _NEW_ORIGIN_M:
        return True
    straight_m = distance_m(last.position, fix.position)
    if straight_m > _MATCHED_WITHIN_M:
        return _could_reach(track, last, fix)
    is_direct = match.driven_m is not None and match.driven_m <= 2 * straight_m + _CLEAR_M
    return is_direct and _could_reach(track, last, fix, match.driven_m)


def _is_catching_up(track: Track, match: Match) -> bool:
    """Whether the vehicle is just short of its routes' start, and facing it."""
    position, heading = match.placement
    bearing, _, short_m = WGS84.inv(*position, *track.position)
    return short_m <= 4 * track.points[-1].sigma_m and angle_between(bearing, heading) < 45


def _placed(track: Track, match: Match) -> Track:
    position, heading = match.placement
    return _at(track, position, heading if match.direction_margin >= _DIRECTED else None)


def _at(track: Track, position: Position, heading: float | None) -> Track:
    """The track moved to a new place. Its fixes no longer count as evidence, and only help later matching."""
    points = tuple(point._replace(off_m=0, believed=True) for point in track.points)
    return replace(track, position=position, heading=heading, points=points, suspicion=0)


def _from_there(trip: Trip, track: Track, replan: Callable[[Trip], Trip]) -> Trip:
    if on_a_route := _rejoined(trip, track.position, track.heading):
        return on_a_route
    fresh = replan(trip)
    # A vehicle in a yard or car park is off every road, but may well be beside its route.
    beside = track.heading is None and fresh.routes and _rejoined(trip, fresh.routes[0].points[0], None)
    return beside or with_uploads_of(trip, fresh, left=True)


def with_uploads_of(trip: Trip, fresh: Trip, *, left: bool = False) -> Trip:
    """`fresh`, with the uploaded routes of `trip` added. With `left`, they are marked as left."""
    uploads = (replace(route, left=left or route.left) for route in trip.routes if route.uploaded)
    return fresh.with_routes((*fresh.routes, *uploads))


def _rejoined(trip: Trip, position: Position, heading: float | None, within_m: float = 2) -> Trip | None:
    """The trip from a place on the roads, if that lies on any of its routes."""
    routes, is_on_one = [], False
    for route in trip.routes:
        along_m = editing.progress_m(route, position, within_m)
        if along_m is not None and heading is not None:
            along_m = along_m if angle_between(heading_along(route.points, along_m), heading) < 60 else None
        if along_m is not None:
            is_kept_whole = route.uploaded and following.skips_a_loop(route, along_m, 0)
            routes.append(
                replace(editing.beyond(route, 0 if is_kept_whole else along_m), left=False, doubt=0)
            )
            is_on_one = True
        elif route.uploaded:
            routes.append(replace(route, left=True))
    return _with_routes(trip, routes) if is_on_one else None
