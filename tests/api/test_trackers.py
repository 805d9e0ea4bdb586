"""What GPS trackers send, and the list of things."""

import base64
import json
from datetime import timedelta
from urllib.parse import urlencode

import pytest

from chalicelib import times
from chalicelib.fleet import things
from chalicelib.fleet.things import PositionFix, PositionReport, Thing
from chalicelib.geo.shape import Position
from chalicelib.store import items
from chalicelib.store.items import ItemType, dataclass_codec
from chalicelib.store.models import EntryRow
from chalicelib.workers import positions
from tests.support.meter import metered
from tests.support.service import soon
from tests.support.tmf import LOCATE, finished

OSMAND, OWNTRACKS, TRACCAR, THINGS = (f"/things/v1/{n}" for n in ("osmand", "owntracks", "traccar", "things"))
TIME, SECONDS = "2024-05-17T16:10:00Z", 1715962200
HERE = {"latitude": 47.1, "longitude": 9.5}
FORM = {"Content-Type": "application/x-www-form-urlencoded"}


def send(service, name, position, **more):
    query = urlencode({"id": name, "lon": position[0], "lat": position[1], **more})
    return service.get(f"{OSMAND}?{query}").expect(200)


def listed(service, query=""):
    """The uris on all pages."""
    found, url = [], f"{THINGS}?{query}"
    while url:
        answer = service.get(url).expect(200)
        found += [each["thing"]["uri"] for each in answer.json()]
        url = answer.headers.get("Link", "")[1:].partition(">")[0]
    return found


@pytest.fixture
def followed(monkeypatch):
    """The reports that reach the tracking worker."""
    reports = []
    monkeypatch.setattr(positions, "_STEPS", [reports.append])
    return reports


QUERY = "lat=47.1&lon=9.5&accuracy=8&speed=19.44&bearing=90"
CLIENT = {"timestamp": TIME, "coords": {**HERE, "accuracy": 8, "speed": 10, "heading": 90}}
OWN = {"_type": "location", "lat": 47.1, "lon": 9.5, "tst": SECONDS, "acc": 8, "vel": 36, "cog": 90}
FORWARDED = {**HERE, "accuracy": 8, "speed": 19.44, "course": 90, "fixTime": "2024-05-17T16:10:00.000+0000"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "url", "body", "headers"),
    [
        ("GET", f"{OSMAND}?id=a/7&{QUERY}&timestamp={SECONDS}&batt=80&hdop=", None, {}),
        ("POST", f"{OSMAND}/?deviceid=a/7&{QUERY}&timestamp={SECONDS}000&valid=1", None, {}),
        ("POST", OSMAND, f"id=a%2F7&{QUERY}&timestamp=2024-05-17+16:10:00", FORM),
        (
            "POST",
            f"{OSMAND}?id=a/7",
            f"location=47.1,9.5&accuracy=8&speed=19.44&heading=90&timestamp={TIME}",
            {},
        ),
        ("POST", OSMAND, {"device_id": "a/7", "location": CLIENT}, {}),
        ("POST", f"{OSMAND}?id=a/7", json.dumps({"location": [CLIENT]}), FORM),
        ("GET", f"{OSMAND}?id=a/7&{QUERY}&timestamp={TIME}".replace("lat=", "latitude="), None, {}),
        ("GET", f"{OSMAND}?id=a/7&{QUERY}&timestamp=1.7159622E9".replace("lon=", "lng="), None, {}),
        ("POST", OSMAND, {"device_id": "a/7", "location": {"timestamp": TIME, **CLIENT["coords"]}}, {}),
        ("POST", f"{OWNTRACKS}?u=a&d=7", {name: OWN[name] for name in OWN if name != "_type"}, {}),
        ("POST", TRACCAR, {"device": {"id": 1, "uniqueId": "a/7"}, "position": FORWARDED}, {}),
        ("POST", OWNTRACKS, OWN, {"X-Limit-U": "a", "X-Limit-D": "7"}),
        ("POST", f"{OWNTRACKS}?u=a&d=7", OWN, {}),
        ("POST", OWNTRACKS, [OWN | {"topic": "owntracks/a/7", "tid": "xy"}], {}),
        ("POST", f"{OWNTRACKS}?u=a", OWN | {"tid": "7"}, {}),
    ],
)
def test_every_sender_gives_the_same_position(service, method, url, body, headers):
    answer = service.request(method, url, body, headers).expect(200)

    assert answer.json() == ([] if url.startswith(OWNTRACKS) else {})
    thing = {"type": "device", "uri": "a/7"}
    assert service.get(THINGS).json() == [
        {"thing": thing, **HERE, "accuracy": 8, "time": TIME, "speedKmh": 36, "heading": 90}
    ]


