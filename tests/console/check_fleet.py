"""The Fleet tab in a real browser."""

import re

import pytest
from playwright.sync_api import expect

from tests.console.visit import DESKTOP, MARKUP, PHONE
from tests.support.fleet import FENCES, fence, point, report
from tests.support.service import wgs84
from tests.support.tmf import SITE_R17, SITES, create, site_at


def dispatch(service, town, uri="7", name="Bakery"):
    """A van at A, with a trip of another app than the console's to a site at D."""
    link = {"rel": "GeographicSite", "href": create(service, SITES, site_at(town["D"], name))["href"]}
    trip = {"originWGS84": wgs84(town["A"]), "destinationLink": link, "calculateRoute": True}
    url = service.post("/1/dynnav/vans/trips", {"trip": trip}).expect(201).headers["Location"]
    service.subscribe(url, app="/1/dynnav/vans", deviceLocationURI=f"thing:van/{uri}")
    report(service, town["A"], uri, ago_s=120)


def open_fleet(visit, size=DESKTOP):
    visit.page.set_viewport_size(size)
    visit.page.on("dialog", lambda dialog: dialog.accept())
    page = visit.open()
    visit.go_to_tab("Fleet")
    return page


@pytest.mark.parametrize("size", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_a_van_drives_into_a_drawn_geofence_and_arrives(service, block, visit, size):
    dispatch(service, block)
    page = open_fleet(visit, size)
    van = page.locator("#vehicles li")
    expect(van).to_contain_text(re.compile(r"To Bakery · 1\.2 km.*in \d min"))
    visit.press("7")
    expect(page.locator("path.vehicle-route")).to_have_count(1)

    visit.press("Draw a geofence")
    lon, lat = block["C"]
    for corner in [(lon - 0.0015, lat - 0.001), (lon + 0.0015, lat - 0.001), (lon, lat + 0.001)]:
        visit.click_map(corner)
    page.locator("#fence").get_by_label("Name").fill("Market")
    page.get_by_label("Callback URL").fill(f"{service.listener.url}/fence")
    visit.press("Save")
    expect(page.locator("#fence-secret")).to_contain_text("whsec_")
    expect(page.locator("path.fence")).to_have_count(1)

    at_start = page.locator(".vehicle").bounding_box()["x"]
    report(service, block["C"])
    expect(page.locator("#vehicle-count")).to_have_text("1 vehicle, 1 moving")
    assert page.locator(".vehicle").bounding_box()["x"] > at_start + 50
    expect(page.locator("#deliveries")).to_contain_text("7 entered Market")
    report(service, block["D"])
    expect(van).to_contain_text("At BakeryArrived")

    visit.press("Delete Market")
    expect(page.locator("#fences li, path.fence")).to_have_count(0)
    assert service.get(FENCES).json() == []
    visit.expect_no_sideways_scroll()


@pytest.fixture
def failed_delivery(service, block):
    create(service, f"{SITE_R17}/hub", {"callback": service.listener.url})
    service.listener.always(500)
    create(service, SITES, site_at(block["A"]))
    service.settle()
    service.wait(hours=25)
    service.listener.always(204)


def test_the_keyboard_draws_a_geofence_and_replays_a_callback(service, block, failed_delivery, visit):
    report(service, block["B"])
    page = visit.open()
    visit.tab_to(page.get_by_role("tab", name="Trip"))
    visit.keys("ArrowRight", "ArrowRight", "ArrowRight")

    visit.tab_to(page.get_by_role("button", name="7", exact=True))
    visit.keys("Enter")
    expect(page.get_by_role("button", name="7", exact=True)).to_have_attribute("aria-pressed", "true")
    visit.tab_to(page.get_by_role("button", name="Draw a geofence"))
    visit.keys("Enter", "Enter")
    visit.tab_to(page.locator("#fence-name"))
    for text, key in [("Yard", "Tab"), (f"{service.listener.url}/fence", "Tab"), ("250", "Enter")]:
        page.keyboard.type(text)
        visit.keys(key)
    expect(page.locator("#fences li")).to_contain_text(["YardCircle of 250 m"])

    expect(page.locator("#deliveries .badge")).to_have_text(["Failed"])
    visit.tab_to(page.get_by_role("button", name="Replay"))
    visit.keys("Enter")
    expect(page.locator("#deliveries .badge")).to_have_text(["Delivered"])


def test_what_users_wrote_stays_text(service, block, visit):
    fence(service, point(block["A"]), radius=100, name=MARKUP)
    fence(service, {"sites": "status=active"})
    dispatch(service, block, uri=MARKUP, name=MARKUP)
    page = open_fleet(visit)

    expect(page.locator(".vehicle")).to_have_text(MARKUP)
    expect(page.locator("#vehicles li")).to_contain_text(f"To {MARKUP}")
    expect(page.locator("#fences .title")).to_have_text([MARKUP, re.compile("Sites with status=active")])
    expect(page.locator("path.fence")).to_have_count(2)
    expect(page.locator("#deliveries")).to_contain_text(f"{MARKUP} entered {MARKUP}")
    expect(page.locator("main img, main b")).to_have_count(0)
