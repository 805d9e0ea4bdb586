"""Roads as the speed layers remember them: by place and direction, so that they outlast a map."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from chalicelib.geo.measure import WGS84, distance_m
from chalicelib.geo.shape import Line, Position, Shape
from chalicelib.maps.current import RoadMap
from chalicelib.maps.matching.fixes import Observation, angle_between, heading_at, match_fixes, spot_of
from chalicelib.maps.roads import Placement, RoadPath, Vehicle
from chalicelib.traffic import regions

_SAME_ROAD_M, _SAME_WAY_DEGREES = 20, 45
_DETECTOR_NOISE_M = 20
_DETECTOR_REACH_M = 2.5 * _DETECTOR_NOISE_M
_MOST_PER_SITE = 200


@dataclass(frozen=True, slots=True)
class Road:
    """One direction of one edge. Its id holds for the map that its holder names."""

    edge_id: int
    position: Position  # somewhere along it
    heading: int

    @property
    def region(self) -> str:
        return regions.at(self.position)

    @classmethod
    def along(cls, edge_id: int, line: Line) -> "Road":
        """The road at the middle of the line's middle segment."""
        start, end = line[(len(line) - 1) // 2 :][:2]
        middle = Position(round((start.lon + end.lon) / 2, 5), round((start.lat + end.lat) / 2, 5))
        return cls(edge_id, middle, round(WGS84.inv(*start, *end)[0]) % 360)

    def on(self, road_map: RoadMap) -> "Road | None":
        """The same road with its id on another map. None if that map lacks it."""
        spot = spot_of(road_map.router.road_index, Vehicle.CAR, Placement(self.position, self.heading))
        if spot is None or distance_m(spot.position, self.position) > _SAME_ROAD_M:
            return None
        is_same_way = angle_between(heading_at(spot), self.heading) <= _SAME_WAY_DEGREES
        return replace(self, edge_id=spot.link.edge.id) if is_same_way else None


def of_path(path: RoadPath) -> Iterator[Road]:
    """The road of each step of the path."""
    first = 0
    for step in path.steps:
        line = path.points[first : step.last_point + 1]
        yield Road.along(step.stretch.edge_id, line if len(line) > 1 else line * 2)
        first = step.last_point


def at_site(
    road_map: RoadMap, position: Position, heading: float | None, line: Line | None
) -> tuple[Road, ...]:
    """The roads that a detector measures: those along its line, or else the one that it is on.

    It is empty if no road is near, or if nothing tells which direction of a two-way road is meant.
    """
    router = road_map.router
    if line and len(set(line)) > 1:
        stretches = router.stretches(Shape(lines=(line,)), forward_only=True)
        return _roads(road_map, [each.edge_id for each in stretches if each.end - each.start > 0.5])
    match = match_fixes(router.road_index, Vehicle.CAR, [Observation(position, _DETECTOR_NOISE_M, heading)])
    if match is None or (match.apart_m[-1] or 0) > _DETECTOR_REACH_M:
        return ()
    if heading is None:
        is_told = match.spot.turned() is None
    else:
        is_told = angle_between(match.placement.heading, heading) <= 2 * _SAME_WAY_DEGREES
    return (Road.along(match.spot.link.edge.id, match.spot.link.line()),) if is_told else ()


def _roads(road_map: RoadMap, edge_ids: Sequence[int]) -> tuple[Road, ...]:
    edges = road_map.router.road_index.edges(edge_ids[:_MOST_PER_SITE]).values()
    return tuple(Road.along(edge.id, edge.first_points) for edge in edges)
