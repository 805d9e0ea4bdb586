"""Trips that a thing's reports move, and callbacks about their arrival."""

from datetime import datetime, timedelta
from itertools import permutations

import pytest

from chalicelib import times
from chalicelib.fleet.things import PositionFix, PositionReport, Thing
from chalicelib.geo.shape import Position
from chalicelib.navigation import rerouting, tracking
from chalicelib.workers import positions
from tests.api.test_trackers import OWNTRACKS, send
from tests.support.meter import metered
from tests.support.service import APP, position_of, soon, subscription_body, trip_body, wgs84

VAN = {"deviceLocationURI": "thing:device/anna/van%207"}


def drive(service, position, after_s=30, **more):
    service.clock.shift(after_s)
    send(service, "anna/van 7", position, **more)


def origin_of(trip):
    return position_of(trip.document["originWGS84"])


def heard(service):
    return [each.json()["notification"] for each in service.callbacks()]


def seconds_ahead(notification):
    return (datetime.fromisoformat(notification["arrivalTime"]) - times.now()).total_seconds()


@pytest.fixture
def trip(service, block):
    """Two minutes long."""
    return service.plan(block["A"], block["D"])


@pytest.mark.parametrize("more", [{}, {"trackingProc": True}])
def test_reports_move_the_trip_with_no_polling_and_no_callback(service, block, trip, more):
    url = service.subscribe(trip.url, **VAN, **more).headers["Location"]

    drive(service, block["B"])
    assert service.callbacks() == []
    service.wait(minutes=2)

    assert trip.best.streets == ["BC", "CD"]
    shown = service.get(url).document
    assert (shown["deviceLocationURI"], shown.get("trackingError")) == (VAN["deviceLocationURI"], None)


def test_a_wrong_turn_in_a_backlog_brings_new_routes(service, block, trip):
    service.subscribe(trip.url, **VAN)
    service.settle()
    service.clock.shift(100)
    between = [(e + f) / 2 for e, f in zip(block["E"], block["F"], strict=True)]

    for position, age_s in ((block["B"], 70), (block["E"], 40), (between, 5)):
        drive(service, position, 0, timestamp=soon(seconds=-age_s), speed=20)

    assert trip.url in service.notified()[0]
    assert trip.best.streets == ["EF", "CF", "CD"]


@pytest.mark.parametrize("ahead_s", [0, 120])
def test_late_and_repeated_messages_change_nothing(service, block, trip, ahead_s):
    service.subscribe(trip.url, **VAN)
    service.settle()
    reports = []
    for name in "BCC":
        service.clock.shift(30)
        fix = PositionFix(Position(*block[name]), 5, times.now() + timedelta(seconds=ahead_s), times.now())
        reports.append(PositionReport(Thing("device", "anna/van 7"), fix))
    tracking.follow_report(reports[1])
    tracking.follow_report(reports[2])

    with metered() as meter:
        for report in reports:
            tracking.follow_report(report)

    assert (meter.write_units, trip.best.streets) == (0, ["CD"])


