"""The roads that lead from a place, or to it, found in the gazetteer.

Valhalla's `expansion` would also know barriers and size limits, but a second one can crash its process,
and the service is shared.
"""

from collections.abc import Collection

from chalicelib.geo.shape import Bounds, Position
from chalicelib.maps.road_index import RoadIndex, node_at

_MOST_EDGES = 20_000


def reach(
    road_index: RoadIndex, edge_ids: Collection[int], access: int, limit_m: float, *, reverse: bool
) -> dict[int, float]:
    """Each edge within reach of these, with the distance to its far end by the fewest junctions."""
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
