"""The Traffic tab in a real browser."""

from playwright.sync_api import expect

from tests.console.visit import MARKUP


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