def test_the_locate_task_finds_a_tracker(service):
    send(service, "van7", (9.5, 47.1))

    task = finished(service, LOCATE, {"thing": {"type": "device", "uri": "van7"}})

    assert task["geographicLocation"]["geometry"] == [{"x": "47.1", "y": "9.5"}]


def test_values_that_mean_unknown_are_left_out(service):
    coords = {**HERE, "accuracy": 0, "speed": -1, "heading": -1}
    service.post(OSMAND, {"device_id": 7, "location": {"coords": coords}}).expect(200)

    assert service.get(THINGS).json()[0].keys() == {"thing", "latitude", "longitude", "time"}


def test_nan_and_a_time_of_zero_mean_unknown(service):
    send(service, "7", (9.5, 47.1), accuracy="NaN", speed="-Infinity", bearing="null", timestamp=0)

    assert service.get(f"{THINGS}?maxAge=60").json()[0].keys() == {"thing", "latitude", "longitude", "time"}


def test_a_tracker_with_no_key_is_told_where_to_put_one(locked):
    assert "api_key" in str(locked.get(f"{OSMAND}?id=7&{QUERY}", {"Authorization": ""}).expect(401).json())


def test_a_message_with_no_position_is_accepted_and_stores_nothing(service):
    device = {"device": {"uniqueId": "7"}}
    for url, body in [
        (f"{OSMAND}?id=7&batt=80", None),
        (f"{OSMAND}?id=7&lat=47&lon=9&valid=false", None),
        (f"{OSMAND}?id=7&lat=0.0&lon=0.0", None),
        (OSMAND, {"device_id": "7", "location": {"timestamp": TIME, "event": "heartbeat"}}),
        (OWNTRACKS, None),
        (OWNTRACKS, []),
        (OWNTRACKS, {"_type": "waypoint", "lat": 47, "lon": 9}),
        (TRACCAR, device | {"event": {"type": "deviceOffline"}}),
        (TRACCAR, device | {"position": HERE | {"valid": False}}),
        (TRACCAR, device | {"position": HERE | {"outdated": True}}),
    ]:
        service.post(url, body).expect(200)

    assert service.rows() == []


def test_a_bad_request_is_explained_and_stores_nothing(service):
    for url, body, cause in [
        (f"{OSMAND}?lat=47&lon=9", None, "id"),
        (f"{OSMAND}?id=7&lat=47", None, "lon"),
        (f"{OSMAND}?id=7&lat=147&lon=9", None, "swapped"),
        (f"{OSMAND}?id=7&lat=nan&lon=9", None, "not a number"),
        (f"{OSMAND}?id=7&lat=1&lat=2&lon=9", None, "2 times"),
        (f"{OSMAND}?id=7&location=47", None, "LAT,LON"),
        (f"{OSMAND}?id=7&lat=47&lon=9&speed=fast", None, "speed"),
        (f"{OSMAND}?id=7&lat=47&lon=9&timestamp=noon", None, "ISO 8601"),
        (f"{OSMAND}?id=7&lat=47&lon=9&timestamp=99999999999", None, "sender's clock"),
        (f"{OSMAND}?id=7&lat=47&lon=9&timestamp=2999-01-01T10:00:00Z", None, "sender's clock"),
        (f"{OSMAND}?id=7&lat=47&lon=9&timestamp=2999-01-01T10:00:00", None, "without a zone"),
        (f"{OSMAND}?id=7&lat=47&lon=9&timestamp=20261224", None, "year 1970"),
        (f"{OSMAND}?id=7&lat=47&lon=9&timestamp=-5", None, "seconds or milliseconds"),
        (f"{OSMAND}?id=7&lat=47&lon=9&timestamp=1e30", None, "seconds or milliseconds"),
        (f"{OSMAND}?id=7&position=47,9", None, "lat and lon"),
        (f"{OSMAND}?id=7&lat=47&lon=9", {"battery": 80}, "the body is JSON"),
        (OSMAND, {"device_id": "7", **HERE}, "location.coords"),
        (OSMAND, {"device_id": "7", "location": {"coordinates": [9, 47]}}, "location[0].coordinates"),
        (OWNTRACKS, {"location": HERE}, "lat and lon"),
        (TRACCAR, {"device": {"uniqueId": "7"}, **HERE}, "position.latitude"),
        (f"{OSMAND}?id=7&lat=47&lon=9&timestamp={'9' * 400}", None, "timestamp"),
        (f"{OSMAND}?id={'x' * 300}&lat=47&lon=9", None, "256 bytes"),
        (OSMAND, "a=1&" * 2_000, "form fields"),
        (OSMAND, "{", "JSON"),
        (OSMAND, {"device_id": "a\ud800", "location": CLIENT}, "surrogate"),
        (OSMAND, {"device_id": "a\nb", "location": CLIENT}, "control"),
        (OSMAND, {"device_id": "7", "location": [CLIENT] * 501}, "500"),
        (OSMAND, {"device_id": "7", "location": [CLIENT, {"coords": {"latitude": 1}}]}, "location[1]"),
        (OWNTRACKS, OWN, "X-Limit-D"),
        (OWNTRACKS, {"_type": "encrypted", "data": "AAAA"}, "encryption key"),
        (OWNTRACKS, "7", "object"),
        (TRACCAR, {"position": HERE}, "device"),
    ]:
        assert cause in service.post(url, body).expect(400).json()["reason"], url

    assert service.rows() == []


