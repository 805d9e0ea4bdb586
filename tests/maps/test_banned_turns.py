"""A restriction with `after_edge` bans one turn and no other, in both routers. Each character is 100 m."""

import pytest

from chalicelib.maps.bundle import TILES, unpack
from chalicelib.maps.current import open_remote_map
from chalicelib.maps.parts import Parts
from chalicelib.maps.path_costs import closed_steps
from chalicelib.maps.roads import Restriction, Vehicle
from tests.maps.driving import best, capped, length, streets
from tests.maps.remote.running import stock_config, valhalla_service
from tests.support.drawn import draw

TOWN = draw(
    """
        N          a--b--c--d
        |             |  |  |
    W---X-E           e--f--g
        | |
        S-T
    """,
    {"WX": {"highway": "primary"}, "XE": {"highway": "primary"}},  # on another level of Valhalla's graph
)


@pytest.fixture(scope="module", params=["embedded", "remote"])
def router(request, tmp_path_factory):
    if request.param == "embedded":
        yield TOWN.router
        return
    directory = tmp_path_factory.mktemp("valhalla")
    unpack(TOWN.bundle, directory)
    with valhalla_service(stock_config(directory / TILES), directory) as url:
        yield open_remote_map(Parts(TOWN.bundle, "town"), url).router


def edge(nodes):
    [step] = best(TOWN, TOWN.along(nodes, 0.3), TOWN.along(nodes, 0.7)).steps
    return step.stretch.edge_id


def banning(*turns):
    return {edge(turn[1:]): (Restriction(0, 1, 0, after_edge=edge(turn[:2])),) for turn in turns}


def way(router, origin, destination, traffic, vehicle=Vehicle.CAR):
    start, end = (TOWN[place] if isinstance(place, str) else place for place in (origin, destination))
    return router.routes(start, end, vehicle, traffic)[0]


@pytest.mark.parametrize("vehicle", [Vehicle.CAR, Vehicle.LORRY, Vehicle.BICYCLE, Vehicle.PEDESTRIAN])
def test_three_right_turns_stand_for_a_banned_left(router, vehicle):
    path = way(router, "W", "N", banning("WXN"), vehicle)

    assert streets(path) in ("WX XE ET ST XS NX", "WX XS ST ET XE NX")
    assert length(path) == pytest.approx(400 + 4 * 200 + 200, abs=2)


def test_the_road_stays_open_from_other_sides_and_when_the_ban_is_over(router):
    traffic = banning("WXN")

    assert streets(way(router, "S", "N", traffic)) == "XS NX"
    assert streets(way(router, "W", "E", traffic)) == "WX XE"
    assert streets(way(router, "N", "W", traffic)) == "NX WX"
    assert streets(way(router, "W", "N", {})) == "WX NX"


def test_the_ban_holds_between_the_first_road_and_the_last(router):
    path = way(router, TOWN.along("WX", 0.5), TOWN.along("XN", 0.5), banning("WXN"))

    assert length(path) == pytest.approx(200 + 4 * 200 + 100, abs=2)


def test_the_way_round_one_ban_keeps_to_the_others(router):
    assert streets(way(router, "a", "e", banning("abe", "bcf"))) == "ab bc cd dg fg ef"


def test_the_way_round_keeps_off_closures(router):
    traffic = {**banning("abe"), **capped(TOWN, TOWN.road("cf"))}

    assert streets(way(router, "a", "e", traffic)) == "ab bc cd dg fg ef"


def test_with_no_way_round_the_turn_is_made_and_is_closed(router):
    traffic = banning("abe", "abc")
    path = way(router, "a", "e", traffic)

    assert (streets(path), list(closed_steps(traffic, path))) == ("ab be", [False, True])
