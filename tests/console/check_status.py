"""The Status tab in a real browser."""

import pytest
from playwright.sync_api import expect

from tests.support.service import event_body
from tests.support.tmf import SITE_R17, SITES, create, site_at


@pytest.fixture
def failed_delivery(service, block):
    create(service, f"{SITE_R17}/hub", {"callback": service.listener.url})
    service.listener.always(500)
    create(service, SITES, site_at(block["A"]))
    service.settle()
    service.wait(hours=25)
    service.listener.always(204)


def test_status_shows_feeds_and_replays_a_delivery(service, block, failed_delivery, visit):
    feed = {"type": "FeatureCollection", "features": [event_body(block["A"]) | {"id": "1"}]}
    service.post("/traffic/v1/feeds/city", feed).expect(200)
    page = visit.open()

    visit.go_to_tab("Status")
    expect(page.locator("#feeds li")).to_contain_text(["1 created"])
    expect(page.locator("#deliveries .badge")).to_have_text(["Failed"])
    page.get_by_role("button", name="Replay").click()
    expect(page.locator("#deliveries .badge")).to_have_text(["Delivered"])