def test_a_backlog_is_followed_in_order_and_only_once(service, followed):
    backlog = [OWN | {"tst": SECONDS + 10 * n, "lat": 47 + n / 1000} for n in (2, 0, 1)]
    service.post(f"{OWNTRACKS}?d=7", backlog).expect(200)
    service.settle()

    with metered() as meter:
        for again in (backlog, *backlog):
            service.post(f"{OWNTRACKS}?d=7", again).expect(200)
        service.settle()

    assert meter.write_units == 0
    assert [each.fix.position.lat for each in followed] == [47, 47.001, 47.002]
    assert service.get(THINGS).json()[0]["latitude"] == 47.002


def test_a_report_survives_its_message(service, followed):
    send(service, 'Jürg\'s "van"', (9.5, 47.1), accuracy=8, speed=0, bearing=360)
    service.settle()

    thing = Thing("device", 'Jürg\'s "van"')
    assert followed == [PositionReport(thing, things.last_fix(thing), is_probe=True)]
    assert (followed[0].fix.speed_ms, followed[0].fix.heading) == (0, 0)


@pytest.mark.slow
def test_a_report_costs_one_write_unit_and_two_beside_a_change_of_cell(locked):
    tracker, costs = locked.with_key("positions:write"), []
    for step in range(32):  # 15 km, with a long name and every digit that a phone sends
        position = (-122.41941550000001 + step / 177, 37.774929500000002)
        more = {"accuracy": 14.123000144958496, "speed": 27.123456789, "bearing": 123.456789}
        with metered() as meter:
            send(tracker, "0f8fad5b-d9cb-469f-a165-70867728950e", position, **more)
            locked.settle()
        costs.append(meter.write_units)

    assert costs[0] == 3
    assert sorted(costs[1:]) == [1] * 27 + [2] * 4
    assert len([row for row in EntryRow.scan() if row.pk.startswith("things")]) == 2


@pytest.mark.slow
def test_a_probes_reports_cost_at_most_four_write_units_but_for_a_regions_first(locked, block):
    probe, costs = locked.with_key("positions:write", "probe"), []
    (west, lat), east = block["A"], block["D"][0]
    for step in range(13):
        locked.clock.shift(10)
        with metered() as meter:
            send(probe, "van7", (west + (east - west) * step / 12, lat), accuracy=5)
            locked.settle()
        costs.append(meter.write_units)

    *others, first_of_region = sorted(costs)  # which also starts the region's timer for live speeds
    assert max(others) <= 4
    assert first_of_region <= 6
    assert sum(costs) <= 2.5 * len(costs)


def test_a_reporting_key_may_travel_in_the_url_and_reads_nothing(locked, followed):
    tracker, probe = locked.with_key("positions:write"), locked.with_key("positions:write", "probe")
    basic = base64.b64encode(f"anna:{probe.key}".encode()).decode()

    locked.get(f"{OSMAND}?api_key={tracker.key}&id=7&{QUERY}", {"Authorization": ""}).expect(200)
    locked.post(f"{OWNTRACKS}?d=8", OWN, {"Authorization": f"Basic {basic}"}).expect(200)
    late = {"thing": {"type": "device", "uri": "7"}, "latitude": 1, "longitude": 2, "time": TIME}
    locked.settle()

    assert {each.thing.uri: each.is_probe for each in followed} == {"7": False, "8": True}
    assert tracker.post("/things/v1/positions", late).expect(201).json() == late
    assert locked.post("/things/v1/positions", late).expect(201).json()["latitude"] == 47.1
    tracker.get(THINGS).expect(403)


