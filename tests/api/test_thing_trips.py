"""What a dispatcher reads: the trips that follow things, and what geofences have sent."""

import pytest

from tests.support.fleet import DEPOT, drive, east, fence, point, report

TRIPS = "/things/v1/trips"


def follow(service, town, app, uri):
    trip = service.plan(town["A"], town["D"], app=f"/1/dynnav/{app}")
    service.subscribe(trip.url, app=f"/1/dynnav/{app}", deviceLocationURI=f"thing:van/{uri}")
    return trip


def test_a_things_trip_shortens_as_it_drives_and_ends_on_arrival(service, block):
    trip = follow(service, block, "fleet", "7")
    asked = f"{TRIPS}?thing=van/7&thing=van/idle"

    (planned,) = service.get(asked).expect(200).json()
    assert (planned["href"], planned["arrived"], planned["closed"]) == (trip.url, False, False)
    assert planned["destination"]["street"] == "CD"
    assert planned["metres"] == pytest.approx(trip.best.km * 1000, abs=5)
    assert planned["arrivalTime"] == service.get(trip.route_urls[0]).document["arrivalTime"]

    service.wait(minutes=2)
    report(service, block["D"])
    service.settle()
    assert [each["arrived"] for each in service.get(asked).json()] == [True]

    service.delete(trip.url).expect(204)
    assert service.get(asked).json() == []


def test_a_key_sees_only_the_trips_of_its_own_apps(locked, block):
    for app in ("ours", "theirs"):
        follow(locked, block, app, "7")

    found = locked.with_key("locate", "dynnav:ours").get(f"{TRIPS}?thing=van/7").expect(200).json()

    assert [each["app"] for each in found] == ["ours"]
    locked.with_key("dynnav:ours").get(f"{TRIPS}?thing=van/7").expect(403)


@pytest.mark.parametrize(
    "query", ["", "thing=7", "thing=van/", "&".join(f"thing=van/{n}" for n in range(51))]
)
def test_things_must_be_named_and_few(service, query):
    assert service.get(f"{TRIPS}?{query}").expect(400).json()["reason"].startswith("thing")


def test_a_delivered_callback_still_says_who_crossed_which_fence(service):
    assert fence(service, point(DEPOT) | {"name": "foreign"}, radius=100, name="Yard")["name"] == "Yard"

    drive(service, DEPOT, east(500))

    listed = service.get("/admin/v1/deliveries").json()
    assert sorted((each["summary"], each["state"]) for each in listed) == [
        ("7 entered Yard", "delivered"),
        ("7 left Yard", "delivered"),
    ]
