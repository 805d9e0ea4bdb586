"""Position updates, sent by the app or polled from a location server."""

import json

import pytest

from chalicelib.locating import servers
from tests.support.listener import Listener
from tests.support.service import position_of, soon, trip_body


def move(service, trip, position, **more):
    body = {
        "trip": trip.document | {"originWGS84": trip_body(position, position)["trip"]["originWGS84"]} | more
    }
    service.put(trip.url, body).expect(200)


def test_the_travelled_part_and_its_events_are_dropped(service, block):
    service.report("behind", block.along("AB", 0.5))
    service.slow((block.along("BC", 0.25), block["C"]), 27)
    trip = service.plan(block["A"], block["D"])
    before = trip.best

    move(service, trip, block.along("BC", 0.5))

    assert (trip.route_urls, trip.best.streets) == ([before.url], ["BC", "CD"])
    assert position_of(trip.best.document["origin"]) == pytest.approx(block.along("BC", 0.5), abs=2e-6)
    assert trip.best.km == pytest.approx(0.6, abs=0.002)
    assert trip.best.events == {"accident": ["jam"]}
    assert trip.best.delay_minutes == pytest.approx(before.delay_minutes * 2 / 3, abs=0.002)


def test_a_closure_behind_the_vehicle_on_the_same_street_sends_nothing(service, block):
    trip = service.plan(block["A"], block["D"])
    service.subscribe(trip.url)
    move(service, trip, block.along("BC", 0.5))

    service.close(block.along("BC", 0.3))
    assert service.callbacks() == []
    service.close(block.along("BC", 0.7))
    assert len(service.callbacks()) == 1


def test_a_position_update_does_not_swallow_the_callback_for_a_closure(service, block):
    trip = service.plan(block["A"], block["D"])
    service.subscribe(trip.url)
    service.close(block.road("BC"))

    move(service, trip, block.along("AB", 0.5), startingTime=soon(seconds=3))

    assert len(service.callbacks()) == 1
    assert "EF" in trip.best.streets


def test_a_route_that_doubles_back_is_followed_in_order(service):
    town = service.with_map("A--B--C\n   |\n   |\n   |\n   D")
    trip = service.plan(town["A"], town["C"], calculateRoute=False)
    service.upload(trip.url, *town.road("ABDBC"))

    left_km = []
    for fraction in (0.25, 0.19, 0.75, 1, 0.5, 0.25):  # the second is the jitter of a standing vehicle
        move(service, trip, town.along("BD", fraction))
        left_km.append(trip.best.km)

    assert left_km == pytest.approx([1.0, 1.0, 0.8, 0.7, 0.5, 0.4], abs=0.002)


@pytest.mark.parametrize(("calculate", "streets"), [(True, ["EF", "CF", "CD"]), (False, ["AB", "BC", "CD"])])
def test_off_the_routes_a_trip_is_recalculated_if_it_asks_to_be(service, block, calculate, streets):
    trip = service.plan(block["A"], block["D"], calculateRoute=False)
    service.upload(trip.url, *block.road("ABCD"))
    if calculate:
        trip = service.plan(block["A"], block["D"])
        for url in trip.route_urls[1:]:
            service.delete(url)

    move(service, trip, block.along("EF", 0.5))

    assert trip.best.streets == streets


def test_moving_about_beside_the_road_keeps_the_routes(service, block):
    lon, lat = block.along("AB", 0.3)
    trip = service.plan((lon, lat + 0.001), block["D"])
    before = trip.route_urls

    move(service, trip, (lon + 0.0002, lat + 0.0011))

    assert trip.route_urls == before


def test_missing_the_detour_brings_another(service):
    town = service.with_map("A--B--C--D--E--F\n|     |     |\n|     |     |\n|     |     |\na-----c-----e")
    trip = service.plan(town["A"], town["F"])
    service.close(town.road("DE"))
    service.settle()
    move(service, trip, town.along("CD", 0.5))
    service.settle()

    assert (trip.best.closed_streets, "ce" in trip.best.streets) == ([], True)


class Vehicle:
    def __init__(self, service, server):
        self.service, self.server = service, server

    def is_at(self, position, **properties):
        feature = {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": position},
            "properties": properties,
        }
        self.server.always(200, body=json.dumps(feature).encode())

    def drives_to(self, position, **properties):
        self.is_at(position, **properties)
        self.service.wait(seconds=61)

    def follows(self, *hrefs):
        return self.service.subscribe(*hrefs, trackingProc=" true ", deviceLocationURI=self.server.url)


@pytest.fixture
def vehicle(service, block):
    with Listener() as server:
        vehicle = Vehicle(service, server)
        vehicle.is_at(block["A"])
        yield vehicle


