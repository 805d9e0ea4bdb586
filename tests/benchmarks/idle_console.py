"""What an open console costs `waypost serve`: the server's CPU time with and without the page."""

import os
import random
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

from playwright.sync_api import sync_playwright

from tests.console.conftest import FLAGS
from tests.console.visit import DESKTOP, Visit
from tests.support import tmf
from tests.support.fleet import fence, point, report
from tests.support.listener import Listener
from tests.support.loading import loading
from tests.support.served import serving

SITES, VEHICLES, EVENTS = 5_000, 20, 20
TABS = ("Trip", "Traffic", "Places", "Fleet")
HELSINKI = (24.938, 60.166, 24.951, 60.175)
# Headless Chromium has no background tabs, so the page is told that it is in one.
SET_HIDDEN = """(hidden) => {
    Object.defineProperty(document, "hidden", { value: hidden, configurable: true });
    document.dispatchEvent(new Event("visibilitychange"));
}"""

_WINDOW_S = 60  # which holds one of each of the server's chores of the minute


def positions(count, box):
    chance, (west, south, east, north) = random.Random(count), box
    return [(chance.uniform(west, east), chance.uniform(south, north)) for _ in range(count)]


def load_sites(count, box):
    """Straight into the tables, which takes seconds where requests and their workers would take minutes."""
    from chalicelib.places import codec, records, sites

    with loading():
        for number, position in enumerate(positions(count, box)):
            attributes = {"name": f"Site {number}", codec.PLACES: []}
            sites.SITES.create(records.Record(str(number), attributes, point(position)))


def serve_with_sites():
    """The `waypost` command, whose stack gets all the sites but one before its workers start."""
    from chalicelib.cli.main import main
    from chalicelib.local.stack import LocalStack

    install_map = LocalStack.install_map

    def install_and_load(stack, bundle):
        install_map(stack, bundle)
        load_sites(SITES - 1, HELSINKI)

    with mock.patch.object(LocalStack, "install_map", install_and_load):
        main()


@contextmanager
def _served_with_sites(listener):
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "waypost")
        program.write_text(
            f"#!{sys.executable}\nfrom {__name__} import serve_with_sites\nserve_with_sites()\n"
        )
        program.chmod(0o700)
        with serving(listener, program=program, env={"PYTHONPATH": str(Path(__file__).parents[2])}) as served:
            yield served


def add_fleet_and_traffic(client, box):
    """Parked vehicles in a geofence, of which a quarter have a trip, and some events."""
    west, south, east, north = box
    fence(client, point(((west + east) / 2, (south + north) / 2)), radius=2000)
    for number, position in enumerate(positions(VEHICLES, box)):
        report(client, position, uri=str(number))
        if number % 4 == 0:
            trip = client.plan(position, (east, north))
            client.subscribe(trip.url, deviceLocationURI=f"thing:van/{number}")
    for number, position in enumerate(positions(EVENTS + 1, box)[1:]):
        client.slow(position, 20, f"jam{number}")


def measure(chromium):
    """By state of the page: the server's share of a core, and the requests that it got in a minute."""
    with Listener() as listener, _served_with_sites(listener) as served, sync_playwright() as playwright:
        tmf.create(served, tmf.SITES, tmf.site_at(HELSINKI[:2]))
        add_fleet_and_traffic(served, HELSINKI)
        requests = []

        def window(wait_s):
            _await_rest(served.process.pid, wait_s)
            requests.clear()
            before_s = _cpu_s(served.process.pid)
            wait_s(_WINDOW_S)
            return (_cpu_s(served.process.pid) - before_s) / _WINDOW_S, len(requests)

        found = {"No page": window(time.sleep)}
        with playwright.chromium.launch(executable_path=chromium, args=FLAGS) as browser:
            visit = Visit(browser.new_page(viewport=DESKTOP), served.url)
            page = visit.open()
            page.on("request", lambda request: requests.append(request.url))
            for tab in TABS:
                visit.go_to_tab(tab)
                found[tab] = window(lambda seconds: page.wait_for_timeout(1000 * seconds))
            page.evaluate(SET_HIDDEN, True)
            found["Hidden"] = window(lambda seconds: page.wait_for_timeout(1000 * seconds))
        assert visit.faults == []
        assert served.get("/maps/v1/sites").json()["total"] == SITES
    return found


def _await_rest(pid, wait_s):
    """Until the workers have caught up and the tab has loaded, or for 200 seconds."""
    for _ in range(100):
        before_s = _cpu_s(pid)
        wait_s(2)
        if _cpu_s(pid) - before_s < 0.2:
            return


def _cpu_s(pid):
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")