def handle_backlog(service, monkeypatch, places, order, *, is_one_request=True):
    """Reports a minute apart, whose messages reach the worker in that order, and then all once more."""
    service.settle()
    service.clock.shift(60 * len(places))
    now_s = int(times.now().timestamp())
    timed = [(place, now_s - 60 * age) for age, place in enumerate(reversed(places))][::-1]
    messages = []
    with monkeypatch.context() as patch:
        patch.setattr(positions, "follow_report", messages.append)
        if is_one_request:
            body = [{"_type": "location", "lon": lon, "lat": lat, "tst": at} for (lon, lat), at in timed]
            service.post(f"{OWNTRACKS}?u=anna&d=van%207", body).expect(200)
        else:
            for place, at in timed:
                send(service, "anna/van 7", place, timestamp=at)
        service.settle()
    messages.sort(key=lambda message: message.version)
    for number in order * 2:
        positions.follow_report(messages[number])
    return {datetime.fromisoformat(each["arrivalTime"]) for each in heard(service) if each.get("arrived")}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stops", "end", "backlog", "order"),
    [
        (stops, end, backlog, order)
        for stops, end, backlog in [("", "D", "DE"), ("D", "A", "DA"), ("D", "A", "DAE"), ("DE", "A", "DEA")]
        for order in permutations(range(len(backlog)))
    ],
)
def test_a_backlog_arrives_in_any_order(service, block, monkeypatch, stops, end, backlog, order):
    trip = service.plan(block["A"], block[end], waypoint=[wgs84(block[name]) for name in stops])
    service.subscribe(trip.url, **VAN, arrivalChange=30)

    places = [block[name] for name in backlog]
    (arrived_at,) = handle_backlog(service, monkeypatch, places, order, is_one_request=order[0] != 1)

    assert (times.now() - arrived_at).total_seconds() == pytest.approx(60 * (backlog[-1] != end), abs=20)
    assert "waypoint" not in trip.document
    assert trip.best.minutes < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_leaving_the_depot_is_no_arrival_in_any_order(service, block, monkeypatch, order):
    trip = service.plan(block["A"], block["A"], waypoint=[wgs84(block["D"])])
    service.subscribe(trip.url, **VAN, arrivalChange=30)

    assert not handle_backlog(service, monkeypatch, [block[name] for name in "ADE"], order)

    assert "waypoint" not in trip.document
    assert origin_of(trip) == pytest.approx(tuple(block["E"]), abs=1e-5)
    assert trip.best.streets[-1] == "AB"


def test_terms_that_track_nothing_say_so(service, trip):
    for terms, advice in [
        ({"deviceLocationURI": "device/w1"}, "write thing:device/w1"),
        ({"deviceLocationURI": "w1"}, "write thing:device/w1"),
        ({"deviceLocationURI": service.listener.url}, "set trackingProc"),
        ({"trackingProc": True}, "deviceLocationURI is missing"),
    ]:
        answer = service.subscribe(trip.url, **terms)
        assert advice in answer.document["trackingError"]
        assert advice in service.get(answer.headers["Location"]).document["trackingError"]
    off = service.subscribe(trip.url, deviceLocationURI="device/w1", trackingProc=False)
    assert "trackingError" not in off.document
    body = subscription_body(service.listener.url, trip.url, deviceLocationURI="device/w1", trackingProc=True)
    assert "thing:device/w1" in str(service.post(f"{APP}/subscriptions", body).expect(400).error)


@pytest.mark.slow
def test_only_trips_under_way_that_follow_the_thing_move(service, block, trip):
    later, off, other = (service.plan(block["A"], block["D"], startingTime=soon(hours=h)) for h in (1, 0, 0))
    service.subscribe(later.url, **VAN)
    service.subscribe(off.url, **VAN, trackingProc=False)
    service.subscribe(other.url, deviceLocationURI="thing:van/anna/van 7")
    service.delete(service.subscribe(trip.url, **VAN).headers["Location"])

    drive(service, block["B"])
    service.settle()

    assert [each.best.streets[0] for each in (later, off, other, trip)] == ["AB"] * 4


def test_an_unusable_report_is_explained_until_the_next_good_one(service, block, trip):
    url = service.subscribe(trip.url, **VAN).headers["Location"]

    for position, more, cause in ((block["B"], {"accuracy": 5_000}, "5,000 m"), ((20, 20), {}, "origin")):
        drive(service, position, **more)
        service.settle()
        assert cause in service.get(url).document["trackingError"]
        assert trip.best.streets[0] == "AB"
    drive(service, block["B"])
    service.settle()
    assert "trackingError" not in service.get(url).document


def test_a_thing_is_followed_only_while_the_key_may_locate(locked, block, trip):
    app, dispatcher = locked.with_key("dynnav:app1"), locked.with_key("dynnav:app1", "locate")
    body = subscription_body(locked.listener.url, trip.url, **VAN)
    assert "locate" in app.post(f"{APP}/subscriptions", body).expect(403).error["text"]
    url = dispatcher.post(f"{APP}/subscriptions", body).expect(201).headers["Location"]
    app.put(url, body).expect(403)

    drive(locked, block["B"])
    locked.settle()
    locked.delete(f"/admin/v1/keys/{dispatcher.key_id}").expect(204)
    drive(locked, block["C"], 60)
    locked.settle()

    assert trip.best.streets == ["BC", "CD"]
    assert "revoked" in app.get(url).document["trackingError"]


