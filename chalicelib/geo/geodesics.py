"""Where points and edges lie beside other edges, on the ellipsoid itself and many at a time.

Points are (n, 2) arrays of longitude and latitude. No edge is longer than `LONGEST_EDGE_M`.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from chalicelib.geo.measure import WGS84, Flags, Floats, Ints

# Shapes this close meet.
CONTACT_M = 1e-3
LONGEST_EDGE_M = 2_500_000.0

_MEAN_RADIUS_M = 6_371_000.0
_MOST_STEPS = 12
# A point this far from both ends of an edge is nearly as far from all of it, and no foot can be predicted.
_QUARTER_TURN_M, _QUARTER_TURN_SPREAD_M = 10_010_000.0, 400_000.0
_FLAT_STRETCH_M = 300.0


def bearings(starts: Floats, ends: Floats) -> tuple[Floats, Floats, Floats]:
    """The azimuth at each start, the azimuth back from each end, and the metres between."""
    found: tuple[Floats, Floats, Floats] = WGS84.inv(starts[:, 0], starts[:, 1], ends[:, 0], ends[:, 1])
    return found


@dataclass(frozen=True, slots=True)
class Geodesics:
    """Many geodesic edges, as parallel arrays."""

    start: Floats
    end: Floats
    azimuth: Floats
    back_azimuth: Floats
    length_m: Floats

    @classmethod
    def between(cls, start: Floats, end: Floats) -> Self:
        return cls(start, end, *bearings(start, end))

    def __getitem__(self, rows: Ints | Flags) -> "Geodesics":
        return Geodesics(
            self.start[rows], self.end[rows], self.azimuth[rows], self.back_azimuth[rows], self.length_m[rows]
        )

    def at(self, along_m: Floats) -> tuple[Floats, Floats]:
        """The point so far along each edge, and the edge's azimuth there."""
        lon, lat, back = WGS84.fwd(self.start[:, 0], self.start[:, 1], self.azimuth, along_m)
        return np.column_stack([lon, lat]), back + 180

    def beside_middle(self, left_m: float) -> Floats:
        """The point that many metres to the left of each edge's middle."""
        middle, azimuth = self.at(self.length_m / 2)
        lon, lat, _ = WGS84.fwd(middle[:, 0], middle[:, 1], azimuth - 90, np.full(len(middle), left_m))
        return np.column_stack([lon, lat])

    def offsets_m(self, points: Floats) -> tuple[Floats, Floats]:
        """How far along each edge and how far to its left a point lies.

        The side is exact. Both figures are good to nanometres for a point that is nearly on the edge,
        apart from 0.1% of the distance to the left.
        """
        azimuth, _, range_m = bearings(self.start, points)
        return _resolve(range_m, self.azimuth - azimuth)

    def crossings(self, others: "Geodesics") -> tuple[Floats, Floats]:
        """Where each edge crosses the other of its pair, and how far along itself. They must cross."""
        low_m, high_m = np.zeros(len(self.start)), self.length_m.copy()
        low_left, high_left = others.offsets_m(self.start)[1], others.offsets_m(self.end)[1]
        along_m, points, rows = low_m.copy(), self.start.copy(), np.arange(len(low_m))
        for _ in range(_MOST_STEPS):
            share = low_left[rows] / (low_left[rows] - high_left[rows])
            along_m[rows] = low_m[rows] + share * (high_m[rows] - low_m[rows])
            points[rows] = self[rows].at(along_m[rows])[0]
            left_m = others[rows].offsets_m(points[rows])[1]
            unsettled = np.abs(left_m) > 1e-8
            rows, left_m = rows[unsettled], left_m[unsettled]
            if not len(rows):
                break
            early = left_m * low_left[rows] > 0
            low_m[rows[early]], low_left[rows[early]] = along_m[rows[early]], left_m[early]
            high_m[rows[~early]], high_left[rows[~early]] = along_m[rows[~early]], left_m[~early]
        return points, along_m

    def least_distance_m(self, points: Floats) -> float:
        """The least of the distances from each point to its edge."""
        azimuth, _, start_m = bearings(self.start, points)
        back_azimuth, _, end_m = bearings(self.end, points)
        least_m = float(min(start_m.min(), end_m.min()))
        flat = (
            np.maximum(abs(start_m - _QUARTER_TURN_M), abs(end_m - _QUARTER_TURN_M)) < _QUARTER_TURN_SPREAD_M
        )
        if flat.any():
            least_m = min(least_m, self[flat]._least_by_sampling_m(points[flat]))
        along_m = _resolve(start_m, self.azimuth - azimuth)[0]
        facing = (along_m > 0) & (np.cos(np.radians(self.back_azimuth - back_azimuth)) > 0)
        if (facing := facing & ~flat & (self.length_m > 0)).any():
            least_m = min(least_m, self[facing]._least_at_feet_m(points[facing], along_m[facing]))
        return float(least_m)

    def _least_at_feet_m(self, points: Floats, along_m: Floats) -> float:
        """Steps to where the foot of the perpendicular would be on a sphere, until it stays there."""
        edges, least_m = self, np.inf
        for _ in range(_MOST_STEPS):
            along_m = np.clip(along_m, 0, edges.length_m)
            feet, heading = edges.at(along_m)
            azimuth, _, range_m = bearings(feet, points)
            least_m = min(least_m, range_m.min())
            step_m = np.clip(_resolve(range_m, heading - azimuth)[0], -along_m, edges.length_m - along_m)
            # A step shortens the distance by about its square over twice the distance.
            if not (moving := step_m**2 > 1e-7 * range_m + 1e-14).any():
                break
            edges, points, along_m = edges[moving], points[moving], (along_m + step_m)[moving]
        return float(least_m)

    def _least_by_sampling_m(self, points: Floats) -> float:
        """Samples each edge at nine places, then again round the nearest of them."""
        rows, least_m = np.arange(len(points)), np.inf
        centre_m, span_m = self.length_m / 2, self.length_m
        while (wide := span_m > _FLAT_STRETCH_M).any():
            rows, centre_m, span_m = rows[wide], centre_m[wide], span_m[wide]
            along_m = centre_m[:, None] + span_m[:, None] * np.linspace(-0.5, 0.5, 9)
            along_m = np.clip(along_m, 0, self.length_m[rows, None])
            each = np.repeat(rows, 9)
            range_m = bearings(self[each].at(along_m.ravel())[0], points[each])[2].reshape(-1, 9)
            least_m = min(least_m, range_m.min())
            centre_m, span_m = along_m[np.arange(len(rows)), range_m.argmin(axis=1)], span_m / 4
        return float(least_m)


def _resolve(range_m: Floats, degrees_left: Floats) -> tuple[Floats, Floats]:
    """The legs, ahead and to the left, of a right triangle on a sphere."""
    arc, angle = range_m / _MEAN_RADIUS_M, np.radians(degrees_left)
    sine = np.sin(arc)
    ahead, left = np.arctan2(sine * np.cos(angle), np.cos(arc)), np.arcsin(sine * np.sin(angle))
    return _MEAN_RADIUS_M * ahead, _MEAN_RADIUS_M * left
