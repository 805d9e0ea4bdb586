"""The Status tab in a real browser."""

from playwright.sync_api import expect

from tests.support.service import event_body


def test_status_shows_feeds(service, block, visit):
    feed = {"type": "FeatureCollection", "features": [event_body(block["A"]) | {"id": "1"}]}
    service.post("/traffic/v1/feeds/city", feed).expect(200)
    page = visit.open()

    visit.go_to_tab("Status")
    expect(page.locator("#feeds li")).to_contain_text(["1 created"])
