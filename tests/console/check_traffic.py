"""The Traffic tab in a real browser."""

import json
from datetime import UTC, datetime, time, timedelta

import pytest
from playwright.sync_api import expect

from chalicelib import times
from tests.console.visit import MARKUP, ZONE
from tests.support.listener import Listener
from tests.traffic.test_detectors import speeds, table_of

EVENTS = "/traffic/v1/events"


def test_a_night_closure_is_made_seen_at_its_time_and_edited(service, block, operator):
    visit, today, middle = operator, times.now().date(), block.along("BC", 0.5)
    monday = today + timedelta(days=14 - today.weekday())
    page = visit.open(f"/console#map=16/{middle.lat}/{middle.lon}")
    dialog, in_force, planned = (page.locator(f"#{name}") for name in ("event-dialog", "events", "planned"))

    def stored():
        at = datetime.combine(monday, time(17), UTC)  # 22:45 in the browser's zone
        (event,) = service.get(f"{EVENTS}?at={at:%FT%TZ}").json()["features"]
        return event

    visit.go_to_tab("Traffic")
    visit.use(page.locator("#map"))  # at its centre
    visit.press("Set times and direction…")
    visit.choose(dialog.get_by_label("Direction"), "Only westbound")
    visit.enter(dialog.get_by_label("Starts"), f"{monday}T06:00")
    visit.enter(dialog.get_by_label("Ends"), f"{monday}T05:00")
    visit.press("Add weekly hours")
    visit.use(dialog.get_by_label("Friday"))
    visit.expect_no_sideways_scroll()
    visit.press("Save")
    expect(dialog.get_by_role("alert")).to_have_text("It must end after it starts.")
    visit.enter(dialog.get_by_label("Ends"), f"{monday + timedelta(days=7)}T06:00")
    visit.press("Save")

    expect(planned).to_contain_text("Closed · westbound")
    expect(planned).to_contain_text("Mon–Thu 22:00–05:00")
    expect(in_force).to_be_empty()
    made = stored()
    assert made["geometry"]["coordinates"] == [pytest.approx(end, abs=1e-5) for end in block.road("CB")]
    assert (made["properties"]["direction"], made["properties"]["start"]) == (
        "forward",
        f"{monday}T00:15:00Z",
    )
    days = ["monday", "tuesday", "wednesday", "thursday"]
    assert made["properties"]["schedule"]["periods"] == [{"days": days, "from": "22:00", "to": "05:00"}]

    visit.enter(page.get_by_label("Traffic at"), f"{monday}T23:00")
    expect(in_force).to_contain_text("Closed")
    page.reload()
    expect(in_force).to_contain_text("Closed")
    visit.press("Edit BC")
    visit.choose(dialog.get_by_label("Effect"), "Delay")
    visit.enter(dialog.get_by_label("Delay, minutes"), "2.5")
    visit.press("Save")
    expect(in_force).to_contain_text("2 min 30 s delay")
    edited, kept = stored(), ("direction", "start", "end", "schedule")
    assert (edited["geometry"], edited["properties"]["delaySeconds"]) == (made["geometry"], 150)
    assert [edited["properties"][name] for name in kept] == [made["properties"][name] for name in kept]

    visit.press("Now")
    expect(in_force).to_be_empty()
    visit.expect_no_sideways_scroll()


def test_the_slider_finds_an_event_and_editing_keeps_what_the_form_lacks(service, block, visit):
    start = times.now().replace(second=7) + timedelta(days=6)
    schedule = {"timezone": "Europe/Vaduz", "exceptions": [{"days": ["monday"], "end": "2001-01-01"}]}
    service.close(
        block["A"], start=times.write_time(start), vehicles=["lorry"], bearing=90, schedule=schedule
    )
    before = service.get(f"{EVENTS}/closure").json()["properties"]
    page = visit.open("/console#tab=traffic")
    expect(page.locator(".sign.planned")).to_have_count(1)

    page.get_by_role("slider").press("End")
    expect(page.locator("#events li")).to_have_count(1)
    expect(page.locator(".sign.planned")).to_have_count(0)
    page.get_by_role("button", name="Edit").click()
    page.get_by_label("Description").fill("Low bridge")
    visit.press("Save")

    expect(page.locator("#events .title")).to_have_text(["Low bridge"])
    after = service.get(f"{EVENTS}/closure").json()["properties"]
    assert after == before | {name: after[name] for name in ("description", "revision", "updated")}


