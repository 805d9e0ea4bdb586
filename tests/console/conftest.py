"""Chromium, pointed at the service on loopback with its workers running."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from chalicelib.local.background import pumping
from chalicelib.local.gateway import refusal
from tests.console.visit import DESKTOP, PATIENCE_MS, PHONE, ZONE, Visit
from tests.support.service import HOST

# Without these, Chromium calls its maker's hosts by itself.
FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]


@pytest.fixture(scope="session")
def browser():
    chosen = os.environ.get("WAYPOST_CHROMIUM")
    names = [chosen] if chosen else ["chromium", "chromium-browser", "google-chrome"]
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        if chosen:
            pytest.fail(f"WAYPOST_CHROMIUM is not a program: {chosen}")
        pytest.skip("needs a browser: put chromium on PATH, or set WAYPOST_CHROMIUM to it")
    expect.set_options(timeout=PATIENCE_MS)
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=program, args=FLAGS) as it,
    ):
        yield it


@pytest.fixture
def stage(service, visit, monkeypatch):
    """The path of a stage, outside which the browser gets nothing."""
    gateway = service.stack.gateway
    request = gateway.request

    def within_stage(method, target, headers, *more):
        if dict(headers)["Host"] != HOST and not target.startswith("/prod"):
            return refusal(403, "Forbidden")
        return request(method, target.removeprefix("/prod") or "/", headers, *more)

    monkeypatch.setattr(gateway, "request", within_stage)
    monkeypatch.setenv("WAYPOST_PUBLIC_URL", f"{visit.url}/prod")
    return "/prod"


@pytest.fixture
def visit(browser, service, url):
    """Fails the test on any error in the browser's console, and on any request to another host."""
    context = browser.new_context(viewport=DESKTOP, reduced_motion="reduce", locale="en-GB", timezone_id=ZONE)
    with pumping(service.stack.pump), context:
        visit = Visit(context.new_page(), url)
        yield visit
    assert visit.faults == []


@pytest.fixture(params=["desktop", "phone", "keyboard"])
def operator(request, visit):
    """A visit by mouse at either width, or by the keyboard alone."""
    visit.page.set_viewport_size(PHONE if request.param == "phone" else DESKTOP)
    visit.by_keyboard = request.param == "keyboard"
    return visit
