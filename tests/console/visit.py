"""A user's steps in the console."""

import re

from playwright.sync_api import expect

PATIENCE_MS = 30_000
DESKTOP = {"width": 1100, "height": 700}
PHONE = {"width": 360, "height": 740}
MARKUP = '<img src="x" onerror="alert(1)"><b>Depot</b>'


class Visit:
    def __init__(self, page, url):
        self.page, self.url = page, url
        self.faults = []
        self.expected_statuses = set()  # the browser logs each refused request as an error
        page.set_default_timeout(PATIENCE_MS)
        page.on("console", self._note_message)
        page.on("pageerror", lambda error: self.faults.append(error.stack))
        page.on("request", self._note_request)

    def _note_message(self, message):
        refused = re.search(r"responded with a status of (\d+)", message.text)
        if message.type == "error" and not (refused and int(refused[1]) in self.expected_statuses):
            self.faults.append(f"{message.text} at {message.location['url']}")

    def _note_request(self, request):
        if not request.url.startswith((f"{self.url}/", "data:")):
            self.faults.append(f"requested {request.url}")

    def open(self, path="/console"):
        self.page.goto(self.url + path)
        self.await_roads()
        return self.page

    def await_roads(self):
        expect(self.page.locator(".leaflet-tile-loaded").first).to_be_visible()

    def click_map(self, position):
        pixel = """async ([lon, lat]) => {
            const { map } = await import(new URL("map.js", document.querySelector("[type=module]").src));
            const { x, y } = map.latLngToContainerPoint([lat, lon]);
            return { x, y };
        }"""
        self.page.locator("#map").click(position=self.page.evaluate(pixel, list(position)))

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def go_to_tab(self, name):
        self.page.get_by_role("tab", name=name).click()

    def keys(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)

    def tab_to(self, locator):
        for _ in range(30):
            if locator.evaluate("element => element === document.activeElement"):
                return
            self.keys("Tab")
        raise AssertionError(f"the Tab key does not reach {locator}")

    def expect_streets(self, *names):
        expect(self.page.locator("#streets .title")).to_have_text(names)