@pytest.mark.slow
@pytest.mark.parametrize("watched", ["trip", "route"])
def test_a_tracked_vehicle_drives_its_trip(service, block, vehicle, watched):
    trip = service.plan(block["A"], block["D"])
    for url in trip.route_urls[1:]:
        service.delete(url)
    first = trip.best.url
    vehicle.follows(trip.url if watched == "trip" else first)
    service.settle(twice=True)
    assert len(vehicle.server.received) == 1

    vehicle.drives_to(block.along("AB", 0.9))
    assert (trip.best.url, trip.best.km) == (first, pytest.approx(0.93, abs=0.002))
    service.close(block.along("AB", 0.3))
    assert service.callbacks() == []

    vehicle.drives_to(block.along("EF", 0.5))
    assert service.notified() == [[trip.url, *trip.route_urls]]
    assert trip.best.streets == ["EF", "CF", "CD"]

    vehicle.drives_to(block["D"])
    for _ in range(3):
        service.wait(seconds=61)
    assert (trip.best.km, len(vehicle.server.received), service.callbacks()) == (0, 4, [])


def test_a_failing_server_is_reported_and_asked_again(service, block, vehicle):
    trip = service.plan(block["A"], block["D"])
    vehicle.server.answer(503)
    url = vehicle.follows(trip.url).headers["Location"]
    service.settle()
    assert "503" in service.get(url).document["trackingError"]

    vehicle.drives_to(block["B"])

    assert ("trackingError" in service.get(url).document, trip.best.streets) == (False, ["BC", "CD"])


def test_tracking_waits_for_the_departure_and_ends_with_the_trip(service, block, vehicle):
    trip = service.plan(block["A"], block["D"], startingTime=soon(hours=2))
    vehicle.follows(trip.url)
    service.wait(hours=1)
    assert vehicle.server.received == []

    service.wait(hours=1, seconds=1)
    assert len(vehicle.server.received) == 1

    service.wait(hours=25)
    service.wait(minutes=5)
    assert len(vehicle.server.received) == 1


def test_tracking_resumes_when_the_trip_changes(service, block, vehicle):
    trip = service.plan(block["A"], block["B"], startingTime=soon(hours=3))
    vehicle.follows(trip.url)
    service.settle()

    service.put(trip.url, trip_body(block["A"], block["B"])).expect(200)
    vehicle.drives_to(block["B"])
    vehicle.drives_to(block["B"])
    assert trip.best.km == 0

    service.put(trip.url, trip_body(block["B"], block["D"])).expect(200)
    vehicle.drives_to(block["C"])
    assert trip.best.streets == ["CD"]


def test_a_coarse_fix_is_no_arrival_and_one_off_the_map_is_reported(service, block, vehicle):
    trip = service.plan(block["A"], block["D"])
    url = vehicle.follows(trip.url).headers["Location"]

    vehicle.drives_to(block["D"], accuracy=850)
    assert trip.best.km == pytest.approx(0.8, abs=0.002)

    vehicle.drives_to(block["C"][::-1])
    assert "swapped" in service.get(url).document["trackingError"]


def test_an_upload_that_the_vehicle_has_left_ranks_last_and_sends_nothing(service, block):
    trip = service.plan(block["A"], block["D"], calculateRoute=False)
    short = service.upload(trip.url, *block.road("ABCD"))
    long = service.upload(trip.url, *block.road("ABEFCD"))
    service.subscribe(trip.url)

    move(service, trip, block.along("BE", 0.5))
    service.close(block.road("AB"))

    assert (service.callbacks(), trip.route_urls) == ([], [long.url, short.url])


def test_a_wrong_turn_sent_by_the_app_keeps_its_uploads_and_its_watch(service, block):
    trip = service.plan(block["A"], block["D"])
    for url in trip.route_urls[1:]:
        service.delete(url)
    subscription = service.subscribe(trip.best.url).headers["Location"]
    upload = service.upload(trip.url, *block.road("ABCD"))

    move(service, trip, block.along("EF", 0.5))
    service.settle()

    assert trip.route_urls[-1] == upload.url
    assert service.get(subscription).document["link"] == [{"rel": "Trip", "href": trip.url}]


def test_a_position_that_the_app_sends_during_a_poll_stands(service, block, vehicle, monkeypatch):
    trip, ask = service.plan(block["A"], block["D"]), servers.poll

    def ask_slowly(*arguments):
        fix = ask(*arguments)
        move(service, trip, block.along("CD", 0.5))
        return fix

    monkeypatch.setattr(servers, "poll", ask_slowly)
    vehicle.is_at(block["B"])
    vehicle.follows(trip.url)
    service.settle()

    assert position_of(trip.document["originWGS84"]) == pytest.approx(block.along("CD", 0.5))
    assert (len(vehicle.server.received), trip.best.streets) == (1, ["CD"])


def test_a_polled_position_older_than_the_apps_is_not_used(service, block, vehicle):
    trip = service.plan(block["A"], block["D"])
    vehicle.follows(trip.url)
    service.wait(seconds=20)
    move(service, trip, block.along("BC", 0.5))

    vehicle.drives_to(block["B"], time=soon(seconds=-10))
    assert position_of(trip.document["originWGS84"]) == pytest.approx(block.along("BC", 0.5))
    vehicle.drives_to(block["C"], time=soon(seconds=30))
    assert trip.best.streets == ["CD"]
