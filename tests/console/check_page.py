"""What all tabs share, and the reference, in a real browser."""

from playwright.sync_api import expect

from tests.console.visit import MARKUP
from tests.support.listener import Listener


def test_it_asks_for_a_key_and_names_a_missing_scope(locked, block, visit):
    visit.expected_statuses = {401, 403}
    page, key = visit.page, locked.with_key("traffic:read", "dynnav:vans").key
    page.goto(f"{visit.url}/console/")

    expect(page.get_by_role("dialog")).to_contain_text("This service needs a key.")
    page.keyboard.type("wrong\n")
    expect(page.get_by_role("dialog")).to_contain_text("That key is unknown")
    page.get_by_label("App", exact=True).fill("vans")
    page.get_by_label("Key", exact=True).fill(key)
    visit.keys("Enter")
    visit.await_roads()

    visit.open()  # it is not asked for again
    visit.click_map(block["A"])
    visit.click_map(block["D"])
    visit.expect_streets("AB", "BC", "CD")
    visit.click_map(block.along("BC", 0.5))
    visit.press("Close this road")
    expect(page.locator("#map-problem")).to_contain_text("needs the scope traffic:write")


def test_a_background_comes_from_its_own_host_without_the_key(locked, block, visit, monkeypatch):
    visit.expected_statuses = {401}
    page, tile = visit.page, b'<svg xmlns="http://www.w3.org/2000/svg" width="256" height="256"/>'
    with Listener() as tiles:
        tiles.always(200, {"Content-Type": "image/svg+xml"}, tile)
        visit.allowed_urls.append(tiles.url)
        monkeypatch.setenv("WAYPOST_TILE_URL", tiles.url + "/{z}/{x}/{y}.svg")
        monkeypatch.setenv("WAYPOST_TILE_CREDIT", MARKUP)
        page.goto(f"{visit.url}/console#map=3/-30/135")
        page.get_by_label("Key", exact=True).fill(locked.key)
        visit.keys("Enter")

        expect(page.locator('img.leaflet-tile-loaded[src$="/3/7/4.svg"]')).to_be_visible()
        expect(page.locator(".leaflet-control-attribution")).to_contain_text(MARKUP)
        assert locked.key not in repr(tiles.wait_for(1))
        page.close()


def test_the_reference_tries_a_request_with_a_key(locked, block, visit, stage):
    page = visit.page
    page.goto(f"{visit.url}{stage}/docs/")

    expect(page.get_by_text("OAS 3.1")).to_be_visible()
    page.locator(".scheme-container .authorize").click()
    page.locator(".auth-container input").fill(locked.key)
    page.locator(".auth-container .authorize").click()
    page.locator(".auth-container .btn-done").click()
    page.locator('[data-tag="Map"]').click()
    page.locator('[data-path="/maps/v1/map"]').click()
    visit.press("Execute")
    expect(page.locator(".live-responses-table")).to_contain_text("OpenStreetMap contributors")
