"""A point event on a junction."""

import pytest

CROSSROADS = """
       N
       |
    W--X--E
       |
       S
"""
MAIN_AND_SIDE = {"WXE": {"name": "Main"}, "NXS": {"name": "Side"}}


def is_blocked(service, town, nodes):
    return bool(service.plan(*town.road(nodes)).best.closed_streets)


def blocked(service, town, *trips):
    return [nodes for nodes in trips if is_blocked(service, town, nodes)]


@pytest.mark.slow
@pytest.mark.parametrize("off_m", [0, 3])
def test_a_closure_on_a_crossroads_closes_both_roads(service, off_m):
    town = service.with_map(CROSSROADS, MAIN_AND_SIDE)

    service.close(town.along("XE", off_m / 300))

    assert blocked(service, town, "WE", "EW", "NS", "SN", "WN") == ["WE", "EW", "NS", "SN", "WN"]


def test_a_closure_20_m_from_a_crossroads_closes_only_its_own_road(service):
    town = service.with_map(CROSSROADS, MAIN_AND_SIDE)

    service.close(town.along("XE", 20 / 300))

    assert blocked(service, town, "WE", "NS", "WN") == ["WE"]


def test_the_roads_of_a_closed_junction_stay_open_up_to_it(service):
    town = service.with_map(CROSSROADS, MAIN_AND_SIDE)

    service.close(town["X"])

    assert service.plan(town["N"], town.along("NX", 0.9)).best.closed_streets == []


def test_a_jam_on_a_crossroads_delays_both_roads(service):
    town = service.with_map(CROSSROADS, MAIN_AND_SIDE)

    service.slow(town["X"], 18)

    delays = [service.plan(*town.road(nodes)).best.delay_minutes for nodes in ("WE", "NS")]
    assert delays == pytest.approx([600 / 600, 400 / 600], abs=0.2)  # at 5 m/s, not 10


@pytest.mark.slow
@pytest.mark.parametrize("level", [{"bridge": "yes", "layer": "1"}, {"tunnel": "yes", "layer": "-1"}])
def test_a_road_that_passes_over_or_under_the_junction_stays_open(service, level):
    picture = """
        a N
          |
        W-X-E
          |
          S b
    """
    town = service.with_map(picture, MAIN_AND_SIDE | {"ab": level})

    service.close(town["X"])

    assert blocked(service, town, "WE", "NS", "ab", "ba") == ["WE", "NS"]


def test_a_closure_in_the_middle_of_a_roundabout_closes_all_of_it(service):
    picture = """
              N
              |
              n

        W---w x e---E

              s
              |
              S
    """
    town = service.with_map(picture, {"nwsen": {"junction": "roundabout"}}, scale=10)

    service.close(town["x"])

    assert blocked(service, town, "NW", "WS", "SE", "EN") == ["NW", "WS", "SE", "EN"]


@pytest.mark.slow
def test_a_closure_in_the_median_closes_both_carriageways(service):
    picture = """
                  N
                  |
        A---------B---------C
                  |
        D---------E---------F
                  |
                  S
    """
    town = service.with_map(picture, {"CBA": {"oneway": "yes"}, "DEF": {"oneway": "yes"}}, scale=10)

    service.close(town.along("BE", 0.5))

    assert blocked(service, town, "CA", "DF", "NS") == ["CA", "DF", "NS"]
