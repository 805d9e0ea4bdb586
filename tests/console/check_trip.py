"""The Trip tab in a real browser."""

import re
from datetime import timedelta
from xml.etree import ElementTree

import pytest
from playwright.sync_api import expect

from chalicelib import times
from tests.console.visit import MARKUP
from tests.maps.geocoder.test_geocoding import LAND
from tests.support.tmf import SITES, create, site_at

ROAD_IS_PAINTED = """() => [...document.querySelectorAll("canvas.leaflet-tile")].some((canvas) => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return new Uint32Array(data.buffer).includes(0xffffffff);
})"""


def test_closing_a_road_shows_the_detour_and_lifting_it_the_way_back(block, visit, stage):
    page = visit.open(stage)
    page.wait_for_function(ROAD_IS_PAINTED)
    expect(page.get_by_role("link", name="OpenStreetMap")).to_be_visible()

    visit.click_map(block["A"])
    expect(page.locator("#hint")).to_have_text("Now click where it ends")
    visit.click_map(block["D"])
    visit.expect_streets("AB", "BC", "CD")
    straight = page.locator("path.chosen").bounding_box()

    visit.click_map(block.along("BC", 0.5))
    visit.press("Close this road")
    visit.expect_streets("AB", "BE", "EF", "CF", "CD")
    expect(page.locator("#map-keys")).to_be_hidden()  # which is for those who use the keyboard
    expect(page.locator("#route-news")).to_contain_text("Rerouted")
    expect(page.locator(".route").last).to_contain_text("Closed")
    assert page.locator("path.chosen").bounding_box()["height"] > straight["height"] + 50

    page.locator(".sign.closed").click()
    visit.press("Lift this event")
    visit.expect_streets("AB", "BC", "CD")

    visit.click_map(block.along("AB", 0.5))
    visit.press("Slow it to")  # 300 m at 5 km/h in place of 36
    expect(page.locator(".route").first).to_contain_text("Includes 3 min 6 s of delay")
    expect(page.locator("#directions li").first).to_contain_text("3 min 6 s delay")
    expect(page.locator('path[stroke="#8c1420"]')).to_have_count(1)

    visit.click_map(block.along("AB", 0.25))
    visit.press("Close this road")
    expect(page.locator("#met-events small")).to_have_text(["Closed"])


def test_a_trip_by_name_with_a_stop_and_a_time_survives_a_reload(service, block, operator):
    visit, day = operator, f"{times.now() + timedelta(days=3):%Y-%m-%d}"
    for name, node in (("Yard north", "A"), ("Yard south", "F"), (MARKUP, "E"), ("Harbour", "D")):
        create(service, SITES, site_at(block[node]) | {"name": name})
    page = visit.open()
    fields = page.locator("#stops").get_by_role("combobox")
    rows = page.locator("#directions .title")

    visit.enter(fields.first, "yar")
    options = page.get_by_role("listbox").get_by_role("option")
    expect(options).to_have_count(2)
    if visit.by_keyboard:
        visit.keys(*["ArrowDown"] * (1 if "north" in options.first.inner_text() else 2))
        active = page.locator(f"#{fields.first.get_attribute('aria-activedescendant')}")
        expect(active).to_contain_text("Yard north")
        visit.keys("Enter")
    else:
        options.filter(has_text="north").click()
    expect(fields.last).to_be_focused()
    page.keyboard.type("harb\n")  # with no choice, the best match
    visit.expect_streets("AB", "BC", "CD")

    visit.press("Add a stop")
    page.keyboard.type(MARKUP[:12])
    expect(options.locator("span")).to_have_text([MARKUP])
    visit.keys("ArrowDown", "Enter")
    visit.expect_streets("AB", "BE", "EF", "CF", "CD")
    visit.choose(page.get_by_label("When to leave"), "Leave at…")
    visit.enter(page.get_by_label("Departure"), f"{day}T08:00")

    def expect_the_trip():
        expect(page.locator(".route")).to_contain_text("08:03")  # 1.8 km at 36 km/h
        turns = ["Drive east on AB", "Turn right onto BE", f"Stop at {MARKUP}", "Turn right onto CD"]
        expect(rows).to_contain_text([*turns, "Arrive at Harbour"])
        assert [each.input_value() for each in fields.all()] == ["Yard north", MARKUP, "Harbour"]

    expect_the_trip()
    visit.use(rows.filter(has_text="Turn right onto BE"))  # which moves the view
    link, scale = page.url, page.locator(".leaflet-control-scale").inner_text()
    page.reload()
    expect_the_trip()
    assert (page.url, page.locator(".leaflet-control-scale").inner_text()) == (link, scale)
    visit.expect_no_sideways_scroll()
    expect(page.locator("main img, main b")).to_have_count(0)

    visit.press("Remove Stop 1")
    visit.expect_streets("AB", "BC", "CD")
    expect(page.locator("#directions")).not_to_contain_text("Stop at")
    visit.use(page.get_by_role("button", name="Close or slow").first)
    visit.press("Close this road")
    visit.expect_streets("AB", "BE", "EF", "CF", "CD")


