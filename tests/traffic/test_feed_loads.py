"""Which files a source accepts, which events it ends, and what it warns of."""

import json

import pytest

from chalicelib.traffic import events, reconciling
from chalicelib.traffic.geojson import read_feature
from tests.support.listener import Listener
from tests.support.service import event_body
from tests.traffic.feeds import test_cifs, test_wzdx
from tests.traffic.feeds.test_shipped_mappings import autobahn, tfl
from tests.traffic.test_feeds import FEEDS, collection, counts, in_force

POINT = {"type": "Point", "coordinates": [9.5, 47.1]}
PERMITS = {"records": "permits", "id": "key", "geometry": "where", "effect": "closed", "nextUrl": "next"}


def foreign(**properties):
    return collection(k={"type": "Feature", "geometry": POINT, "properties": properties})


def test_a_file_in_no_known_format_is_refused_and_ends_nothing(service, block):
    service.post(f"{FEEDS}/city", collection(a=event_body(block["A"]))).expect(200)
    json_files = [
        foreign(street="Main", state="shut"),
        foreign(category="Roadworks", description="Pipes"),
        foreign(category="Accident", road="Main", since="May"),
        foreign(road="Main")["features"][0],
        {"type": "FeatureCollection", "features": [{}]},
        [{"key": 1, "street": "Main", "location": POINT, "latitude": 47.1, "longitude": 9.5}],
        {"events": [{"headline": "Concert", "location": "Hall"}]},
        {"incidents": [{"type": "accident", "location": "Main"}]},
        foreign(RoadEventId=5, Status="Closed", EventType="Flood"),
        foreign(vehicleImpact="High", until="2020-02-01"),
        {"events": [{"headline": "Concert", "geography": POINT}]},
        {"events": [{"headline": "Floods", "event_type": "Storm", "geography": POINT}]},
        [{"street": "Main", "polyline": "47.1 9.5 47.2 9.5", "kind": "parking"}],
        [{"type": "Ride", "startTime": "2020-01-01T00:00:00Z", "polyline": "47.1 9.5 47.2 9.5"}],
        [{"type": "accident", "location": {"street": "Main", "latitude": 47.1, "longitude": 9.5}}],
        {"incidents": []},
        {"closure": []},
        [],
    ]
    for file in json_files:
        assert b"A mapping can read" in service.post(f"{FEEDS}/city", json.dumps(file)).expect(400).body, file
    for inner in ("<incident><title>Outage</title></incident>", "<item><a>1</a><b>2</b></item>"):
        service.post(f"{FEEDS}/city", f"<incidents>{inner}</incidents>").expect(400)
    assert in_force(service) == ["city:a"]


def test_a_format_may_show_itself_after_records_that_are_skipped(service, block):
    feed = collection(k=foreign(road="Main")["features"][0], a=event_body(block["A"]))
    result = service.post(f"{FEEDS}/city", feed).expect(200).json()
    assert (result["created"], [each["id"] for each in result["skipped"]]) == (1, ["k"])


@pytest.mark.parametrize(("full", "empty"), [(tfl(), []), (autobahn(), {"roadworks": []})])
def test_a_feed_that_empties_ends_its_events(service, block, full, empty):
    assert counts(service.post(f"{FEEDS}/city", json.dumps(full))) == [1, 0, 0, 0]
    assert counts(service.post(f"{FEEDS}/city", json.dumps(empty))) == [0, 0, 0, 1]


@pytest.mark.slow
def test_an_empty_collection_ends_only_the_events_that_came_in_one(service, block):
    for source, feed in {"works": test_wzdx.feed(), "waze": test_cifs.feed(), "london": tfl()}.items():
        service.post(f"{FEEDS}/{source}", json.dumps(feed)).expect(200)
        for empty in (collection(), collection() | {"name": "layer"}):
            assert b"list is empty" in service.post(f"{FEEDS}/{source}", empty).expect(400).body
    assert counts(service.post(f"{FEEDS}/works", test_wzdx.feed() | {"features": []})) == [0, 0, 0, 1]

    service.put(f"{FEEDS}/mapped", {"mapping": {"effect": "closed"}}).expect(201)
    for source in ("own", "mapped"):
        assert counts(service.post(f"{FEEDS}/{source}", collection())) == [0, 0, 0, 0]
        service.post(f"{FEEDS}/{source}", collection(a=event_body(block["A"]))).expect(200)
        assert counts(service.post(f"{FEEDS}/{source}", collection())) == [0, 0, 0, 1]


