from concurrent.futures import ThreadPoolExecutor

import pytest

from chalicelib.geo.measure import distance_m
from chalicelib.geo.shape import Line, Shape
from chalicelib.maps.current import open_map
from chalicelib.maps.overlay import speed_slot
from chalicelib.maps.roads import Restriction, Vehicle
from tests.maps.driving import best, capped, length, streets
from tests.support.drawn import draw

TOWN = draw("""
    S--A--B--C--D--T
       |        |
       E--------F
""")
DIRECT, DETOUR = "SA AB BC CD DT", "SA AE EF DF DT"
BY_EACH_MECHANISM = pytest.mark.parametrize("vehicle", [Vehicle.CAR, Vehicle.BICYCLE, Vehicle.PEDESTRIAN])


def part(road: str, start: float, end: float) -> Line:
    return TOWN.along(road, start), TOWN.along(road, end)


@pytest.mark.parametrize("vehicle", Vehicle)
def test_a_closure_holds_until_it_is_lifted(vehicle: Vehicle) -> None:
    paths = TOWN.router.routes(TOWN["S"], TOWN["T"], vehicle, capped(TOWN, TOWN.road("BC")))

    assert list(map(streets, paths)) == [DETOUR]
    assert streets(best(TOWN, "S", "T", vehicle=vehicle)) == DIRECT


@BY_EACH_MECHANISM
def test_a_forward_closure_leaves_the_other_direction_open(vehicle: Vehicle) -> None:
    traffic = capped(TOWN, TOWN.road("BC"), forward_only=True)

    assert streets(best(TOWN, "S", "T", traffic, vehicle)) == DETOUR
    assert streets(best(TOWN, "T", "S", traffic, vehicle)) == "DT CD BC AB SA"


def test_a_closed_spot_closes_the_road() -> None:
    spots = TOWN.router.stretches(Shape(points=(TOWN.along("BC", 0.5),)), forward_only=False)
    traffic = {edge_id: (Restriction(start, end, 0),) for edge_id, start, end in spots}

    assert streets(best(TOWN, "S", "T", traffic)) == DETOUR


def test_lifting_one_of_two_closures_leaves_the_other() -> None:
    best(TOWN, "S", "T", capped(TOWN, TOWN.road("BC"), TOWN.road("EF")))

    assert streets(best(TOWN, "S", "T", capped(TOWN, TOWN.road("BC")))) == DETOUR


def test_only_a_slow_down_that_outweighs_the_detour_is_avoided() -> None:
    # The detour adds 400 m, or 40 s. BC's 300 m take 6 s more at 30 km/h, and 240 s more at 4 km/h.
    assert streets(best(TOWN, "S", "T", capped(TOWN, TOWN.road("BC"), kmh=30))) == DIRECT
    assert streets(best(TOWN, "S", "T", capped(TOWN, TOWN.road("BC"), kmh=4))) == DETOUR


def test_a_slow_down_weighs_as_much_as_it_is_long() -> None:
    # 15 m at 4 km/h take 12 s more.
    assert streets(best(TOWN, "S", "T", capped(TOWN, part("BC", 0.5, 0.55), kmh=4))) == DIRECT


def test_a_cap_above_the_roads_speed_attracts_nobody() -> None:
    assert streets(best(TOWN, "S", "T", capped(TOWN, TOWN.road("AEFD"), kmh=200))) == DIRECT


def test_a_slot_holds_the_mean_speed_under_the_lowest_cap() -> None:
    # Half at 10 km/h and half at 40: 1 / (0.5 / 10 + 0.5 / 40) = 16 km/h, in units of 2.
    assert speed_slot((Restriction(0, 0.5, 10), Restriction(0.25, 1, 40)), 60) & 0x7F == 8


def test_traffic_changes_neither_the_times_nor_the_points_of_a_path() -> None:
    path = best(TOWN, "S", "T", capped(TOWN, TOWN.road("SABCDT"), kmh=30))

    assert [step.free_flow_s for step in path.steps] == pytest.approx([30] * 5, abs=1)
    assert path.points == TOWN.road("SABCDT")


@BY_EACH_MECHANISM
def test_closures_behind_the_origin_and_beyond_the_destination_do_not_block(vehicle: Vehicle) -> None:
    traffic = capped(TOWN, part("SA", 0.1, 0.3), part("DT", 0.7, 0.9), TOWN.road("BC"))

    path = best(TOWN, TOWN.along("SA", 0.5), TOWN.along("DT", 0.5), traffic, vehicle)

    assert streets(path) == DETOUR
    assert length(path) == pytest.approx(150 + 1300 + 150, abs=1)


@BY_EACH_MECHANISM
def test_a_closure_ahead_on_the_first_edge_turns_the_path_round(vehicle: Vehicle) -> None:
    path = best(TOWN, TOWN.along("AB", 0.5), "T", capped(TOWN, part("AB", 0.7, 0.9)), vehicle)

    assert streets(path) == "AB AE EF DF DT"


@BY_EACH_MECHANISM
def test_a_closure_between_two_points_of_one_edge_sends_the_path_round(vehicle: Vehicle) -> None:
    traffic = capped(TOWN, part("BC", 0.4, 0.6))

    path = best(TOWN, TOWN.along("BC", 0.2), TOWN.along("BC", 0.8), traffic, vehicle)

    assert streets(path) == "BC AB AE EF DF CD BC"


@BY_EACH_MECHANISM
def test_closed_ends_stay_where_they_are_and_other_closures_are_still_avoided(vehicle: Vehicle) -> None:
    origin, destination = TOWN.along("SA", 0.5), TOWN.along("DT", 0.5)
    traffic = capped(TOWN, TOWN.road("SA"), TOWN.road("BC"), TOWN.road("DT"))

    path = best(TOWN, origin, destination, traffic, vehicle)

    assert streets(path) == DETOUR
    assert distance_m(path.points[0], origin) < 0.3
    assert distance_m(path.points[-1], destination) < 0.3


@BY_EACH_MECHANISM
def test_with_every_way_closed_the_best_closed_path_is_returned(vehicle: Vehicle) -> None:
    assert streets(best(TOWN, "S", "T", capped(TOWN, TOWN.road("BC"), TOWN.road("EF")), vehicle)) == DIRECT


def test_edges_that_the_map_lacks_are_ignored() -> None:
    assert streets(best(TOWN, "S", "T", {12345: (Restriction(0, 1, 0),)})) == DIRECT


def test_two_routers_on_one_bundle_keep_their_own_traffic() -> None:
    other, traffic = open_map(TOWN.bundle).router, capped(TOWN, TOWN.road("BC"))
    best(TOWN, "S", "T", traffic)

    assert streets(other.routes(TOWN["S"], TOWN["T"], Vehicle.CAR, {})[0]) == DIRECT
    assert streets(best(TOWN, "S", "T", traffic)) == DETOUR


@pytest.mark.slow
def test_concurrent_callers_each_see_their_own_traffic() -> None:
    closed = capped(TOWN, TOWN.road("BC"))
    cases = [(vehicle, traffic) for vehicle in Vehicle for traffic in (closed, None)] * 10

    with ThreadPoolExecutor(16) as pool:
        answers = list(pool.map(lambda case: streets(best(TOWN, "S", "T", case[1], case[0])), cases))

    assert answers == [DETOUR if traffic else DIRECT for _, traffic in cases]
