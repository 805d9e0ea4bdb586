"""Finds where along one route a fix puts the vehicle."""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from chalicelib.geo.measure import Flags, Floats, LocalPlane, distance_m, offsets_m, to_array
from chalicelib.geo.shape import Position
from chalicelib.maps.matching.fixes import AGAINST_DEGREES
from chalicelib.navigation.route import Route
from chalicelib.navigation.track import Track, TrackPoint

COARSE_M = 50  # with a worse accuracy, the vehicle may not have come as far as its fix says

_NEAR_SIGMAS, _LEAST_NEAR_M = 3, 40  # the first pass of the route that is this near is the one meant
_RIVAL_SIGMAS, _LEAST_RIVAL_M = 5, 100  # and one this near is left only on a second fix
_STEP_SIGMAS, _LEAST_STEP_M = 3.5, 25  # a shorter move is jitter, unless the latest fixes agree on it
_LEAST_CREEP_M = 5
_DUE_TIMES = 1.5  # a vehicle may be this much faster than its route
_PACE_SHARE = 0.35  # the standard deviation of the time that a vehicle takes, as a share of its route's
_LIKELIER = 1.5  # in squared standard deviations
_LEAP_M, _LEAP_STEPS, _LEAP_MS = 1_000, 5, 60
_LOOP_M = 200  # a loop this long in an uploaded route is there on purpose
_LOOP_TIME_SHARE = 0.6
_LOOP_GIVEN_UP_M = 1_000


class Fit(NamedTuple):
    """How one fix lies relative to one route."""

    off_m: float  # how far the fix is from where the vehicle can be on the route
    along_m: float  # where that is
    travelled_m: float  # how much of the route is surely behind the vehicle
    behind: bool = False  # the fix lies before the route's start
    against: bool = False  # its heading is against the route's
    waiting: bool = False  # it lies on a later pass, which needs a second fix


class Projection:
    """A position's nearest place on each straight piece of a route."""

    def __init__(self, route: Route, position: Position) -> None:
        self._plane = LocalPlane(position)
        metres = self._plane.to_metres(to_array(route.points))
        self._starts, self._spans = metres[:-1], np.diff(metres, axis=0)
        self.offsets_m = offsets_m(route.points)
        self.along_m, self.apart_m = self._project(np.zeros(2))

    def first_pass(self, among: Flags, within_m: float) -> int:
        """The nearest piece of the first pass among these."""
        is_first = self.along_m <= self.along_m[np.argmax(among)] + 1.5 * within_m
        return int(np.argmin(np.where(is_first & among, self.apart_m.round(1), np.inf)))

    def facing(self, heading: float) -> Flags:
        """Whether each piece of the route runs roughly in that heading."""
        bearings = np.degrees(np.arctan2(*self._spans.T))
        return np.asarray(np.abs((bearings - heading + 180) % 360 - 180) <= AGAINST_DEGREES)

    def along_before(self, position: Position, limit_m: float) -> float:
        """Where another position lies on the route's first part. Before the start, that is negative."""
        along_m, apart_m = self._project(self._plane.to_metres([position])[0])
        nearest = int(np.argmin(np.where(self.offsets_m[:-1] <= limit_m, apart_m, np.inf)))
        return float(along_m[nearest] or -apart_m[nearest])

    def _project(self, point: Floats) -> tuple[Floats, Floats]:
        starts, spans = self._starts - point, self._spans
        shares = np.clip(-np.sum(starts * spans, axis=1) / np.maximum(np.sum(spans**2, axis=1), 1e-12), 0, 1)
        along_m = self.offsets_m[:-1] + shares * np.diff(self.offsets_m)
        return along_m, np.hypot(*(starts + spans * shares[:, None]).T)


def fit(route: Route, track: Track, fix: TrackPoint, accuracy_m: float = 0) -> Fit:
    """Places a fix on the route. `track` is as it was before the fix."""
    seen = Projection(route, fix.position)
    near_m = max(_NEAR_SIGMAS * fix.sigma_m, _LEAST_NEAR_M)
    is_second = not track.points[-1].believed
    reach_m = math.inf if is_second else _reach_m(track, fix) + 3 * near_m
    apart_m = np.hypot(seen.apart_m, np.maximum(seen.along_m - reach_m, 0))
    near = apart_m <= max(near_m, apart_m.min())
    piece, against = seen.first_pass(near, near_m), False
    piece = _likelier_pass(route, seen, near, piece, track, fix)
    is_standing = track.heading is not None and distance_m(track.position, fix.position) <= near_m
    if fix.heading is not None and not is_standing:  # a standing device's heading is arbitrary
        facing = near & seen.facing(fix.heading)
        piece, against = (seen.first_pass(facing, near_m), False) if facing.any() else (piece, True)
    off_m, along_m = float(apart_m.min()), float(seen.along_m[piece])

    if along_m == 0 and off_m == apart_m[piece]:
        slack_m = fix.sigma_m if track.heading is not None else 0  # as noise may have cut off too much
        return Fit(max(off_m - slack_m, 0), 0, 0, behind=off_m > 0.5, against=against)
    if off_m > near_m:
        return Fit(off_m, along_m, 0, against=against)
    if route.uploaded and skips_a_loop(route, along_m, fix.time_s - track.points[-1].time_s):
        return Fit(off_m, along_m, 0)
    is_sure = (
        is_second or (fix.heading is not None and not is_standing) or _is_due(route, along_m, track, fix)
    )
    if not is_sure and _has_rival(seen, piece, fix.sigma_m):
        return Fit(off_m, along_m, 0, waiting=True)
    if accuracy_m > COARSE_M:
        return Fit(off_m, along_m, max(along_m - (accuracy_m - COARSE_M), 0))
    return Fit(
        off_m, along_m, _beyond_jitter(seen, along_m, track, fix._replace(off_m=off_m)), against=against
    )