def test_bad_terms_are_explained(service, trip):
    for name, value in [
        ("deviceLocationURI", "thing:van7"),
        ("deviceLocationURI", "thing:/7"),
        ("arrivalChange", "0"),
        ("arrivalChange", "soon"),
    ]:
        body = subscription_body(service.listener.url, trip.url, **{name: value})
        assert name in str(service.post(f"{APP}/subscriptions", body).expect(400).error)


@pytest.mark.slow
def test_a_delay_is_announced_once_it_adds_up_and_then_the_arrival(service, block, trip):
    assert service.subscribe(trip.url, **VAN, arrivalChange=2).document["arrivalChange"] == "2"
    service.settle()

    for wait_s in (30, 70):  # on time at B, and then standing there
        drive(service, block["B"], wait_s)
        assert heard(service) == []
    drive(service, block["B"], 70)
    service.settle(twice=True)
    (late,) = heard(service)
    assert seconds_ahead(late) == pytest.approx(90, abs=15)
    assert ([link["href"] for link in late["link"]], late.get("arrived")) == ([trip.url, trip.best.url], None)

    drive(service, block["C"], 60)
    assert heard(service) == []
    drive(service, block["D"])
    service.settle(twice=True)
    (there,) = heard(service)
    assert (there["arrived"], seconds_ahead(there)) == ("true", pytest.approx(0, abs=10))
    drive(service, block["C"], 600)
    assert heard(service) == []


def test_a_closure_brings_one_callback_which_has_the_new_arrival(service, block, trip):
    service.subscribe(trip.url, arrivalChange=0.5)
    service.settle()

    service.close([block["B"], block["C"]])

    (callback,) = heard(service)
    assert seconds_ahead(callback) == pytest.approx(trip.best.minutes * 60, abs=15)
    service.put(trip.url, trip_body(block["A"], block["D"])).expect(200)
    assert heard(service) == []


def test_a_change_of_time_with_no_change_of_routes_is_announced(service, block, trip, monkeypatch):
    service.subscribe(trip.url, arrivalChange=1)
    service.subscribe(trip.url, arrivalChange=30)
    service.subscribe(trip.url)
    service.settle()
    monkeypatch.setattr(
        rerouting, "change_message", lambda *_: rerouting.RECHECK
    )  # as for speeds, which are no events

    service.slow([block["A"], block["B"]], 5)

    (callback,) = heard(service)
    assert seconds_ahead(callback) > 240


@pytest.mark.slow
def test_the_apps_own_positions_count_and_jitter_arrives_once(service, block, trip):
    service.subscribe(trip.url, arrivalChange=5)
    service.subscribe(trip.url)
    service.settle()

    def put(origin, destination):
        service.clock.shift(45)
        service.put(trip.url, trip_body(origin, destination)).expect(200)
        return [each.get("arrived") for each in heard(service)]

    short = (block["D"][0] - 0.002, block["D"][1])
    assert [put(at, block["D"]) for at in (block["B"], block["C"], block["D"])] == [[], [], ["true"]]
    assert [put(at, block["D"]) for at in (short, short, block["D"])] == [[], [], []]
    assert [put(at, block["C"]) for at in (block["D"], block["C"])] == [[None], ["true"]]


def test_a_trip_with_no_route_still_arrives(service, block):
    trip = service.plan(block["A"], block["D"], calculateRoute="false")
    service.subscribe(trip.url, **VAN, arrivalChange=1, callback={"notificationFormat": "XML"})

    drive(service, block["B"], 300)
    assert service.callbacks() == []
    assert origin_of(trip) == pytest.approx(tuple(block["B"]), abs=1e-5)
    drive(service, block["D"])

    (callback,) = service.callbacks()
    assert b"<arrived>true</arrived>" in callback.body