def as_file(name, text):
    return {"name": name, "mimeType": "application/octet-stream", "buffer": text.encode()}


def test_a_mapped_feed_is_added_by_url_and_shows_what_it_skipped(service, block, operator):
    visit, (lon, lat) = operator, block.along("BC", 0.5)
    records = [
        {"n": "good", "at": {"type": "Point", "coordinates": [lon, lat]}, "until": "2099-01-01T05:45"},
        {"n": "swapped", "at": {"type": "Point", "coordinates": [lat, lon]}},
        {"n": MARKUP},
    ]
    mapping = {"records": "works", "id": "n", "geometry": "at", "end": "until", "description": "n"}
    page = visit.open("/console#tab=traffic")
    dialog, feed = page.locator("#feed-dialog"), page.locator("#feed-list li")

    with Listener() as agency:
        agency.always(200, body=json.dumps({"works": records}).encode())
        visit.press("Add a feed")
        visit.enter(dialog.get_by_label("Name"), "city")
        visit.enter(dialog.get_by_role("textbox", name="URL"), agency.url)
        visit.enter(dialog.get_by_label("Time zone"), ZONE)
        visit.use(dialog.locator("summary"))
        visit.enter(
            dialog.get_by_label("Mapping"), json.dumps(mapping | {"category": "activity", "effect": "closed"})
        )
        visit.enter(dialog.get_by_label("Headers"), "X-Api-Key: a:b")
        visit.expect_no_sideways_scroll()
        visit.press("Save")

        expect(feed).to_contain_text("2 created, 1 on no road")
        expect(feed.locator(".badge")).to_have_text("Healthy")
        assert "a:b" in repr(agency.wait_for(1))
    expect(page.locator("#events .title")).to_have_text(["good"])
    assert service.get(f"{EVENTS}/city:good").json()["properties"]["end"] == "2099-01-01T00:00:00Z"
    for summary in ("1 skipped record", "1 warning"):
        visit.use(feed.get_by_text(summary))
    expect(feed.locator("details strong")).to_have_text([MARKUP, "swapped"], use_inner_text=True)
    visit.expect_no_sideways_scroll()

    page.once("dialog", lambda question: question.accept())
    visit.press("Remove city")
    expect(page.locator("#events")).to_be_empty()


def test_uploaded_speeds_colour_their_road_and_a_bad_file_is_explained(service, block, visit):
    visit.expected_statuses = {400}
    page = visit.open("/console#tab=traffic")
    dialog = page.locator("#feed-dialog")

    visit.press("Add a feed")
    dialog.get_by_label("Name").fill("loops")
    dialog.get_by_label("Comes from").select_option("file")
    page.locator("#feed-file").set_input_files(as_file("notes.txt", "Dear all"))
    visit.press("Save")
    expect(dialog.get_by_role("alert")).not_to_be_empty()
    page.locator("#feed-file").set_input_files(as_file("speeds.xml", speeds(bc=9)))
    page.locator("#feed-sites-file").set_input_files(as_file("sites.xml", table_of(block)))
    visit.press("Save")

    expect(page.locator("#feed-list")).to_contain_text("Detector sites: 1 read, 1 with a speed, 1 used")
    expect(page.locator("#slow-roads")).to_contain_text("BC, eastbound9 km/h, usually 36")
    expect(page.locator("path.speed")).to_have_attribute(
        "stroke", "#dc2f2f"
    )  # a quarter of the usual: a queue
    page.get_by_role("slider").press("ArrowRight")
    expect(page.locator("path.speed")).to_have_count(0)

    visit.press("Add a feed")
    dialog.get_by_label("Name").fill("loops")
    dialog.get_by_role("textbox", name="URL").fill(service.listener.url)
    visit.press("Save")
    expect(dialog.get_by_role("alert")).to_contain_text("already a feed called loops")


def test_what_users_wrote_stays_text(service, visit):
    town = service.with_map("A-----B", {"AB": {"name": MARKUP}})
    service.report("crash", town.along("AB", 0.8), description=MARKUP)
    page = visit.open()

    page.locator(".sign").click()
    expect(page.locator(".popup h2")).to_have_text(MARKUP)
    visit.go_to_tab("Traffic")
    expect(page.locator("#events .title")).to_have_text([MARKUP])
    visit.click_map(town.along("AB", 0.4))
    expect(page.get_by_role("dialog", name=MARKUP)).to_contain_text("Close this road")
    visit.press("Watch the middle of the map")
    expect(page.locator("#areas li")).to_contain_text(["1 event"])