def test_a_feed_never_ends_an_event_that_was_put(service, block):
    for event_id in ("mine", "city:mine"):
        service.report(event_id, block["A"], source="city")
    for event_id in ("older", "city:older"):  # as earlier releases stored them, with no mark
        events.put(event_id, read_feature(event_body(block["A"], source="city")))

    assert counts(service.post(f"{FEEDS}/city", collection(a=event_body(block["B"])))) == [1, 0, 0, 1]
    service.delete(f"{FEEDS}/city").expect(204)
    assert in_force(service) == ["city:mine", "mine", "older"]


def test_each_load_warns_of_events_on_no_road_and_of_doubtful_records(service, block, monkeypatch):
    monkeypatch.setattr(reconciling, "WARNINGS_KEPT", 2)
    road = block.road("BC")
    lines = {"far": [[20, 20], [20, 20.01]], "good": road, "odd": road, "swapped": [p[::-1] for p in road]}
    permits = [
        {"key": key, "where": line, "way": "?" if key == "odd" else None} for key, line in lines.items()
    ]
    service.put(f"{FEEDS}/city", {"mapping": PERMITS | {"direction": "way"}}).expect(201)

    for _ in ("created", "unchanged"):
        result = service.post(f"{FEEDS}/city", {"permits": permits}).expect(200).json()
        assert (result["noRoad"], result["swappedAxes"]) == (2, 1)
        assert [each["id"] for each in result["warnings"]] == ["swapped", "odd", "far"]
    status = service.get(f"{FEEDS}/city").json()["lastResult"]
    assert (status["warnings"], status["warningCount"]) == (result["warnings"][:2], 3)
    assert "axes swapped" in status["warnings"][0]["reason"]


def test_a_posted_feed_is_read_by_its_sources_mapping_and_zone(service, block):
    settings = {"mapping": PERMITS | {"end": "until"}, "timezone": "Europe/Vaduz"}
    assert service.put(f"{FEEDS}/city", settings).expect(201).json().items() >= settings.items()
    assert b"mapping.efect" in service.put(f"{FEEDS}/city", {"mapping": {"efect": "a"}}).expect(400).body
    assert b"url" in service.put(f"{FEEDS}/city", settings | {"intervalSeconds": 60}).expect(400).body

    permit = {"key": 1, "where": block.road("CD"), "until": "2099-01-01T12:00"}
    service.post(f"{FEEDS}/city", {"permits": [permit]}).expect(200)
    service.post(f"{FEEDS}/city", foreign(road="Main")).expect(400)

    assert service.plan(block["A"], block["D"]).best.closed_streets == ["CD"]
    assert service.get("/traffic/v1/events/city:1").json()["properties"]["end"] == "2099-01-01T11:00:00Z"


def test_a_record_that_the_mapping_now_leaves_out_loses_its_event(service, block):
    service.put(f"{FEEDS}/city", {"mapping": PERMITS | {"skip": "done"}}).expect(201)
    for done, expected in ((False, [1, 0, 0, 0]), (True, [0, 0, 0, 1])):
        permit = {"key": 1, "where": block["A"], "done": done}
        assert counts(service.post(f"{FEEDS}/city", {"permits": [permit]})) == expected


def test_a_polled_feed_is_read_by_its_mapping_page_by_page(service, block):
    with Listener() as agency:
        for page in (
            {"permits": [{"key": 1, "where": block["A"]}], "next": "/2"},
            {"permits": [{"key": 2, "where": block["B"]}]},
        ):
            agency.answer(200, {}, json.dumps(page).encode())
        service.put(f"{FEEDS}/city", {"url": agency.url, "mapping": PERMITS}).expect(201)
        service.settle()
    assert in_force(service) == ["city:1", "city:2"]
