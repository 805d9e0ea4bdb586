"""Feeds on Landstrasse in Vaduz, from the load to a trip each way."""

from datetime import UTC, datetime

import pytest

NORTH, SOUTH = (9.510467, 47.154871), (9.514385, 47.145669)
OPEN_KM = 1.076


@pytest.fixture
def load(liechtenstein, shared_data):
    liechtenstein.clock.move_to(datetime(2027, 6, 1, tzinfo=UTC))  # while they are in force

    def load(name):
        (path,) = (shared_data / "cases" / "feeds").glob(f"{name}.*")
        return liechtenstein.post("/traffic/v1/feeds/agency", path.read_bytes()).expect(200).json()

    return load


def each_way(service, vehicle="car"):
    return [service.plan(*ends, vehicle).best for ends in ((NORTH, SOUTH), (SOUTH, NORTH))]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "detours", "warns"),
    [
        ("cwz-camel-case", [True, False], False),
        ("requested-closure", [True, True], False),
        ("point-one-direction", [True, False], False),
        ("wzdx-northbound-drawn-south", [False, True], True),
        ("wzdx-shoulder-only", [False, False], False),
        ("wzdx-closed-but-alternating", [True, False], True),
        ("speed-limit-1", [False, False], True),
        ("delay-only", [True, True], False),
    ],
)
def test_which_way_a_car_detours(liechtenstein, load, name, detours, warns):
    answer = load(name)

    routes = each_way(liechtenstein)

    assert [abs(route.km - OPEN_KM) > 0.01 for route in routes] == detours
    assert [(route.delay_minutes, route.closed_streets) for route in routes] == [(0, [])] * 2
    assert bool(answer.get("warnings")) == warns


def test_a_closure_for_pedestrians_moves_a_walker_and_no_car(liechtenstein, load):
    on_the_road = (9.511564, 47.150503), (9.511962, 47.149687)
    before = liechtenstein.plan(*on_the_road, "pedestrian").best

    load("pedestrian-only-cifs")

    after = liechtenstein.plan(*on_the_road, "pedestrian").best
    assert [route.km for route in each_way(liechtenstein)] == pytest.approx([OPEN_KM] * 2, abs=0.01)
    assert not before.closed_streets
    assert after.closed_streets or after.km > before.km
