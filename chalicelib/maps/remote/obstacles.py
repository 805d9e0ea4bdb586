"""The closures and slow-downs that one search has run into, as options of a Valhalla request.

A service takes 50 excluded places unless it is set up for more, and a country has thousands of closures.
So a request names only those that the paths found so far pass through, and the ways into them.
"""

from collections import Counter
from collections.abc import Collection, Iterator
from itertools import groupby, islice

from chalicelib.geo import polyline
from chalicelib.geo.measure import cut, length_m
from chalicelib.geo.shape import Bounds, Line
from chalicelib.maps.engine import Json
from chalicelib.maps.road_index import RoadIndex, node_at
from chalicelib.maps.roads import Restriction, Restrictions, RoadPath, Step, mean_speed_kmh, without_turns
from chalicelib.maps.snapping import facing

# Where on an edge to put its exclusion. Valhalla misses about one in a hundred, so there are further tries.
_PLACES = (0.45, 0.7, 0.2)
_MOST_FLOODED = 2_000  # closed edges
_SLIGHT = 1.05  # times the free-flow time


class Obstacles:
    """Collects the closures and slow-downs that one search's paths have met."""

    def __init__(
        self, road_index: RoadIndex, restrictions: Restrictions, reopened: Collection[int], access: int
    ) -> None:
        self._road_index, self._restrictions, self._access = road_index, restrictions, access
        self._reopened = reopened
        self._excluded: dict[int, Json] = {}
        self._tries: Counter[int] = Counter()
        self._slowed: dict[int, Json] = {}

    def closes(self, path: RoadPath) -> bool:
        """Whether the path uses a closed edge."""
        return any(self._is_closed(step.stretch.edge_id) for step in path.steps)

    def note_closures(self, path: RoadPath, most: int) -> bool:
        """Excludes the first and last edge of each closed run. Returns whether the next request changes."""
        before = self._tries.total()
        for closed, run in groupby(_lines(path), lambda part: self._is_closed(part[0].stretch.edge_id)):
            parts = [(step.stretch.edge_id, line) for step, line in run if closed and step.length_m > 0]
            for edge_id, line in dict(parts[:1] + parts[-1:]).items():
                has_room = edge_id in self._excluded or len(self._excluded) < most
                if has_room and self._tries[edge_id] < len(_PLACES):
                    self._excluded[edge_id] = _exclusion(line, _PLACES[self._tries[edge_id]])
                    self._tries[edge_id] += 1
        return self._tries.total() > before

    def note_slow_downs(self, path: RoadPath) -> bool:
        """Records the slow-downs on the path, and returns whether any is new."""
        before = len(self._slowed)
        for step, line in _lines(path):
            edge_id, start, end = step.stretch
            caps = self._caps(edge_id)
            if caps and (start, end) == (0, 1) and all(cap.speed_kmh > 0 for cap in caps):
                free_kmh = max(self._road_index.edges([edge_id])[edge_id].speed_kmh, 1)
                if (factor := free_kmh / mean_speed_kmh(caps, free_kmh)) > _SLIGHT:
                    self._slowed[edge_id] = {"shape": polyline.encode(line), "factor": factor}
        return len(self._slowed) > before

    def slow_downs(self) -> list[Json]:
        """The value for a request's `linear_cost_factors`."""
        return list(self._slowed.values())

    def exclusions(self, most: int, *, with_ways_in: bool) -> list[Json]:
        """The value for a request's `exclude_locations`, with at most `most` of them."""
        ways_in = (_exclusion(line, _PLACES[0]) for line in self._ways_in()) if with_ways_in else iter(())
        met = list(self._excluded.values())[:most]
        return [*met, *islice(ways_in, most - len(met))]

    def _is_closed(self, edge_id: int) -> bool:
        return any(cap.speed_kmh <= 0 for cap in self._caps(edge_id)) and edge_id not in self._reopened

    def _caps(self, edge_id: int) -> tuple[Restriction, ...]:
        return without_turns(self._restrictions.get(edge_id, ()))

    def _ways_in(self) -> Iterator[Line]:
        """The edges that lead from open roads into the closed areas met so far, nearest first."""
        frontier, seen = set(self._excluded), set(self._excluded)
        visited: set[int] = set()
        while frontier and len(seen) < _MOST_FLOODED:
            edges = self._road_index.edges(frontier).values()
            junctions = {point for edge in edges for point in (edge.first_points[0], edge.last_point)}
            nodes = {node_at(*junction) for junction in junctions} - visited
            visited |= nodes
            roads = self._road_index.roads_in(Bounds(*junction, *junction) for junction in junctions)
            directions = [
                (edge_id, start, end, road)
                for road in roads
                for edge_id, start, end in (
                    (road.edge_id, road.start_node, road.end_node),
                    (road.back_edge_id, road.end_node, road.start_node),
                )
                if start in nodes or end in nodes
            ]
            known = self._road_index.edges([edge_id for edge_id, *_ in directions])
            usable = [each for each in directions if known[each[0]].access & self._access]
            reachable = {end for edge_id, _, end, _ in usable if not self._is_closed(edge_id)}
            frontier = set()
            for edge_id, start, _, road in usable:
                if self._is_closed(edge_id):
                    if start in nodes and start in reachable and edge_id not in self._excluded:
                        yield road.line(forward=edge_id == road.edge_id)
                    frontier.add(edge_id)
            frontier -= seen
            seen |= frontier


def _lines(path: RoadPath) -> Iterator[tuple[Step, Line]]:
    first = 0
    for step in path.steps:
        yield step, path.points[first : step.last_point + 1]
        first = step.last_point


def _exclusion(line: Line, fraction: float) -> Json:
    """A location that finds only this edge: not its opposite, its junctions' others or a road nearby."""
    along_m = fraction * length_m(line)
    place = cut(line, 0, along_m)[-1]
    return {
        "lon": place.lon,
        "lat": place.lat,
        **facing(line, along_m),
        "search_cutoff": 1,
        "minimum_reachability": 0,
        "node_snap_tolerance": 0,
    }
