"""The spatial filters of a list. The geometry libraries load only when one is used."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from chalicelib.geo.shape import Position
from chalicelib.places.records import Record, Repository

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

_QUERY_BUDGET = 48  # fits the cells closely enough that most entries read are part of the answer
_SMALL_M = 5_000


@dataclass(frozen=True, slots=True)
class Box:
    west: float
    south: float
    east: float
    north: float

    @property
    def is_small(self) -> bool:
        return 0 <= self.east - self.west < 0.1 and self.north - self.south < 0.1

    def flattened(self) -> "BaseGeometry":
        from chalicelib.geo import planar

        return planar.box(self.west, self.south, self.east, self.north)

    def candidates(self, repository: Repository) -> set[str]:
        """Returns the ids of the records that the index has in or near the box."""
        from chalicelib.store import spatial

        return spatial.search(repository.layer, self.flattened(), _QUERY_BUDGET)

    def measure(self, records: Sequence[Record]) -> list[tuple[Record, float | None]]:
        """Returns the records that meet the box, each with no distance."""
        from chalicelib.geo import planar

        box = self.flattened()
        return [
            (each, None) for each in records if each.shape and planar.meet(box, planar.flatten(each.shape))
        ]


@dataclass(frozen=True, slots=True)
class Near:
    centre: Position
    radius_m: float

    @property
    def is_small(self) -> bool:
        return self.radius_m <= _SMALL_M

    def candidates(self, repository: Repository) -> set[str]:
        """Returns the ids of the records that the index has in or near the circle."""
        from chalicelib.geo import planar
        from chalicelib.store import spatial

        # The margin covers the flattening of the stored shapes.
        return spatial.search(repository.layer, planar.circle(self.centre, self.radius_m + 2), _QUERY_BUDGET)

    def measure(self, records: Sequence[Record]) -> list[tuple[Record, float | None]]:
        """Returns the records within the radius, with their distances."""
        from chalicelib.geo.distance import distances_from

        placed = [each for each in records if each.shape]
        distances_m = distances_from(self.centre, [each.shape for each in records if each.shape])
        return [pair for pair in zip(placed, distances_m, strict=True) if pair[1] <= self.radius_m]
