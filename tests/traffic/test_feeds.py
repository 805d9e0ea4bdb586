"""Feeds through the API and the poller. The readers have their own tests in feeds/."""

import gzip
import json
from datetime import UTC, datetime, timedelta

import pytest

from chalicelib.traffic import sources
from tests.support.listener import Listener
from tests.support.service import event_body, soon

FEEDS = "/traffic/v1/feeds"


def collection(**features):
    return {
        "type": "FeatureCollection",
        "features": [feature | {"id": name} for name, feature in features.items()],
    }


def datex(start=None, end=None, status="active", management="roadClosed"):
    """A closure given by its two ends, or with no ends an empty publication."""

    def point(tag, position):
        inner = f"<latitude>{position.lat}</latitude><longitude>{position.lon}</longitude>"
        return f"<{tag}><pointCoordinates>{inner}</pointCoordinates></{tag}>"

    situation = start and (
        f"""<situation id="s">
        <situationRecord xsi:type="RoadOrCarriagewayOrLaneManagement" id="r" version="1">
          <validity><validityStatus>{status}</validityStatus></validity>
          <groupOfLocations xsi:type="Linear"><tpegLinearLocation><tpegDirection>bothWays</tpegDirection>
            {point("to", end)}{point("from", start)}</tpegLinearLocation></groupOfLocations>
          <roadOrCarriagewayOrLaneManagementType>{management}</roadOrCarriagewayOrLaneManagementType>
        </situationRecord></situation>"""
    )
    return f"""<d2LogicalModel xmlns="http://datex2.eu/schema/2/2_0"
        xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
      <payloadPublication xsi:type="SituationPublication">{situation or ""}</payloadPublication>
    </d2LogicalModel>""".encode()


def counts(answer):
    return [answer.expect(200).json()[name] for name in ("created", "updated", "unchanged", "ended")]


def in_force(service, query=""):
    return [feature["id"] for feature in service.get(f"/traffic/v1/events?{query}").json()["features"]]


@pytest.mark.slow
def test_a_snapshot_creates_updates_and_ends_only_its_own_sources_events(service, block):
    a, b = event_body(block["A"]), event_body(block["B"])
    service.report("manual", block["A"])
    service.post(f"{FEEDS}/other", collection(a=a)).expect(200)

    assert counts(service.post(f"{FEEDS}/city", collection(a=a, b=b, c=b))) == [3, 0, 0, 0]
    assert counts(
        service.post(f"{FEEDS}/city", gzip.compress(json.dumps(collection(a=a, b=a, d=b)).encode()))
    ) == [1, 1, 1, 1]
    assert counts(service.post(f"{FEEDS}/city?mode=update", collection(e=a))) == [1, 0, 0, 0]
    assert in_force(service, "source=city") == ["city:a", "city:b", "city:d", "city:e"]

    service.delete(f"{FEEDS}/city").expect(204)
    assert (in_force(service), [each["name"] for each in service.get(FEEDS).json()]) == (
        ["manual", "other:a"],
        ["other"],
    )


def test_an_unusable_record_is_skipped_with_a_reason_and_keeps_its_event(service, block):
    good = event_body(block["A"])
    service.post(f"{FEEDS}/city", collection(a=good)).expect(200)

    answer = service.post(f"{FEEDS}/city", collection(a=event_body([9, 999]), b=good))

    (skipped,) = answer.json()["skipped"]
    assert (counts(answer), skipped["id"], "latitude" in skipped["reason"]) == ([1, 0, 0, 0], "a", True)
    assert in_force(service) == ["city:a", "city:b"]


@pytest.mark.parametrize(
    "damage",
    [
        lambda feed: feed[:-30],
        lambda feed: b"<html><body>Down</body></html>",
        lambda feed: b"",
        lambda feed: gzip.compress(feed)[:-9],
    ],
)
def test_a_broken_file_changes_nothing(service, block, damage):
    service.post(f"{FEEDS}/city", datex(block["A"], block["B"])).expect(200)
    before = service.rows()

    service.post(f"{FEEDS}/city", damage(datex())).expect(400)

    assert service.rows() == before


