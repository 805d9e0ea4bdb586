"""Decides the driving side where an extract lacks the country's boundary, as a city's extract does."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Literal

from chalicelib.maps.building.tiles import TileRoad, open_tiles
from chalicelib.maps.costing import Access

type Side = Literal["left", "right"]


class Roundabouts:
    """Counts roundabouts by the way they turn, which is clockwise where traffic keeps left."""

    def __init__(self) -> None:
        self.clockwise = 0
        self.anticlockwise = 0

    def watch(self, roads: Iterable[TileRoad]) -> Iterator[TileRoad]:
        """Yields the roads unchanged, and counts the roundabouts among them."""
        for road in roads:
            if road.roundabout and road.forward.access & Access.CAR and len(road.points) > 2:
                (x0, y0), (x1, y1), (x2, y2) = road.points[0], road.points[1], road.points[2]
                leftwards = (x1 - x0) * (y2 - y1) - (y1 - y0) * (x2 - x1)
                self.anticlockwise += leftwards > 0
                self.clockwise += leftwards < 0
            yield road


def settle_driving_side(tile_directory: Path, roundabouts: Roundabouts, told: Side | None) -> Side:
    """Set the side outside known countries: as told, else by roundabouts, else as in those countries."""
    tiles = open_tiles(tile_directory).values()
    left, right = roundabouts.clockwise, roundabouts.anticlockwise
    if left == right:
        left, right = map(sum, zip(*(tile.sides_in_countries() for tile in tiles), strict=True))
    side = told or ("left" if left > right else "right")
    if side == "right":
        for tile in tiles:
            tile.drive_on_right_outside_countries()
    return side