def test_the_list_is_paged_and_narrowed(service):
    places = {"a": (9.5, 47.1), "b": (9.501, 47.1), "c": (9.52, 47.1), "east": (180, 5), "west": (-179.9, 5)}
    for name, position in places.items():
        send(service, name, position, timestamp=soon(hours=-(name == "a")))

    for query, wanted in {
        "": "a b c east west",
        "bbox=9.49,47,9.51,47.2": "a b",
        "bbox=9.5,47.1,9.5,47.1": "a",
        "bbox=-90,-80,90,80": "a b c",
        "bbox=179.8,4.9,-179.8,5.1": "east west",
        "bbox=-180,4.9,-179.95,5.1": "east",
        "bbox=179.9,4.9,180,5.1": "east",
        "bbox=9.49,47,9.53,47.2&maxAge=600": "b c",
        "bbox=1,1,2,2": "",
    }.items():
        assert sorted(listed(service, f"{query}&limit=2")) == wanted.split(), query
    for query in ("bbox=1,2,3", "bbox=0,100,1,101", "maxAge=-1", "limit=0"):
        service.get(f"{THINGS}?{query}").expect(400)


def test_the_list_is_narrowed_to_a_type_or_one_thing(service):
    for name in "ab":
        send(service, name, (9.5, 47.1))
    service.post("/things/v1/positions", {"thing": {"type": "van", "uri": "a"}, **HERE}).expect(201)

    for query, wanted in {
        "type=Device": "a b",
        "uri=a": "a a",
        "type=device&uri=a": "a",
        "type=van&uri=b": "",
        "type=van&uri=a&bbox=1,1,2,2": "",
    }.items():
        assert sorted(listed(service, f"{query}&limit=1")) == wanted.split(), query


@pytest.mark.parametrize("name", ["maxage", "offset", "reachVehicle"])
def test_the_list_refuses_a_parameter_that_would_do_nothing(service, name):
    assert name in service.get(f"{THINGS}?{name}=1").expect(400).json()["reason"]


def test_a_thing_is_listed_only_where_it_is_now_and_until_it_expires(service):
    send(service, "7", (9.5, 47.1))
    send(service, "7", (10.5, 47.1))

    assert (listed(service, "bbox=9.4,47,9.6,47.2"), listed(service, "bbox=9.4,47,10.6,47.2")) == ([], ["7"])
    service.clock.shift(timedelta(days=31))
    assert listed(service) == []
    send(service, "7", (9.5, 47.1))
    assert listed(service, "limit=1") == ["7"]


def test_a_page_that_reads_too_much_is_cut_short_and_loses_nothing(service, monkeypatch):
    monkeypatch.setattr(things, "MOST_READ", 2)
    for number in range(7):
        send(service, number, (9.5 + number / 10_000, 47.1))

    assert sorted(listed(service, "bbox=9.50025,47,9.6,47.2")) == ["3", "4", "5", "6"]


def test_a_sighting_of_an_earlier_release_is_listed_from_its_next_report(service):
    thing, then = Thing("device", "7"), times.now() - timedelta(minutes=1)
    fix = PositionFix(Position(9.5, 47.1), None, then, then)
    items.save(ItemType("sighting", dataclass_codec(PositionFix)), thing.key, fix, None)

    assert (things.last_fix(thing), listed(service)) == (fix, [])
    send(service, "7", (9.5, 47.1))
    assert listed(service, "bbox=9.4,47,9.6,47.2") == ["7"]


@pytest.mark.slow
def test_reach_orders_things_by_their_drive_under_live_traffic(service, block):
    for name in "AEC":
        send(service, name, block[name])
    send(service, "at sea", (block["A"][0], block["A"][1] + 0.5))
    query = f"reach={block['B'][1]},{block['B'][0]}"

    answer = service.get(f"{THINGS}?{query}").expect(200)
    seconds = {each["thing"]["uri"]: each["travelSeconds"] for each in answer.json()}
    assert seconds["A"] == pytest.approx(30, abs=5)
    assert list(seconds.values()) == sorted(seconds.values())
    assert answer.headers["Waypost-Warning"] == "Things left out, as no open road leads from them: 1"

    service.slow([block["A"], block["B"]], 5)
    assert listed(service, f"{query}&limit=1")[2:] == ["A"]
    assert listed(service, f"{query}&bbox={block['E'][0] + 0.001},-90,180,90") == ["C"]
    assert listed(service, f"{query}&type=device&uri=E") == ["E"]
    service.get(f"{THINGS}?reach=47").expect(400)