def test_one_load_of_a_source_runs_at_a_time(service, block):
    sources.take_lease("city", timedelta(minutes=1))
    service.post(f"{FEEDS}/city", datex()).expect(409)
    service.wait(seconds=61)
    service.post(f"{FEEDS}/city", datex()).expect(200)


def test_two_ends_follow_a_winding_road_and_the_same_record_writes_nothing(service):
    town = service.with_map(
        "A--B     E--F\n   |     |\n   |     |\n   |     |\n   C-----D", {"BCDE": {"name": "Bend"}}
    )
    trip = service.plan(town["F"], town["A"])
    service.subscribe(trip.url)
    feed = datex(town["B"], town["E"])

    service.post(f"{FEEDS}/city", feed).expect(200)
    assert (len(service.callbacks()), trip.best.closed_streets) == (1, ["Bend"])
    events = [row for row in service.rows() if row.get("kind") == {"S": "event"}]

    assert counts(service.post(f"{FEEDS}/city", feed)) == [0, 0, 1, 0]
    assert (service.callbacks(), [row for row in service.rows() if row.get("kind") == {"S": "event"}]) == (
        [],
        events,
    )

    assert counts(service.post(f"{FEEDS}/city", datex(town["B"], town["E"], "suspended"))) == [0, 1, 0, 0]
    assert (len(service.callbacks()), trip.best.closed_streets) == (1, [])


@pytest.mark.slow
def test_a_daily_closure_opens_and_closes_the_route_by_local_time(service, block):
    schedule = {"timezone": "Europe/Vaduz", "periods": [{"from": "08:00", "to": "17:00"}]}
    service.go_to(datetime(2031, 3, 29, 22, tzinfo=UTC))  # 23:00, the night before the clocks go forward
    service.post(
        f"{FEEDS}/city", collection(works=event_body(block.road("CD"), effect="closed", schedule=schedule))
    )
    trip = service.plan(block["A"], block["D"])
    morning = service.plan(block["A"], block["D"], startingTime=soon(hours=8, minutes=30))
    assert (trip.best.closed_streets, morning.best.closed_streets) == ([], ["CD"])

    # The end of CD is two minutes away, so with its margin the closure counts from 05:56:42.
    for hour, minute, closed in ((5, 55, []), (5, 58, ["CD"]), (6, 1, ["CD"]), (15, 1, [])):
        service.go_to(datetime(2031, 3, 30, hour, minute, tzinfo=UTC))
        assert trip.best.closed_streets == closed


def test_the_drivebc_snapshots_end_one_event_and_then_update(service, block, shared_data):
    five, four, updated = (
        (shared_data / "feeds/open511" / f"drivebc_{name}.json").read_bytes()
        for name in ("five", "four", "four_updated")
    )

    def differing(old, new):
        """By the files' own contents, apart from the time of update."""
        old, new = (
            {each["id"]: each | {"updated": ""} for each in json.loads(data)["events"]} for data in (old, new)
        )
        return sum(old[key] != new[key] for key in new)

    assert counts(service.post(f"{FEEDS}/bc", five)) == [5, 0, 0, 0]
    for old, new, ended in ((five, four, 1), (four, updated, 0)):
        assert counts(service.post(f"{FEEDS}/bc", new)) == [
            0,
            differing(old, new),
            4 - differing(old, new),
            ended,
        ]


@pytest.fixture
def agency():
    with Listener() as running:
        yield running


def register(service, url, **more):
    return service.put(f"{FEEDS}/agency", {"url": url, "intervalSeconds": 60, **more})


