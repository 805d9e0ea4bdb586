"""A map that is read as it is used. The reference is the same map in format 1, which is unpacked whole."""

import random
import tarfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from click.testing import CliRunner

from chalicelib.cli.maps import map_group
from chalicelib.errors import Unavailable
from chalicelib.geo.shape import Bounds
from chalicelib.maps import frames
from chalicelib.maps.bundle import FORMAT, PARTS, TILES, TRAFFIC, BadMap, read_manifest, unpack
from chalicelib.maps.current import function_needs, open_map
from chalicelib.maps.graph import SparseGraph, tile_bytes
from chalicelib.maps.layers import Layers
from chalicelib.maps.parts import Parts, Pieces
from chalicelib.maps.roads import TILE_MASK, Restriction, Vehicle
from chalicelib.maps.sources import bundle_for
from tests.maps.bundles import in_format_1
from tests.maps.province import PROVINCE, junction, somewhere

EVERYWHERE = Bounds(-180, -90, 180, 90)
CLOSED = (Restriction(0, 1, 0),)


@pytest.fixture(scope="module")
def old(tmp_path_factory) -> Path:
    return in_format_1(PROVINCE.bundle, tmp_path_factory.mktemp("old") / "old.map")


@pytest.fixture(scope="module")
def whole(old):
    return open_map(old).router


@pytest.fixture(scope="module")
def trips(whole):
    """Each with closures, a jam and a banned turn on its best route, and the routes that it then has."""
    chance, found = random.Random(3), []
    while len(found) < 12:
        ends = somewhere(chance), somewhere(chance)
        vehicle = chance.choice([Vehicle.CAR, Vehicle.CAR, Vehicle.LORRY, Vehicle.BICYCLE])
        edge_ids = [step.stretch.edge_id for step in whole.routes(*ends, vehicle, {})[0].steps]
        if len(edge_ids) > 5:
            closed, slow, turn = chance.sample(range(1, len(edge_ids) - 1), 3)
            traffic = {
                edge_ids[closed]: CLOSED,
                edge_ids[slow]: (Restriction(0.2, 0.9, 8),),
                edge_ids[turn]: (Restriction(0, 1, 0, after_edge=edge_ids[turn - 1]),),
            }
            found.append(((*ends, vehicle, traffic), whole.routes(*ends, vehicle, traffic)))
    return found


@pytest.fixture
def fetched(monkeypatch):
    """The member and key of each piece that is fetched."""
    pieces, fetch = [], Pieces.fetch

    def noted(self, keys, write):
        pieces.extend((self._member, key) for key in keys)
        fetch(self, keys, write)

    monkeypatch.setattr(Pieces, "fetch", noted)
    return pieces


@pytest.mark.slow
def test_routes_from_an_empty_cache_are_those_of_the_whole_map(trips):
    for query, expected in trips:
        assert open_map(PROVINCE.bundle).router.routes(*query) == expected


@pytest.mark.slow
def test_routes_from_a_cache_too_small_for_any_are_those_of_the_whole_map(trips, fetched):
    router = open_map(PROVINCE.bundle, cache_bytes=1).router

    with ThreadPoolExecutor(3) as pool:
        answers = list(pool.map(lambda trip: router.routes(*trip[0]), trips[:6]))

    assert answers == [expected for _, expected in trips[:6]]
    assert len(fetched) > 2 * len(set(fetched))


def test_a_short_trip_fetches_the_same_few_pieces_whatever_the_traffic_elsewhere(whole, fetched):
    ends = junction(0, 14), junction(1, 14)
    open_map(PROVINCE.bundle).router.routes(*ends, Vehicle.CAR, {}, count=1)
    without_traffic, far_corner = set(fetched), Bounds(*junction(9, 0), *junction(15, 5))
    fetched.clear()
    traffic = {road.edge_id: CLOSED for road in whole.road_index.roads_in([far_corner])}

    open_map(PROVINCE.bundle).router.routes(*ends, Vehicle.CAR, traffic, count=1)

    assert set(fetched) == without_traffic
    tiles = [key for member, key in fetched if member == frames.TILE_FRAMES]
    assert len(tiles) < len(tile_bytes(Parts(PROVINCE.bundle, "province"))) * 0.6


def test_traffic_in_parts_routes_as_its_union_does_whatever_came_before(whole):
    chance, router = random.Random(5), open_map(PROVINCE.bundle).router
    ends = junction(3, 3), junction(8, 9)
    box = Bounds(*junction(2, 2), *junction(9, 10))
    edge_ids = [edge_id for road in whole.road_index.roads_in([box]) for edge_id in road[:2]]
    caps = [CLOSED, (Restriction(0, 0.5, 10),), (Restriction(0.5, 1, 12),), (Restriction(0, 1, 30),)]
    parts = [{edge_id: chance.choice(caps) for edge_id in chance.sample(edge_ids, 30)} for _ in range(5)]
    parts.append({12345: CLOSED, 1 << 45 | edge_ids[0] & TILE_MASK: CLOSED})  # neither is on the map

    for _ in range(10):
        traffic = Layers(chance.sample(parts, 3))
        assert router.routes(*ends, Vehicle.CAR, traffic) == whole.routes(*ends, Vehicle.CAR, dict(traffic))
    assert router.routes(*ends, Vehicle.CAR, {}) == whole.routes(*ends, Vehicle.CAR, {})


