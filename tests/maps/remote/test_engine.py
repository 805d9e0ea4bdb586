"""A service with Valhalla's default limits, on a build whose edges are not the bundle's."""

import pytest

from chalicelib.errors import Unavailable
from chalicelib.geo.measure import distance_m
from chalicelib.maps.bundle import TILES, unpack
from chalicelib.maps.current import open_remote_map
from chalicelib.maps.matching.legs import match_legs
from chalicelib.maps.parts import Parts
from chalicelib.maps.remote.client import ValhallaClient
from chalicelib.maps.roads import Vehicle
from tests.maps.driving import capped, streets
from tests.maps.remote.running import stock_config, valhalla_service
from tests.maps.test_islands import FAR, ISLAND, MAIN, OPPOSITE, STRANDED, ladder
from tests.support.drawn import draw

BLOCK = """
x  S--A--B--C--D--T
      |        |
      |        |
y     E---m----F  z
"""
PICTURE = "\n".join([BLOCK, *[""] * 30, *ladder(MAIN), *[""] * 4, *ladder(ISLAND)])
WAYS = {"EmF": {"name": "EF"}}
TOWN = draw(PICTURE, WAYS, scale=20)
# Its new roads shift the ids of the rest, cut EF in two, and lead on from T.
LATER = draw(
    PICTURE, {"xy": {}, "Em": {}, "mF": {"maxspeed": "35"}, "Tz": {}, "zF": {"access": "no"}}, scale=20
)
DIRECT, DETOUR = "SA AB BC CD DT", "SA AE EF DF DT"


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    directory = tmp_path_factory.mktemp("valhalla")
    unpack(LATER.bundle, directory)
    with valhalla_service(stock_config(directory / TILES), directory) as running:
        yield running


@pytest.fixture
def router(url):
    return open_remote_map(Parts(TOWN.bundle, "town"), url).router


@pytest.fixture
def sent(monkeypatch):
    """The number of exclusions in each request for a route."""
    counts, ask = [], ValhallaClient.ask

    def counting(service, action, request):
        counts.extend([len(request.get("exclude_locations", ()))] if action == "route" else [])
        return ask(service, action, request)

    monkeypatch.setattr(ValhallaClient, "ask", counting)
    return counts


def best(router, origin, destination, traffic=None, vehicle=Vehicle.CAR):
    start, end = (TOWN[place] if isinstance(place, str) else place for place in (origin, destination))
    return router.routes(start, end, vehicle, traffic or {})[0]


def edge_ids(path):
    return [step.stretch.edge_id for step in path.steps]


@pytest.mark.parametrize("ends", ["ST", "TS", (TOWN.along("AE", 0.6), TOWN.along("Em", 0.8)), "mS"])
def test_paths_are_the_embedded_routers_though_the_ids_differ(router, ends):
    ours, remote = best(TOWN.router, *ends), best(router, *ends)

    assert edge_ids(best(LATER.router, *ends)) != edge_ids(ours)
    assert [step.stretch for step in remote.steps] == [pytest.approx(s.stretch, abs=0.01) for s in ours.steps]
    assert [s.free_flow_s for s in remote.steps] == pytest.approx([s.free_flow_s for s in ours.steps], abs=5)


@pytest.mark.parametrize("vehicle", Vehicle)
def test_a_closure_binds_every_vehicle_in_its_direction_only(router, vehicle):
    traffic = capped(TOWN, TOWN.road("BC"), forward_only=True)

    assert streets(best(router, "S", "T", traffic, vehicle)) == DETOUR
    assert streets(best(router, "T", "S", traffic, vehicle)) == "DT CD BC AB SA"


def test_a_closure_between_two_points_of_one_edge_sends_the_path_round(router):
    traffic = capped(TOWN, (TOWN.along("BC", 0.4), TOWN.along("BC", 0.6)))

    path = best(router, TOWN.along("BC", 0.2), TOWN.along("BC", 0.8), traffic)

    assert streets(path) == "BC AB AE EF DF CD BC"


def test_with_every_way_closed_the_best_closed_path_is_returned(router):
    assert streets(best(router, "S", "T", capped(TOWN, TOWN.road("BC"), TOWN.road("EmF")))) == DIRECT


def test_only_the_closures_in_the_way_are_sent(router, sent):
    traffic = capped(TOWN, TOWN.road("BC"), TOWN.road(MAIN[:60]), TOWN.road(MAIN[60:]))

    assert streets(best(router, "S", "T", traffic)) == DETOUR
    assert (len(traffic) > 200, max(sent)) == (True, 1)


def test_a_long_closure_with_many_ways_in_takes_few_requests_within_the_limit(router, sent):
    traffic = capped(TOWN, TOWN.road(MAIN[1:58]))

    path = best(router, MAIN[0], FAR, traffic)

    assert traffic.keys().isdisjoint(edge_ids(path))
    assert len(sent) < 8
    assert sum(count > 50 for count in sent) <= 1  # which teaches it the limit


def test_only_a_slow_down_that_outweighs_the_detour_is_avoided(router):
    assert streets(best(router, "S", "T", capped(TOWN, TOWN.road("BC"), kmh=30))) == DIRECT
    assert streets(best(router, "S", "T", capped(TOWN, TOWN.road("BC"), kmh=2))) == DETOUR


def test_an_end_on_an_island_moves_to_the_nearest_road_that_joins(router):
    assert distance_m(best(router, STRANDED, FAR).points[0], TOWN[OPPOSITE]) < 1
    assert distance_m(best(router, FAR, STRANDED).points[-1], TOWN[OPPOSITE]) < 1


def test_uploaded_and_earlier_routes_are_matched(router):
    assert list(map(streets, match_legs(router, TOWN.road("SB"), Vehicle.CAR))) == ["SA AB"]
    assert streets(router.retrace(TOWN.road("SAEmFDT"), Vehicle.CAR)) == DETOUR


def test_a_route_on_roads_that_the_bundle_lacks_is_unavailable(url):
    gap = draw(PICTURE, WAYS | {"BC": {"highway": ""}}, scale=20)
    router = open_remote_map(Parts(gap.bundle, "gap"), url).router
    with pytest.raises(Unavailable, match="roads that the map bundle lacks"):
        router.routes(TOWN["S"], TOWN["T"], Vehicle.CAR, {}, count=1)
