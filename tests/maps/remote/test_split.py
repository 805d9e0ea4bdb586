"""What `waypost map build --remote` makes, in use."""

import json
import zipfile

import pytest
from click.testing import CliRunner

from chalicelib.cli.main import main
from chalicelib.errors import Unavailable
from chalicelib.geo.shape import Bounds, Position
from chalicelib.maps.bundle import GEOCODER
from chalicelib.maps.current import current_map
from chalicelib.maps.frames import TILE_FRAMES
from chalicelib.maps.geocoder.model import Address
from chalicelib.maps.parts import Parts
from chalicelib.maps.remote.splitting import SERVICE_CONFIG
from chalicelib.maps.road_index_shards import ShardedRoadIndex
from tests.maps.bundles import in_format_1
from tests.maps.remote.running import valhalla_service
from tests.support import directions
from tests.support.drawn import draw
from tests.support.service import APP, trip_body

# Tiles meet at longitude 9.25, between B and C, and a primary road is in a tile of another level.
TOWN = draw(
    """
    A--B-----C--D
       |     |
       |     |
       E-----F
    """,
    {"CD": {"highway": "primary"}},
    origin=Position(lon=9.243, lat=47.1),
)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    directory = tmp_path_factory.mktemp("split")
    (directory / "town.osm").write_bytes(TOWN.osm)
    arguments = [directory / "town.osm", "-o", directory / "town.map", "--remote", directory / "service"]
    result = CliRunner().invoke(main, ["map", "build", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return directory


@pytest.mark.slow
def test_a_trip_is_planned_rerouted_and_retimed_until_the_service_stops(built, service, monkeypatch):
    config = json.loads((built / "service" / SERVICE_CONFIG).read_text())
    service.stack.install_map(built / "town.map")
    with valhalla_service(config, built) as url:
        monkeypatch.setenv("WAYPOST_VALHALLA_URL", url)
        trip = service.plan(TOWN["A"], TOWN["D"])
        service.subscribe(trip.url)
        planned = trip.best
        assert planned.streets == ["AB", "BC", "CD"]

        service.close(TOWN.road("BC"))
        assert service.notified()[0][0] == trip.url
        assert service.route(planned.url).closed_streets == ["BC"]
        assert trip.best.streets == ["AB", "BE", "EF", "CF", "CD"]

        service.slow(TOWN.road("BC"), 18, "closure")
        service.settle()
        assert service.route(planned.url).delay_minutes == pytest.approx(1, abs=0.02)  # 600 m at half speed
        assert current_map().geocoder.locate(Address(road="EF")).lat == pytest.approx(TOWN["E"].lat)

    service.post(f"{APP}/trips", trip_body(TOWN["A"], TOWN["D"])).expect(503)
    service.get(planned.url).expect(200)


def test_the_routing_dialects_work_or_say_what_they_cannot(built, service, monkeypatch):
    config, ends = json.loads((built / "service" / SERVICE_CONFIG).read_text()), (TOWN["A"], TOWN["D"])
    service.stack.install_map(built / "town.map")
    with valhalla_service(config, built) as url:
        monkeypatch.setenv("WAYPOST_VALHALLA_URL", url)
        assert directions.seconds(service, ends[:1], ends[1:]) == [[pytest.approx(120, abs=3)]]
        service.close(TOWN.road("BC"))
        route = directions.osrm_route(service, *ends)
        area = directions.valhalla(service, ends[0], action="isochrone", contours=[{"time": 1}])

        assert directions.streets(route) == ["AB", "BE", "EF", "CF", "CD"]
        assert directions.seconds(service, ends[:1], ends[1:]) == [[round(route["duration"])]]
        assert "no account of traffic" in directions.warnings(area)
        assert "allow_hard_exclusions" in directions.warnings(directions.osrm(service, *ends, exclude="toll"))


def test_the_bundle_has_no_road_graph_and_says_what_it_needs(built, stack):
    with zipfile.ZipFile(built / "town.map") as bundle:
        assert TILE_FRAMES not in bundle.namelist()
    stack.install_map(built / "town.map")
    with pytest.raises(Unavailable, match="set WAYPOST_VALHALLA_URL"):
        current_map()


def test_shards_answer_as_the_whole_road_index_with_only_one_on_disk(built, tmp_path, monkeypatch):
    whole = TOWN.router.road_index
    monkeypatch.setattr("chalicelib.maps.scratch.folder", lambda: tmp_path)
    shards = ShardedRoadIndex(Parts(built / "town.map", "town"), kept_bytes=1)
    assert list(tmp_path.rglob("*.sqlite")) == []

    roads = sorted(whole.roads_in([Bounds(-180, -90, 180, 90)]))
    edge_ids = [12345, *(edge_id for road in roads for edge_id in road[:2])]
    assert shards.roads_in([Bounds(-180, -90, 180, 90)]) == roads
    assert shards.edges(edge_ids) == whole.edges(edge_ids)
    assert shards.edges_from(TOWN["C"]) == whole.edges_from(TOWN["C"])
    assert shards.roads_in([]) == []
    assert len(list(tmp_path.rglob("*.sqlite"))) == 1


def test_a_damaged_part_is_unavailable_and_leaves_no_copy(built, tmp_path, monkeypatch):
    data = bytearray(in_format_1(TOWN.bundle, built / "old.map").read_bytes())
    data[data.index(GEOCODER.encode()) + 200] ^= 0xFF
    (built / "damaged.map").write_bytes(data)
    monkeypatch.setattr("chalicelib.maps.scratch.folder", lambda: tmp_path)

    with pytest.raises(Unavailable, match=GEOCODER):
        Parts(built / "damaged.map", "damaged").open(GEOCODER, open)
    assert list(tmp_path.iterdir()) == []
