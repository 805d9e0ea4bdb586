"""Random tracks against a simple reference, with the workers' messages shuffled and repeated."""

import random
from collections import defaultdict
from datetime import timedelta
from itertools import cycle

import pytest

from chalicelib import times
from chalicelib.fleet.containment import HYSTERESIS_M
from chalicelib.workers import geofences as worker
from tests.support.fleet import DEPOT, GEOD, callbacks, drive, east, fence, point, report
from tests.support.tmf import SITES, create, site_at

CENTRES = [DEPOT, (180, -16.8), (-180, 65)]
DWELL_S = 450
STEP_S = 200


def from_point(centre):
    return lambda position: GEOD.inv(*centre, *position)[2]


def from_box(centre, half_lon, half_lat):
    """The nearest place of a small box has the position's own longitude and latitude, clamped."""

    def distance_m(position):
        lon = min(max((position[0] - centre[0] + 180) % 360 - 180, -half_lon), half_lon)
        lat = min(max(position[1] - centre[1], -half_lat), half_lat)
        return GEOD.inv(centre[0] + lon, centre[1] + lat, *position)[2]

    return distance_m


def box(centre, half_lon, half_lat):
    corners = [(-1, -1), (1, -1), (1, 1), (-1, 1)]
    ring = [[(centre[0] + x * half_lon + 180) % 360 - 180, centre[1] + y * half_lat] for x, y in corners]
    return {"type": "Polygon", "coordinates": [ring]}


def reference(track, distance_m, radius_m):
    entered, has_dwelled = None, False
    for time, position in track:
        if entered is None:
            if distance_m(position) <= radius_m:
                entered, has_dwelled = time, False
                yield "geofence.entered", time
        elif distance_m(position) > radius_m + HYSTERESIS_M:
            entered = None
            yield "geofence.left", time
        elif not has_dwelled and time >= entered + timedelta(seconds=DWELL_S):
            has_dwelled = True
            yield "geofence.dwelled", entered + timedelta(seconds=DWELL_S)


def somewhere(chance, centre, reach_m):
    return GEOD.fwd(*centre, chance.uniform(0, 360), chance.uniform(0, reach_m))[:2]


def random_zones(service, chance, centre):
    """By fence and site: how far a position is from it, and its radius."""

    def add(area):
        radius_m = chance.uniform(40, 150)
        return fence(service, area, radius=radius_m, dwellSeconds=DWELL_S)["id"], radius_m

    middle, halves = somewhere(chance, centre, 100), (chance.uniform(5e-4, 2e-3), chance.uniform(2e-4, 1e-3))
    (circle, circle_m), (area, area_m), (shops, shops_m) = map(
        add, [point(middle), box(centre, *halves), {"sites": "name=Shop"}]
    )
    zones = {
        (circle, None): (from_point(middle), circle_m),
        (area, None): (from_box(centre, *halves), area_m),
    }
    for metres in (-90, 90):
        site = create(service, SITES, site_at(east(metres, centre), "Shop"))
        zones[shops, site["id"]] = from_point(east(metres, centre)), shops_m
    return zones


@pytest.fixture
def held_back(monkeypatch):
    """The reports' messages, which reach the geofences only when the test hands them on."""
    from chalicelib.workers import positions

    reports = []
    monkeypatch.setattr(positions, "_STEPS", [reports.append])
    return reports


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_events_equal_the_reference(service, held_back, seed):
    chance, centre = random.Random(seed), CENTRES[seed % len(CENTRES)]
    zones = random_zones(service, chance, centre)
    start, track = times.now() - timedelta(hours=2), []
    for step in range(14):
        is_parked = track and chance.random() < 0.5
        position = somewhere(chance, track[-1][1], 25) if is_parked else somewhere(chance, centre, 300)
        track.append((start + timedelta(seconds=step * STEP_S), position))
        for time, place in (track[-1], chance.choice(track)):  # and then one that is late, or a repeat
            report(service, place, time=times.write_time(time))
    service.settle()

    arrivals = [*held_back, *chance.choices(held_back, k=5)]
    for each in chance.sample(arrivals, len(arrivals)):
        worker.follow_report(each)
    for _ in range(8):
        service.clock.shift(timedelta(seconds=1.5))
        service.settle(twice=True)
    calls = callbacks(service)
    for each in chance.sample(held_back, 5):  # as from a redriven dead letter
        worker.follow_report(each)
    calls += callbacks(service)

    found = defaultdict(list)
    for event in (call.json() for call in calls):
        zone = event["data"]["geofence"], event["data"].get("site")
        found[zone].append((event["type"], times.read_time(event["timestamp"], "timestamp")))
    assert found
    for zone, (distance_m, radius_m) in zones.items():
        assert found[zone] == list(reference(track, distance_m, radius_m))
        crossings = [kind for kind, _ in found[zone] if kind != "geofence.dwelled"]
        assert all(a == b for a, b in zip(crossings, cycle(["geofence.entered", "geofence.left"])))


def test_a_crossing_that_is_found_long_after_newer_reports_is_put_right(service, held_back):
    fence(service, point(DEPOT), radius=100)
    assert drive(service, DEPOT, east(500)) == []
    inside, outside = held_back
    worker.follow_report(outside)
    service.wait(minutes=2)

    worker.follow_report(inside)
    calls = callbacks(service)
    service.wait(seconds=worker.CATCH_UP_DELAY_S)

    assert [each.json()["type"] for each in calls + callbacks(service)] == [
        "geofence.entered",
        "geofence.left",
    ]