def skips_a_loop(route: Route, along_m: float, elapsed_s: float) -> bool:
    """Whether the way there has a loop that the vehicle had no time for, and may still turn back to."""
    if along_m < _LOOP_M or elapsed_s >= _LOOP_TIME_SHARE * route.free_flow_s * along_m / route.length_m:
        return False
    start = Projection(route, route.points[0])
    returns_m: list[float] = start.along_m[(start.apart_m < 2) & (start.along_m > _LOOP_M)].tolist()
    first_passed_m: dict[Position, float] = {}
    for point, at_m in zip(route.points, start.offsets_m.tolist(), strict=True):
        if at_m - first_passed_m.setdefault(point, at_m) > _LOOP_M:
            returns_m.append(at_m)
    return any(0 <= along_m + 2 - at_m <= _LOOP_GIVEN_UP_M for at_m in returns_m)


def _reach_m(track: Track, fix: TrackPoint) -> float:
    """How far the vehicle can have gone: by the clock or, failing that, by the earlier fixes' spacing."""
    reach_m, step_m = track.reach_m(fix.time_s), track.longest_step_m()
    if reach_m < math.inf or step_m is None:
        return reach_m
    return _LEAP_M + _LEAP_STEPS * step_m + _LEAP_MS * (fix.time_s - track.last_believed.time_s)


def _likelier_pass(
    route: Route, seen: Projection, near: Flags, first: int, track: Track, fix: TrackPoint
) -> int:
    """The first pass, unless both the fix and the clock point to a later one, as above a hairpin."""
    elapsed_s = fix.time_s - track.points[-1].time_s
    if not _was_moving(track, fix) or seen.apart_m[first] - seen.apart_m[near].min() < fix.sigma_m / 2:
        return first
    early_s = _seconds_to(route, seen.along_m) - elapsed_s
    misfit = (seen.apart_m / fix.sigma_m) ** 2 + (early_s / (_PACE_SHARE * elapsed_s + 1)) ** 2
    best = int(np.argmin(np.where(near, misfit, np.inf)))
    is_nearer = seen.apart_m[best] < seen.apart_m[first] - fix.sigma_m / 2
    return best if is_nearer and misfit[best] < misfit[first] - _LIKELIER else first


def _is_due(route: Route, along_m: float, track: Track, fix: TrackPoint) -> bool:
    """Whether the vehicle was on the move, and has had about the time that it takes to get there."""
    elapsed_s = fix.time_s - track.points[-1].time_s
    return _was_moving(track, fix) and _seconds_to(route, np.array([along_m]))[0] <= _DUE_TIMES * elapsed_s


def _was_moving(track: Track, fix: TrackPoint) -> bool:
    *earlier, last = track.points
    return not earlier or distance_m(earlier[-1].position, last.position) > _NEAR_SIGMAS * fix.sigma_m


def _seconds_to(route: Route, along_m: Floats) -> Floats:
    parts = ((each.length_m, each.travel_s) for each in route.timings)
    ends_m, ends_s = np.cumsum([(0, 0), *parts], axis=0).T
    return np.asarray(np.interp(along_m, ends_m, ends_s))


def _has_rival(seen: Projection, piece: int, sigma_m: float) -> bool:
    """Whether the route comes near earlier, as below a hairpin or a bridge, and takes long from there."""
    rival_m = max(_RIVAL_SIGMAS * sigma_m, _LEAST_RIVAL_M)
    way_round_m = seen.along_m[piece] - seen.along_m
    return bool(np.any((seen.apart_m <= rival_m) & (way_round_m > 2 * seen.apart_m + rival_m)))


def _beyond_jitter(seen: Projection, along_m: float, track: Track, fix: TrackPoint) -> float:
    """How much of the route to count as travelled, allowing for noise.

    Cutting to every fix would let a standing vehicle creep forward, to the furthest of its fixes.
    """
    latest: Sequence[TrackPoint] = (*(each for each in track.points[-2:] if each.believed), fix)
    jitter_m = min(fix.sigma_m, 2.5 * math.sqrt(fmean(each.off_m**2 for each in latest)))
    if along_m > max(_STEP_SIGMAS * jitter_m, _LEAST_STEP_M):
        return along_m
    mean_m = fmean(
        [along_m, *(seen.along_before(each.position, along_m + fix.sigma_m) for each in latest[:-1])]
    )
    if mean_m > max(jitter_m, _LEAST_CREEP_M):
        return along_m - min(jitter_m, max(along_m - mean_m, 0)) / 2
    return 0