def test_gpx_downloads_with_a_key_that_the_link_lacks(locked, block, visit):
    visit.expected_statuses = {401}
    page, (start, end) = visit.page, block.road("AD")
    page.goto(f"{visit.url}/console#point={start.lat},{start.lon},Home&point={end.lat},{end.lon},Work")
    page.get_by_label("Key", exact=True).fill(locked.key)
    visit.keys("Enter")
    visit.expect_streets("AB", "BC", "CD")

    with page.expect_download() as download:
        visit.press("Download GPX")

    track = ElementTree.parse(download.value.path()).findall(".//{*}trkpt")
    ends = [(float(each.get("lon")), float(each.get("lat"))) for each in (track[0], track[-1])]
    assert ends == [pytest.approx(start, abs=1e-5), pytest.approx(end, abs=1e-5)]
    assert download.value.suggested_filename == "Home to Work.gpx"
    assert locked.key not in page.url


def test_a_download_asks_for_a_key(service, block, visit, monkeypatch):
    visit.expected_statuses = {401}
    key, (start, end) = service.with_key("admin").key, block.road("AD")
    page = visit.open(f"/console#point={start.lat},{start.lon},Home&point={end.lat},{end.lon},Work")
    visit.expect_streets("AB", "BC", "CD")
    monkeypatch.delenv("WAYPOST_OPEN")

    with page.expect_download() as download:
        page.locator("#download-gpx").dispatch_event("click")  # a poll may have opened the dialog already
        page.get_by_label("Key", exact=True).fill(key)
        visit.keys("Enter")

    assert ElementTree.parse(download.value.path()).findall(".//{*}trkpt")


def test_a_doubtful_match_is_offered_and_not_driven_to(service, visit):
    service.stack.install_map(LAND.bundle)
    page = visit.open("/console#point=,,Mühlstraße 1, Aston&point=,,Mühlstraße 9, Torino")
    expect(page.locator("#trip-problem")).to_contain_text("Did you mean Mühlstraße 9, 1000 Aston?")


def test_a_damaged_link_opens_and_a_bad_point_is_named(block, visit):
    visit.expected_statuses = {400}
    start, end = (f"{each.lat},{each.lon}" for each in block.road("AD"))
    junk = "map=x/91/&tab=none&vehicle=boat&depart=soon&at=0000&route=-3"
    page = visit.open(f"/console#{junk}&point={start}&point=,,Atlantis&point={end}")
    expect(page.locator("#trip-problem")).to_contain_text("Stop 1: nothing on this map is called “Atlantis”")

    visit.enter(page.get_by_label("Stop 1", exact=True), "10, 10")
    visit.keys("Enter")
    expect(page.locator("#trip-problem")).to_contain_text(re.compile("^Stop 1: .*road"))
