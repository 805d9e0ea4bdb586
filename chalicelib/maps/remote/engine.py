"""Valhalla in another process, which knows nothing of our traffic or our edge ids."""

import re
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial

from chalicelib.errors import Unavailable
from chalicelib.geo.shape import Bounds, Position
from chalicelib.maps import banned_turns
from chalicelib.maps.costing import ACCESS_BY_MODEL, Access
from chalicelib.maps.engine import Json, Reader, Refused
from chalicelib.maps.remote import identity
from chalicelib.maps.remote.client import ValhallaClient
from chalicelib.maps.remote.obstacles import Obstacles
from chalicelib.maps.road_index import RoadIndex, node_at
from chalicelib.maps.roads import Restrictions, RoadPath

MOST_EXCLUSIONS = 500

_MOST_ROUNDS = 16
_MOST_REFINEMENTS = 2  # rounds that an open path is given for slow-downs and for its alternatives
_TIME_LIMIT_S = 8
_TOO_MANY_EXCLUSIONS, _NOT_A_ROAD = 157, 233  # Valhalla's error codes

_MOST_EDGES = 20_000


class RemoteEngine:
    """An `Engine` whose answers name the road index's edges."""

    has_traffic = False

    def __init__(self, service: ValhallaClient, road_index: RoadIndex) -> None:
        self._service, self._road_index = service, road_index
        self._most_exclusions = MOST_EXCLUSIONS  # until the service names its own limit

    def with_usual(self, usual: object) -> "RemoteEngine":
        return self

    def locate(self, request: Json) -> list[Json]:
        access = ACCESS_BY_MODEL[request["costing"]]
        with _reading("locate"):
            [answer] = self._service.ask("locate", request | {"verbose": True})
            return [{"edges": identity.located(self._road_index, answer["edges"] or [], access)}]

    def trace_attributes(self, request: Json) -> Json:
        access = ACCESS_BY_MODEL[request["costing"]]
        with _reading("trace_attributes"):
            answer: Json = self._service.ask("trace_attributes", request)
            return answer | {"edges": identity.traced(self._road_index, answer, access)}

    def trace_route(self, request: Json) -> Json:
        return dict(self._service.ask("trace_route", request))

    def search_area(self, action: str, request: Json, restrictions: Restrictions) -> Json:
        return dict(self._service.ask(action, request))

    def expansion(self, request: Json) -> Json:
        [start] = self.locate({key: request[key] for key in ("costing", "costing_options", "locations")})
        reached = reach(
            self._road_index,
            [edge["edge_id"]["value"] for edge in start["edges"]],
            ACCESS_BY_MODEL[request["costing"]],
            request["contours"][0]["distance"] * 1000,
            reverse=request["reverse"],
        )
        return {"features": [{"properties": {"edge_id": id, "distance": m}} for id, m in reached.items()]}

    def route(
        self, request: Json, restrictions: Restrictions, reopened: Collection[int], read: Reader
    ) -> list[RoadPath]:
        ask = partial(self._round_closures, read=read)
        return banned_turns.route_round(ask, self._road_index, request, restrictions, reopened)

    def _round_closures(
        self, request: Json, restrictions: Restrictions, reopened: Collection[int], read: Reader
    ) -> list[RoadPath]:
        """Routes again and again, each time excluding the closures that the paths ran into.

        If no open path is found within the limits, it returns paths through closures.
        """
        access = ACCESS_BY_MODEL[request["costing"]]
        obstacles = Obstacles(self._road_index, restrictions, reopened, access)
        deadline_s = time.monotonic() + _TIME_LIMIT_S
        open_paths: list[RoadPath] = []
        refinements = times_blocked = 0
        for _ in range(_MOST_ROUNDS):
            try:
                paths = self._paths(request, obstacles, read, with_ways_in=times_blocked > 1)
            except Refused:
                if open_paths:
                    break
                raise
            learnt = [obstacles.note_closures(path, self._most_exclusions) for path in paths]
            if access & Access.MOTOR:
                learnt += map(obstacles.note_slow_downs, paths)
            if obstacles.closes(paths[0]):
                times_blocked += 1
            else:
                open_paths, refinements = paths, refinements + 1
            if not any(learnt) or refinements > _MOST_REFINEMENTS or time.monotonic() > deadline_s:
                break
        return open_paths or paths

    def _paths(
        self, request: Json, obstacles: Obstacles, read: Reader, *, with_ways_in: bool
    ) -> list[RoadPath]:
        slow_downs = obstacles.slow_downs()
        while True:
            exclusions = obstacles.exclusions(self._most_exclusions, with_ways_in=with_ways_in)
            options = {"exclude_locations": exclusions, "linear_cost_factors": slow_downs}
            try:
                answer = self._service.ask("route", request | {k: v for k, v in options.items() if v})
                break
            except Refused as refusal:
                if refusal.code == _TOO_MANY_EXCLUSIONS and exclusions:
                    stated = re.search(r"\d+$", str(refusal))
                    limit = int(stated[0]) if stated else len(exclusions) // 2
                    self._most_exclusions = min(limit, len(exclusions) - 1)
                elif refusal.code == _NOT_A_ROAD and slow_downs:
                    slow_downs = []
                else:
                    raise
        with _reading("route"):
            paths = read(answer)
        if not paths:
            raise Unavailable("the routing service's route takes roads that the map bundle lacks")
        return paths


@contextmanager
def _reading(action: str) -> Iterator[None]:
    try:
        yield
    except (LookupError, TypeError, ValueError) as error:
        raise Unavailable(f"the routing service's answer to /{action} is not Valhalla's") from error


def reach(
    road_index: RoadIndex, edge_ids: Collection[int], access: int, limit_m: float, *, reverse: bool
) -> dict[int, float]:
    """Each edge within reach of these, with the distance to its far end by the fewest junctions.

    It searches the road index. Valhalla's `expansion` would also know barriers and size limits, but a second
    one can crash its process, and the service is shared.
    """
    found = dict.fromkeys(edge_ids, 0.0)
    edges = road_index.edges(edge_ids).values()
    frontier: dict[Position, float] = {
        edge.first_points[0] if reverse else edge.last_point: 0.0 for edge in edges
    }
    visited = set(frontier)
    while frontier and len(found) < _MOST_EDGES:
        nodes = {node_at(*junction): metres for junction, metres in frontier.items()}
        onward: dict[int, float] = {}
        for road in road_index.roads_in(Bounds(*junction, *junction) for junction in frontier):
            leaving = (road.back_edge_id, road.edge_id) if reverse else (road.edge_id, road.back_edge_id)
            ends = zip(leaving, (road.start_node, road.end_node), strict=True)
            onward |= {edge_id: nodes[node] for edge_id, node in ends if node in nodes}
        frontier = {}
        for edge in road_index.edges(onward).values():
            if edge.access & access and (metres := onward[edge.id] + edge.length_m) <= limit_m:
                found.setdefault(edge.id, metres)
                if (junction := edge.first_points[0] if reverse else edge.last_point) not in visited:
                    visited.add(junction)
                    frontier[junction] = metres
    return found
