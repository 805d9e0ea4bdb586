"""The Places tab in a real browser."""

import pytest
from playwright.sync_api import expect

from tests.console.visit import DESKTOP, MARKUP, PHONE
from tests.support.tmf import LOCATIONS_V4, SITES, SITES_V4, create, geojson, patch, site_at

SANTIAGO = (-70.6, -33.4)


def open_places(visit, size=DESKTOP):
    visit.page.set_viewport_size(size)
    visit.page.on("dialog", lambda dialog: dialog.accept())
    page = visit.open()
    visit.go_to_tab("Places")
    return page


def position_of(service, site_id):
    return service.get(f"/ogc/collections/sites/items/{site_id}").json()["geometry"]["coordinates"]


@pytest.mark.parametrize("size", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_a_site_is_found_edited_moved_and_routed_to(service, block, visit, size):
    create(service, SITES, site_at(block["B"], "Bakery", id="bakery", floors=2, owner={"name": "Co-op"}))
    create(service, SITES, site_at(block["A"], "Depot"))
    page = open_places(visit, size)

    page.get_by_label("Search sites").fill("bak")
    page.locator("#found").get_by_role("button", name="Bakery").click()
    expect(page.locator("#site-attributes")).to_contain_text("Owner nameCo-op")
    visit.press("Reach in 15 min")
    expect(page.locator("path.reach")).to_have_count(3)
    visit.press("Clear the reach")

    visit.press("Edit")
    page.locator("#site-form").get_by_label("Name").fill("Old bakery")
    page.get_by_label("Floors").fill("3")
    target = block.along("BC", 0.3)
    visit.click_map(target)
    visit.press("Save")
    expect(page.locator("#site-name")).to_have_text("Old bakery")
    stored = service.get(f"{SITES}/bakery").json()
    assert (stored["floors"], stored["owner"]) == (3, {"name": "Co-op"})
    assert position_of(service, "bakery") == pytest.approx(list(target), abs=1e-4)
    visit.expect_no_sideways_scroll()

    visit.press("Route here")
    expect(page.get_by_role("tab", name="Trip")).to_have_attribute("aria-selected", "true")
    expect(page.locator("#map .pin.destination")).to_be_visible()


def test_the_view_fits_sites_outside_the_map_and_a_cluster_opens(service, block, visit):
    lon, lat = SANTIAGO
    for number in range(30):
        create(service, SITES, site_at((lon + number * 1e-4, lat), f"Mast {number}"))
    create(service, SITES, site_at((lon + 2, lat), "Outpost"))
    page = open_places(visit)

    expect(page.locator(".site-cluster")).to_have_text(["30"])
    expect(page.locator("#site-count")).to_have_text("31 sites")
    page.locator(".site-cluster").click()
    expect(page.locator("#site-count")).to_have_text("31 sites, 30 in view")

    create(service, SITES, site_at((lon + 1, lat), "Somebody else's"))
    expect(page.locator("#site-count")).to_have_text("32 sites, 30 in view")
    visit.press("Show all")
    page.locator(".site-dot").first.click()
    expect(page.locator("#site-attributes")).to_contain_text("-33.400000")


def test_an_edit_does_not_overwrite_somebody_elses(service, block, visit):
    visit.expected_statuses = {412}
    url = create(service, SITES, site_at(block["A"], code="A1"))["href"]
    page = open_places(visit)
    visit.press("Depot")
    visit.press("Edit")
    page.locator("#site-form").get_by_label("Name").fill("Yard")
    patch(service, url, {"code": "B2"}).expect(200)

    visit.press("Save")
    expect(page.locator("#site-problem")).to_contain_text("Somebody else has changed this site")
    expect(page.locator("#site-form").get_by_label("Code", exact=True)).to_have_value("B2")
    assert service.get(url).json()["name"] == "Depot"

    visit.press("Save")
    expect(page.locator("#site-name")).to_have_text("Yard")
    assert service.get(url).json()["code"] == "B2"
    visit.press("Edit")
    visit.press("Delete")
    expect(page.locator("#site-count")).to_have_text("0 sites")


def test_sites_of_every_kind_can_be_put_on_the_map(service, block, visit):
    stored = create(service, LOCATIONS_V4, geojson("Point", list(block["A"])))
    places = {
        "lost": [{"@type": "GeographicAddress", "streetName": "Nowhere Lane"}],
        "bare": [],
        "point": [geojson("Point", list(block["A"]))],
        "linked": [{"id": stored["id"], "href": stored["href"]}],
        "mef": [
            {"@type": "MEFGeographicPoint", "spatialRef": "WGS84", "x": block["A"].lat, "y": block["A"].lon}
        ],
    }
    for name, place in places.items():
        create(service, SITES_V4, {"id": name, "name": name, "place": place})
    page = open_places(visit)
    page.get_by_text("2 sites could not be placed").click()
    expect(page.locator("#unplaced-list .title")).to_have_text(["lost", "bare"])

    for name in places:
        visit.press(name)
        visit.press("Edit")
        page.get_by_label("Latitude, longitude").fill(f"{block['B'].lat:.6f}, {block['B'].lon:.6f}")
        visit.press("Save")
        expect(page.locator("#site-form")).to_be_hidden()
        assert position_of(service, name) == pytest.approx(list(block["B"]), abs=1e-6), name
        visit.press("Close the site")
    expect(page.locator("#unplaced")).to_be_hidden()
    assert service.get(stored["href"]).json()["geoJson"] == stored["geoJson"]


def test_what_users_wrote_stays_text(service, visit):
    town = service.with_map(
        "A-----B\n\nc", {"AB": {"name": MARKUP}}, nodes={"c": {"amenity": "cafe", "name": MARKUP}}
    )
    create(service, SITES, site_at(town["A"]) | {"name": MARKUP, MARKUP: MARKUP})
    (west, north), (east, south) = town["A"], town["c"]
    ring = [[west - 0.001, south], [east + 0.001, south], [west, north + 0.001], [west - 0.001, south]]
    create(service, LOCATIONS_V4, geojson("Polygon", [ring], name="Yard"))
    page = open_places(visit)

    expect(page.locator("#site-list .title, #location-list .title")).to_have_text([MARKUP, "Yard"])
    page.locator(".site-dot").hover()
    expect(page.locator(".leaflet-tooltip").last).to_have_text(MARKUP)
    page.get_by_label("First shape").select_option(label=MARKUP)
    page.get_by_label("Second shape").select_option(label="Yard")
    visit.press("Relate")
    expect(page.locator("#relation")).to_have_text(f"{MARKUP} is within Yard.")
    page.get_by_label("Category").select_option("food")
    expect(page.locator("#pois .title")).to_have_text([MARKUP])
    page.get_by_label("Search sites").fill(MARKUP)
    page.locator("#found .title").first.click()
    expect(page.locator("#site-name")).to_have_text(MARKUP)
    expect(page.locator("#site-attributes")).to_contain_text(MARKUP * 2)
    visit.press("Edit")
    expect(page.locator("main img, main b")).to_have_count(0)


def test_the_keyboard_is_enough_at_phone_width(service, block, visit):
    visit.page.set_viewport_size(PHONE)
    page = visit.open()

    visit.tab_to(page.get_by_role("tab", name="Trip"))
    visit.keys("ArrowRight", "ArrowRight")
    visit.tab_to(page.locator("#map"))
    visit.keys("Enter", "Escape")
    expect(page.locator("#map")).to_be_focused()
    visit.keys("Enter")
    page.keyboard.type("Kiosk\n")
    expect(page.locator("#site-name")).to_be_focused()
    visit.keys("Tab", "Enter")

    visit.tab_to(page.get_by_label("Search sites"))
    page.keyboard.type("kio\n")
    expect(page.locator("#site-name")).to_be_focused()
    visit.tab_to(page.get_by_role("button", name="Edit"))
    visit.keys("Enter", "Tab")
    page.keyboard.type("K1\n")
    expect(page.get_by_role("button", name="Edit")).to_be_focused()
    assert [(site["name"], site["code"]) for site in service.get(SITES).json()] == [("Kiosk", "K1")]


@pytest.mark.parametrize(("tab", "show_all"), [("places", "#fit-sites"), ("fleet", "#fit-vehicles")])
def test_a_link_keeps_a_view_that_has_nothing_in_it(service, block, visit, tab, show_all):
    create(service, SITES, site_at(SANTIAGO, "Depot"))
    service.get(f"/things/v1/osmand?id=van&lat={SANTIAGO[1]}&lon={SANTIAGO[0]}").expect(200)
    page = visit.open(f"/console#map=16/{block['B'].lat}/{block['B'].lon}&tab={tab}")

    expect(page.locator(show_all)).to_be_visible()
    assert "/-70.6" not in page.evaluate("location.hash")
    page.locator(show_all).click()
    page.wait_for_url("**/-70.6*")
