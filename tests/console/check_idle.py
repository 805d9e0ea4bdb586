"""What a console that nobody touches asks of the server. `make bench ARGS=console` times the same."""

import pytest
from playwright.sync_api import expect

from tests.benchmarks.idle_console import SET_HIDDEN, TABS, add_fleet_and_traffic, load_sites
from tests.console.visit import DESKTOP, Visit
from tests.support import tmf
from tests.support.meter import metered

# In a minute: requests, AWS calls, and items and index entries read.
MOST = {"Trip": (12, 200, 500), "Traffic": (30, 300, 600), "Places": (20, 120, 250), "Fleet": (30, 350, 1000)}
# Counts the page's requests, and those that are under way.
COUNT_FETCHES = """{
    const send = fetch;
    window.fetches = { made: 0, open: 0 };
    window.fetch = async (...given) => {
        fetches.made += 1;
        fetches.open += 1;
        try {
            const response = await send(...given);
            await response.clone().arrayBuffer();
            return response;
        } finally {
            fetches.open -= 1;
        }
    };
}"""


@pytest.fixture
def visit(browser, url):
    """With no workers, whose reads would be counted, and with a clock that the test moves."""
    with browser.new_context(viewport=DESKTOP, reduced_motion="reduce") as context:
        context.clock.install()
        context.add_init_script(COUNT_FETCHES)
        yield (visit := Visit(context.new_page(), url))
    assert visit.faults == []


def idle(page, seconds):
    """Gives the number of requests."""
    before = page.evaluate("fetches.made")
    for _ in range(seconds):
        page.clock.run_for(1000)
        while page.evaluate("fetches.open"):
            page.wait_for_timeout(10)
    return page.evaluate("fetches.made") - before


def test_an_idle_tab_reads_little_and_a_hidden_one_nothing(service, block, visit):
    box = (block["A"].lon, block["E"].lat, block["D"].lon, block["D"].lat)
    load_sites(4_999, box)
    tmf.create(service, tmf.SITES, tmf.site_at(block["A"]))
    add_fleet_and_traffic(service, box)
    service.settle()
    service.wait(seconds=45)
    page = visit.open()
    page.clock.pause_at(page.evaluate("Date.now()") / 1000 + 5)

    for tab in TABS:
        visit.go_to_tab(tab)
        idle(page, 3)
        with metered() as meter:
            requests = idle(page, 60)
        used = (requests, meter.calls.total(), meter.items_read)
        assert all(each <= most for each, most in zip(used, MOST[tab], strict=True)), (tab, used)
        page.evaluate(SET_HIDDEN, True)
        idle(page, 1)
        assert idle(page, 40) == 0, tab
        page.evaluate(SET_HIDDEN, False)

    visit.go_to_tab("Places")
    idle(page, 60)
    expect(page.locator("#site-count")).to_contain_text("5,000 sites")
    tmf.create(service, tmf.SITES, tmf.site_at(block["B"]))
    service.settle()
    idle(page, 6)
    expect(page.locator("#site-count")).to_contain_text("5,001 sites")