def test_tiles_stay_within_the_budget_and_give_their_storage_back(tmp_path):
    parts = Parts(PROVINCE.bundle, "province")
    sizes = tile_bytes(parts)
    graph = SparseGraph(tmp_path, parts, budget := 3 * max(sizes.values()))

    for tile_id in sizes:
        graph.load([tile_id], set())
        assert tile_id in graph.resident
        assert sum(sizes[each] for each in graph.resident) <= budget

    assert graph.evictions
    for tile_id in sizes.keys() - graph.resident.keys():
        assert not graph.tiles.words_of(tile_id)[:64].any()


def test_the_road_index_in_shards_answers_as_the_whole_one(whole):
    shards = open_map(PROVINCE.bundle).router.road_index
    roads = whole.road_index.roads_in([EVERYWHERE])
    edge_ids = [edge_id for road in roads for edge_id in road[:2]]

    assert shards.roads_in([EVERYWHERE]) == roads
    assert shards.edges(edge_ids) == whole.road_index.edges(edge_ids)
    assert shards.edges_from(junction(7, 7)) == whole.road_index.edges_from(junction(7, 7))
    assert shards.time_zone(junction(7, 7)).key == "Europe/Rome"


@pytest.mark.parametrize("member", [frames.TILE_FRAMES, frames.SHARD_FRAMES])
def test_a_damaged_frame_is_an_error_and_is_fetched_again(member, whole, monkeypatch):
    ends, read_at = (junction(3, 3), junction(6, 5)), Parts.read_at
    table = Pieces(Parts(PROVINCE.bundle, "province"), member)._table
    router = open_map(PROVINCE.bundle).router

    def garbled(self, start, length):
        data = bytearray(read_at(self, start, length))
        data[-10] ^= 0xFF * (start in table["start"])
        return bytes(data)

    with monkeypatch.context() as patch:
        patch.setattr(Parts, "read_at", garbled)
        with pytest.raises(Unavailable, match=member):
            router.routes(*ends, Vehicle.CAR, {})

    assert router.routes(*ends, Vehicle.CAR, {}) == whole.routes(*ends, Vehicle.CAR, {})


def test_unpacking_gives_archives_that_tar_can_read(tmp_path):
    unpack(PROVINCE.bundle, tmp_path)

    for name in (TILES, TRAFFIC):
        with tarfile.open(tmp_path / name) as archive:
            # 12° east and 46° north is column 48 and row 34 of the 90 by 45 tiles of main roads.
            assert {"index.bin", "0/003/108.gph"} <= set(archive.getnames())


def test_a_damaged_bundle_is_not_unpacked(tmp_path):
    data = bytearray(PROVINCE.bundle.read_bytes())
    data[len(data) // 2] ^= 0xFF
    (tmp_path / "damaged.map").write_bytes(data)

    with pytest.raises(BadMap, match="cannot unpack"):
        unpack(tmp_path / "damaged.map", tmp_path)


def test_a_bundle_of_format_1_is_converted_and_keeps_its_version(old, trips, tmp_path, monkeypatch):
    monkeypatch.setenv("WAYPOST_CACHE_DIR", str(tmp_path / "cache"))
    result = CliRunner().invoke(map_group, ["build", str(old), "-o", str(tmp_path / "new.map")])
    assert result.exit_code == 0, result.output

    query, expected = trips[0]
    for bundle in (tmp_path / "new.map", bundle_for(old)):
        assert (read_manifest(bundle).format, read_manifest(bundle).version) == (
            FORMAT,
            read_manifest(old).version,
        )
        assert open_map(bundle).router.routes(*query) == expected


def test_a_function_needs_room_for_a_whole_bundle_of_format_1(old, tmp_path):
    unpack(old, tmp_path)
    unpacked = sum((tmp_path / part).stat().st_size for part in PARTS)

    assert function_needs(old).storage_bytes == old.stat().st_size + unpacked


def test_a_function_needs_its_cache_but_no_less_than_a_search_and_no_more_than_the_map():
    parts = Parts(PROVINCE.bundle, "province")
    tiles, shards = tile_bytes(parts), Pieces(parts, frames.SHARD_FRAMES).sizes
    main_roads = sum(size for tile_id, size in tiles.items() if tile_id & 7 == 0)

    assert function_needs(PROVINCE.bundle).storage_bytes == sum(tiles.values()) + sum(shards.values())
    assert main_roads < function_needs(PROVINCE.bundle, cache_bytes=0).storage_bytes < sum(tiles.values())
