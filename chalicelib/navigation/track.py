"""What a trip remembers of its vehicle: its place on the roads, its latest fixes, and how noisy they are."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

from chalicelib.geo.measure import distance_m
from chalicelib.geo.shape import Position
from chalicelib.maps.roads import Placement

ASSUMED_NOISE_M = 20  # the standard deviation on each axis, until the fixes or their accuracy say otherwise
LEAST_NOISE_M = 8

_ACCURACY_SIGMAS = 1.5  # devices give the radius that holds two fixes in three
_ASSUMED_WEIGHT = 3  # in fixes
_REMEMBERED_WEIGHT = 60
_SUSPECT_SIGMAS, _SUSPECT_WEIGHT = 2, 0.3  # a fix that far off may be a wrong turn, so it teaches less
_OUTLIER_SIGMAS = 3
_PROVEN_AFTER = 5  # fixes

_LATEST, _EARLIER = 8, 4  # fixes kept: all of the latest, and earlier ones that lie apart
_EARLIER_SPACING_M = 50
_FASTEST_MS, _SPARE_MS, _ACCELERATION_MS2 = 60, 5, 3
_SLOWEST_CADENCE_S = 0.4


class TrackPoint(NamedTuple):
    """One GPS fix, as it was received."""

    position: Position
    time_s: float  # since the epoch
    sigma_m: float
    heading: float | None = None
    off_m: float = 0  # from the nearest of the trip's routes
    believed: bool = True  # rather than put aside until another confirms it


@dataclass(frozen=True, slots=True)
class Track:
    """A vehicle's estimated place and direction, with its latest fixes."""

    position: Position  # where the vehicle is taken to be
    heading: float | None  # its direction there, if that is known
    points: tuple[TrackPoint, ...]  # oldest first; never empty
    suspicion: float = 0  # the evidence, in log likelihood, that it has left all of its routes
    squares_m2: float = 0  # the weighted sum of its fixes' squared distances from the route
    weight: float = 0

    @property
    def placement(self) -> Placement | None:
        return None if self.heading is None else Placement(self.position, self.heading)

    @property
    def last_believed(self) -> TrackPoint:
        return next((point for point in reversed(self.points) if point.believed), self.points[0])

    def sigma_m(self, accuracy_m: float | None) -> float:
        """The standard deviation to expect of the next fix."""
        assumed_m = min(accuracy_m or ASSUMED_NOISE_M, ASSUMED_NOISE_M)
        variance = (_ASSUMED_WEIGHT * assumed_m**2 + self.squares_m2) / (_ASSUMED_WEIGHT + self.weight)
        return round(max(1.1 * math.sqrt(variance), (accuracy_m or 0) / _ACCURACY_SIGMAS, LEAST_NOISE_M), 1)

    def with_point(self, point: TrackPoint) -> "Track":
        points = (*self.points, point)
        earlier, latest = list(points[:-_LATEST]), points[-_LATEST:]
        if earlier[1:] and distance_m(earlier[-2].position, earlier[-1].position) < _EARLIER_SPACING_M:
            earlier.pop()
        return replace(self, points=(*(each for each in earlier[-_EARLIER:] if each.believed), *latest))

    def with_noise_learnt(self) -> "Track":
        """The track with its estimate of the fixes' noise updated.

        The latest fix counts if it is near the route. One further off counts only once it proves to be noise:
        otherwise a wrong turn would raise the estimate, and so hide itself.
        """
        track, latest = self, self.points[-1]
        if latest.off_m <= latest.sigma_m:
            track = track._with_sample(latest)
        earlier = self.points[-_PROVEN_AFTER] if len(self.points) >= _PROVEN_AFTER else None
        return track._with_sample(earlier) if earlier and earlier.off_m > earlier.sigma_m else track

    def _with_sample(self, point: TrackPoint) -> "Track":
        off_m, sigma_m = point.off_m, point.sigma_m
        weight = _SUSPECT_WEIGHT if off_m > _SUSPECT_SIGMAS * sigma_m else 1
        kept = min((_REMEMBERED_WEIGHT - weight) / self.weight, 1) if self.weight else 1
        squares_m2 = kept * self.squares_m2 + weight * min(off_m, _OUTLIER_SIGMAS * sigma_m) ** 2
        return replace(self, squares_m2=round(squares_m2, 1), weight=round(kept * self.weight + weight, 2))

    def reach_m(self, time_s: float) -> float:
        """How far the vehicle can have gone by then since its last believed fix, if the clock can tell.

        It cannot for a replayed drive or a backlog, whose fixes come faster than any vehicle could make them.
        """
        steps = self._steps()
        if len(steps) < 2 or any(
            s < _SLOWEST_CADENCE_S or m > _FASTEST_MS * s + noise_m for m, s, noise_m in steps
        ):
            return math.inf
        elapsed_s = max(time_s - self.last_believed.time_s, 0)
        recent_ms = max(m / s for m, s, _ in steps)
        return min(recent_ms + _SPARE_MS + _ACCELERATION_MS2 * elapsed_s / 2, _FASTEST_MS) * elapsed_s

    def longest_step_m(self) -> float | None:
        """The longest distance between the latest believed fixes. None until there are a few."""
        steps = self._steps()
        return max(metres for metres, _, _ in steps) if len(steps) >= 2 else None

    def _steps(self) -> list[tuple[float, float, float]]:
        believed = [point for point in self.points[-_LATEST:] if point.believed]
        return [
            (distance_m(a.position, b.position), b.time_s - a.time_s, 3 * (a.sigma_m + b.sigma_m))
            for a, b in pairwise(believed[-5:])
        ]
