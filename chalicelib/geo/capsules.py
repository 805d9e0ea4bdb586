"""Cheap bounds on where edges lie: arcs of great circles, each with a width that holds the real thing.

They lie on the unit sphere that the ellipsoid is a squashed copy of, so an angle there is worth between
the polar and the equatorial radius in metres.
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from chalicelib.geo.measure import WGS84, Flags, Floats, Ints

ROUNDING = 1e-14
ARCCOS_ROUNDING = 1e-7

# A geodesic bends away from the great circle by at most about the flattening, for each radian squared.
_BEND = 1.1 * WGS84.f
_LONGEST_HALF = 0.75
_PAIRS_OF_FOUR = np.array([(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)])


def to_vectors(degrees: Floats) -> Floats:
    """Maps rows of longitude and latitude to unit vectors."""
    lon, lat = np.radians(degrees).T
    across, up = np.cos(lat), (1 - WGS84.f) * np.sin(lat)
    size = np.sqrt(across**2 + up**2)
    across /= size
    return np.column_stack([across * np.cos(lon), across * np.sin(lon), up / size])


def dot(a: Floats, b: Floats) -> Floats:
    product: Floats = np.einsum("...i,...i->...", a, b)
    return product


def angle_between(a: Floats, b: Floats) -> Floats:
    step = a - b
    return 2 * np.arcsin(np.minimum(np.sqrt(dot(step, step)) / 2, 1))


def bulge(half: Floats) -> Floats:
    """How far a geodesic can be from the arc between its ends, given half that arc's length."""
    return np.where(half < _LONGEST_HALF, _BEND * np.tan(half) * np.tan(half / 2) + ROUNDING, np.pi)


@dataclass(frozen=True, slots=True)
class Capsules:
    """Everything within `width` of an arc between two vertices. That includes their geodesic."""

    ends: Ints  # (n, 2) vertex numbers
    start: Floats
    end: Floats
    centre: Floats
    left: Floats  # the pole of the arc's circle, or zero if the arc is a point
    half: Floats  # of the arc's length
    width: Floats

    @classmethod
    def of_edges(cls, vectors: Floats, ends: Ints) -> Self:
        start, end = vectors.take(ends[:, 0], axis=0), vectors.take(ends[:, 1], axis=0)
        half = angle_between(start, end) / 2
        return cls(ends, start, end, _unit(start + end), _unit(_cross(start, end - start)), half, bulge(half))

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in _COLUMNS))

    def __getitem__(self, rows: Ints) -> "Capsules":
        return Capsules(*(getattr(self, name).take(rows, axis=0) for name in _COLUMNS))

    def paired(self, vectors: Floats) -> "Capsules":
        """A capsule round each two in turn, along the furthest two of their four ends."""
        four = self.ends.reshape(-1, 4)
        corners = vectors[four]
        steps = corners[:, _PAIRS_OF_FOUR[:, 0]] - corners[:, _PAIRS_OF_FOUR[:, 1]]
        furthest = _PAIRS_OF_FOUR[dot(steps, steps).argmax(axis=1)]
        parents = Capsules.of_edges(vectors, np.take_along_axis(four, furthest, axis=1))
        ends_off = parents._angles_to(corners).reshape(-1, 2).max(axis=1)
        # Between its ends an arc can swell away from another, as meridians do between the poles.
        swollen = np.sin(np.minimum(ends_off, np.pi / 2)) / np.cos(np.minimum(self.half, _LONGEST_HALF))
        reach = np.where(swollen < 1, np.arcsin(np.minimum(swollen, 1)), np.pi) + self.width
        parents.width[:] += reach.reshape(-1, 2).max(axis=1)
        return parents

    def gaps(self, others: "Capsules") -> Floats:
        """For each pair, an angle that the two are at least apart."""
        apart = angle_between(self.centre, others.centre) - self.half - others.half
        return np.maximum(apart, np.maximum(self._clearance(others), others._clearance(self))) - (
            self.width + others.width
        )

    def may_hold(self, points: Floats, margin: float) -> Flags:
        reach = self.width + margin
        near_circle = np.abs(dot(self.left, points)) <= reach
        return near_circle & (angle_between(self.centre, points) <= self.half + reach)

    def _clearance(self, others: "Capsules") -> Floats:
        """How far another arc keeps to one side of this one's circle; negative if it does not."""
        first, last = dot(self.left, others.start), dot(self.left, others.end)
        return np.maximum(np.minimum(first, last), -np.maximum(first, last))

    def _angles_to(self, points: Floats) -> Floats:
        """The angle from each arc to each of its row of points."""
        start, end, left = self.start[:, None], self.end[:, None], self.left[:, None]
        beside = (dot(points - start, _cross(left, start)) > 0) & (dot(points - end, _cross(left, end)) < 0)
        to_ends = np.minimum(angle_between(points, start), angle_between(points, end))
        return np.where(beside, np.arcsin(np.minimum(np.abs(dot(points, left)), 1)), to_ends)


_COLUMNS = [field.name for field in fields(Capsules)]


def _cross(a: Floats, b: Floats) -> Floats:
    """Several times faster than `np.cross` on small arrays."""
    after, before = [1, 2, 0], [2, 0, 1]
    return a[..., after] * b[..., before] - a[..., before] * b[..., after]


def _unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.sqrt(dot(vectors, vectors)), 1e-300)[:, None]
