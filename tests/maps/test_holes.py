"""Valhalla on a graph with tiles missing. The reference is the same Valhalla on the whole graph."""

import json
import random
import sys
from itertools import pairwise, product

import pytest
import valhalla

from chalicelib.errors import Unavailable
from chalicelib.geo import polyline
from chalicelib.geo.shape import Bounds, Position
from chalicelib.maps.bundle import ROAD_INDEX, unpack
from chalicelib.maps.config import routing_config
from chalicelib.maps.current import open_map
from chalicelib.maps.embedded import SparseActor, expected_tiles
from chalicelib.maps.engine import Refused
from chalicelib.maps.graph import Graph, SparseGraph, level_of, tiles_in
from chalicelib.maps.parts import Parts
from chalicelib.maps.road_index import RoadIndexFile, node_at
from chalicelib.maps.roads import TILE_MASK, Vehicle
from tests.maps.province import NODES, PROVINCE, SIDE, junction, somewhere


def at(position, **more):
    return {"lon": position.lon, "lat": position.lat, "search_cutoff": 500, **more}


@pytest.fixture(scope="module", autouse=True)
def no_default_reach():
    """Valhalla's usual test of 50 junctions round each location would meet most of this map's holes first."""

    def config(directory, tuning):
        usual = routing_config(directory, tuning)
        usual["loki"]["service_defaults"]["minimum_reachability"] = 0
        return usual

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("chalicelib.maps.embedded.routing_config", config)
        yield


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    unpack(PROVINCE.bundle, directory := tmp_path_factory.mktemp("whole"))
    return directory


@pytest.fixture(scope="module")
def road_index(unpacked):
    return RoadIndexFile(unpacked / ROAD_INDEX)


@pytest.fixture(scope="module")
def whole(unpacked, road_index, no_default_reach):
    return SparseActor(unpacked, Graph(unpacked), road_index)


@pytest.fixture
def graph(tmp_path):
    return SparseGraph(tmp_path, Parts(PROVINCE.bundle, "province"), sys.maxsize)


@pytest.fixture
def sparse(tmp_path, graph, road_index, monkeypatch):
    """It fetches nothing ahead, so that Valhalla meets every hole."""
    monkeypatch.setattr("chalicelib.maps.embedded.expected_tiles", lambda *_: set())
    return SparseActor(tmp_path, graph, road_index)


def answer(actor, action, request):
    try:
        return actor.ask(action, {"costing": "auto"} | request)
    except Refused as refusal:
        return refusal.code


def line(start, end):
    return open_map(PROVINCE.bundle).router.routes(start, end, Vehicle.CAR, {}, count=1)[0].points


def beside(points):
    """Fixes every 500 m or so, and 10 m off the line."""
    return [
        at(Position(a.lon + (b.lon - a.lon) * step / 12, a.lat + (b.lat - a.lat) * step / 12 + 1e-4))
        for a, b in pairwise(points)
        for step in range(12)
    ]