@pytest.mark.slow
def test_a_polled_closure_reroutes_a_subscriber(service, block, agency):
    trip = service.plan(block["A"], block["D"])
    service.subscribe(trip.url)
    agency.answer(200, {"ETag": '"1"', "Last-Modified": "Mon, 01 Jan 2024 00:00:00 GMT"}, datex())
    agency.answer(304)
    agency.answer(200, {"Content-Encoding": "gzip"}, gzip.compress(datex(block["B"], block["C"])))
    register(service, agency.url).expect(201)
    service.settle(twice=True)

    service.wait(seconds=61)
    conditional = agency.received[1].headers
    assert (conditional["if-none-match"], conditional["if-modified-since"][:3], service.callbacks()) == (
        '"1"',
        "Mon",
        [],
    )

    service.wait(seconds=61)
    assert (len(agency.received), len(service.callbacks()), "EF" in trip.best.streets) == (3, 1, True)
    assert service.get(f"{FEEDS}/agency").json()["lastResult"]["created"] == 1


def test_a_failed_poll_ends_nothing_and_shows_why(service, block, agency):
    agency.answer(200, body=datex(block["B"], block["C"]))
    agency.answer(200, {"Content-Length": "9999"}, datex())
    agency.answer(200, body=datex()[:-20])
    agency.always(503)
    register(service, agency.url)
    service.settle()
    success = service.get(f"{FEEDS}/agency").json()["lastSuccess"]

    for failures in (1, 2, 3):
        service.wait(minutes=6)
        source = service.get(f"{FEEDS}/agency").json()
        assert (source["failures"], source["lastSuccess"], source["stale"]) == (
            failures,
            success,
            failures == 3,
        )
        assert in_force(service) == ["agency:r"]
    assert "503" in source["lastError"]


def open511_page(event_id, next_url=None):
    event = {
        "id": event_id,
        "status": "ACTIVE",
        "event_type": "INCIDENT",
        "headline": "h",
        "geography": {"type": "Point", "coordinates": [9, 47]},
    }
    return json.dumps({"events": [event], "pagination": {"offset": 0, "next_url": next_url}}).encode()


def test_pages_are_followed_and_credentials_stay_with_their_own_host(service, block, agency):
    elsewhere = service.listener
    agency.answer(200, {"ETag": "x"}, open511_page("a", "/events?offset=1"))
    agency.answer(302, {"Location": f"{elsewhere.url}/moved"})
    elsewhere.answer(200, body=open511_page("b"))
    url = (
        agency.url.replace("//", "//user:hunter22@") + "/0123456789abcdef0123456789/events?api_key=topsecret"
    )
    answer = register(service, url, headers={"X-Key": "Bearer verysecret"}).expect(201)
    service.settle()

    assert in_force(service) == ["agency:a", "agency:b"]
    assert (agency.received[1].path, agency.received[1].headers["x-key"]) == (
        "/events?offset=1&api_key=topsecret",
        "Bearer verysecret",
    )
    assert not elsewhere.received[0].headers.keys() & {"x-key", "authorization"}

    agency.answer(200, body=open511_page("a", "/events?offset=1"))
    agency.answer(200, body=b"<topsecret>verysecret</topsecret>")
    service.wait(seconds=61)
    assert ("if-none-match" in agency.received[2].headers, in_force(service)) == (
        False,
        ["agency:a", "agency:b"],
    )
    shown = (answer.body + service.get(FEEDS).body).decode()
    assert not [secret for secret in ("hunter22", "topsecret", "verysecret", "abcdef") if secret in shown]


@pytest.mark.parametrize(
    ("more", "field"),
    [
        ({"url": "file:///etc/hosts"}, "url"),
        ({"intervalSeconds": 1}, "intervalSeconds"),
        ({"timezone": "Mars"}, "timezone"),
        ({"headers": {"X-Key": "a\r\nHost: b"}}, "headers.X-Key"),
        ({"headers": {"Host": "b"}}, "headers"),
    ],
)
def test_a_bad_registration_names_its_field(service, agency, more, field):
    assert register(service, **{"url": agency.url} | more).expect(400).error["variables"] == [field]
