"""The Places tab in a real browser."""

from playwright.sync_api import expect

from tests.console.visit import MARKUP, PHONE
from tests.support.tmf import LOCATIONS_V4, SITES, create, geojson, site_at


def test_what_users_wrote_stays_text(service, visit):
    town = service.with_map(
        "A-----B\n\nc", {"AB": {"name": MARKUP}}, nodes={"c": {"amenity": "cafe", "name": MARKUP}}
    )
    create(service, SITES, site_at(town["A"]) | {"name": MARKUP})
    (west, north), (east, south) = town["A"], town["c"]
    ring = [[west - 0.001, south], [east + 0.001, south], [west, north + 0.001], [west - 0.001, south]]
    create(service, LOCATIONS_V4, geojson("Polygon", [ring], name="Yard"))
    page = visit.open()

    visit.go_to_tab("Places")
    expect(page.locator("#place-list .title")).to_have_text([MARKUP, "Yard"])
    page.locator(".leaflet-points-pane path").hover()
    expect(page.locator(".leaflet-tooltip").last).to_have_text(MARKUP)
    page.get_by_label("First shape").select_option(label=MARKUP)
    page.get_by_label("Second shape").select_option(label="Yard")
    visit.press("Relate")
    expect(page.locator("#relation")).to_have_text(f"{MARKUP} is within Yard.")
    page.get_by_label("Category").select_option("food")
    expect(page.locator("#pois .title")).to_have_text([MARKUP])
    expect(page.locator("main img, main b")).to_have_count(0)


def test_the_keyboard_is_enough_at_phone_width(service, visit):
    service.with_map("""
        A--B--C
        |     |
        D--E--F
        |     |
        G-----H
    """)
    visit.page.set_viewport_size(PHONE)
    page = visit.open()

    visit.tab_to(page.get_by_role("tab", name="Trip"))
    visit.keys("ArrowRight", "ArrowRight")
    visit.tab_to(page.locator("#map"))
    visit.keys("Enter", "Escape")
    expect(page.locator("#map")).to_be_focused()
    visit.keys("Enter")
    page.keyboard.type("Kiosk\n")
    expect(page.locator("#place-list .title")).to_have_text(["Kiosk"])
    assert page.evaluate("document.documentElement.scrollWidth") == 360