LONG_LANE = PROVINCE.along((NODES[0, 0], NODES[13, 9]), 0.5)
NEAR_A_JUNCTION = PROVINCE.along((NODES[1, 3], NODES[2, 3]), 0.9)
REQUESTS = {
    "route with alternatives": lambda: (
        "route",
        {"locations": [at(junction(1, 3)), at(junction(14, 12))], "alternates": 2},
    ),
    "route with reach": lambda: (
        "route",
        {"locations": [at(junction(at_, 9), minimum_reachability=50) for at_ in (5, 6)]},
    ),
    "route from a long edge": lambda: ("route", {"locations": [at(LONG_LANE), at(junction(3, 14))]}),
    "route with an exclusion": lambda: (
        "route",
        {
            "locations": [at(junction(2, 2)), at(junction(12, 2))],
            "exclude_locations": [at(PROVINCE.along((NODES[7, 2], NODES[8, 2]), 0.5))],
        },
    ),
    "locate with reach": lambda: (
        "locate",
        {"locations": [at(junction(7, 7), minimum_reachability=50)], "verbose": True},
    ),
    "locate without reach": lambda: (
        "locate",
        {
            "locations": [at(junction(*cell)) for cell in product(range(0, SIDE, 2), repeat=2)],
            "verbose": True,
        },
    ),
    "locate on a long edge": lambda: (
        "locate",
        {"locations": [at(LONG_LANE)], "verbose": True},
    ),
    "trace of a route": lambda: (
        "trace_attributes",
        {"encoded_polyline": polyline.encode(line(NEAR_A_JUNCTION, junction(14, 12)))},
    ),
    "trace of fixes": lambda: ("trace_attributes", {"shape": beside(line(junction(4, 5), junction(10, 9)))}),
    "expansion": lambda: (
        "expansion",
        {"action": "isochrone", "locations": [at(junction(7, 7))], "contours": [{"distance": 30}]},
    ),
    "isochrone": lambda: ("isochrone", {"locations": [at(junction(8, 6))], "contours": [{"time": 30}]}),
    "matrix": lambda: (
        "sources_to_targets",
        {
            "sources": [at(junction(0, 5)), at(LONG_LANE)],
            "targets": [at(junction(15, 1)), at(junction(6, 15))],
        },
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", REQUESTS)
def test_no_missing_tile_changes_an_answer(whole, sparse, graph, name):
    action, request = REQUESTS[name]()
    expected = answer(whole, action, request)
    assert not isinstance(expected, int)
    assert answer(sparse, action, request) == expected

    needed = list(graph.resident)
    assert len(needed) > 1
    for tile_id in needed:
        graph.load(graph.tiles.spans, set())
        graph.evict(tile_id)
        assert answer(sparse, action, request) == expected, tile_id


def test_a_refusal_is_that_of_the_whole_graph(whole, sparse):
    request = {"locations": [at(junction(3, 3)), at(Position(13.5, 46))]}
    assert answer(sparse, "route", request) == answer(whole, "route", request) == 171


def test_a_line_whose_points_are_far_apart_is_traced_as_on_the_whole_graph(whole, sparse):
    request = {"encoded_polyline": polyline.encode(line(junction(1, 3), junction(14, 12)))}
    assert answer(sparse, "trace_attributes", request) == answer(whole, "trace_attributes", request)


def test_valhalla_names_a_hole_by_its_size(tmp_path, graph):
    """All loading on demand rests on this text."""
    start = junction(4, 4)
    [local] = (tile_id for tile_id in tiles_in([Bounds(*start, *start)]) if level_of(tile_id) == 2)
    (config := tmp_path / "valhalla.json").write_text(json.dumps(routing_config(tmp_path)))
    size = graph.tiles.spans[local].size

    with pytest.raises(RuntimeError, match=rf"Mismatch in end offset = 0 vs raw tile data size = {size}\b"):
        valhalla.Actor(config).locate({"costing": "auto", "locations": [at(start)]})


def test_a_loaded_tile_that_is_still_empty_is_an_error_and_no_endless_loop(sparse, graph):
    graph.load(graph.tiles.spans, set())
    first, *others = graph.tiles.spans
    graph.evict(first)
    for tile_id in others:
        graph.tiles.clear(tile_id)

    with pytest.raises(Unavailable, match="damaged"):
        answer(sparse, "locate", {"locations": [at(somewhere(random.Random(1)))]})


def test_a_junctions_tiles_are_those_of_the_edges_that_leave_it(road_index):
    levels = set()
    for place in (junction(*cell) for cell in product(range(SIDE), repeat=2)):
        tile_ids = {edge.id & TILE_MASK for edge in road_index.edges_from(place)}
        assert tile_ids <= tiles_in([Bounds(*place, *place)])
        levels |= set(map(level_of, tile_ids))
    assert levels == {0, 1, 2}


def test_the_tiles_linked_from_a_junction_are_those_of_its_roads(unpacked, road_index):
    graph = Graph(unpacked)
    for place in (junction(*cell) for cell in product(range(SIDE), repeat=2)):
        own = {edge.id & TILE_MASK for edge in road_index.edges_from(place)}
        roads = [
            road for road in road_index.roads_in([Bounds(*place, *place)]) if node_at(*place) in road[2:4]
        ]
        of_roads = {edge_id & TILE_MASK for road in roads for edge_id in road[:2]}
        assert graph.linked_from([place], graph.resident) == (of_roads if len(own) > 1 else of_roads - own)


@pytest.mark.parametrize(("costing", "local_tiles"), [("auto", 2), ("bicycle", 9)])
def test_a_long_drive_fetches_local_roads_ahead_only_at_its_ends(costing, local_tiles):
    """Two degrees east, between the middles of two local tiles, which are a quarter of a degree wide."""
    ends = [at(Position(lon, 47.125)) for lon in (9.125, 11.125)]

    levels = list(map(level_of, expected_tiles("route", {"costing": costing, "locations": ends})))

    assert levels.count(2) == local_tiles
