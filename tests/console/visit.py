"""A user's steps in the console."""

import re

from playwright.sync_api import expect

PATIENCE_MS = 30_000
DESKTOP = {"width": 1100, "height": 700}
ZONE = "Asia/Kathmandu"  # of the browser: 5:45 ahead of UTC all year
PHONE = {"width": 360, "height": 740}
MARKUP = '<img src="x" onerror="alert(1)"><b>Depot</b>'


class Visit:
    def __init__(self, page, url):
        self.page, self.url = page, url
        self.faults = []
        self.expected_statuses = set()  # the browser logs each refused request as an error
        self.allowed_urls = [f"{url}/", f"blob:{url}/", "data:"]
        self.by_keyboard = False
        page.set_default_timeout(PATIENCE_MS)
        page.on("console", self._note_message)
        page.on("pageerror", lambda error: self.faults.append(error.stack))
        page.on("request", self._note_request)

    def _note_message(self, message):
        refused = re.search(r"responded with a status of (\d+)", message.text)
        if message.type == "error" and not (refused and int(refused[1]) in self.expected_statuses):
            self.faults.append(f"{message.text} at {message.location['url']}")

    def _note_request(self, request):
        if not request.url.startswith(tuple(self.allowed_urls)):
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
        self.use(self.page.get_by_role("button", name=name, exact=True))

    def go_to_tab(self, name):
        if not self.by_keyboard:
            self.page.get_by_role("tab", name=name).click()
            return
        self.tab_to(self.page.get_by_role("tab", selected=True))
        self.keys("Home", *["ArrowRight"] * self.page.get_by_role("tab").all_inner_texts().index(name))

    def keys(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)

    def tab_to(self, locator):
        target = locator.element_handle()  # looking it up for each Tab is slow
        for _ in range(90):
            is_focused = target.evaluate("it => it.isConnected ? it === document.activeElement : null")
            if is_focused:
                return
            if is_focused is None:  # its list was redrawn
                target = locator.element_handle()
            else:
                self.keys("Tab")
        raise AssertionError(f"the Tab key does not reach {locator}")

    def use(self, control):
        """Presses it, by the mouse or the keyboard."""
        if self.by_keyboard:
            self.tab_to(control)
            self.keys("Space" if control.get_attribute("type") == "checkbox" else "Enter")
        else:
            control.click()

    def enter(self, field, text):
        """Replaces a field's value. Dates are set whole, as their typed form depends on the locale."""
        if self.by_keyboard:
            self.tab_to(field)
        field.fill(text)

    def choose(self, select, label):
        if self.by_keyboard:
            self.tab_to(select)
            self.page.keyboard.type(label.rstrip("…"))
        else:
            select.select_option(label=label)

    def expect_no_sideways_scroll(self):
        boxes = self.page.locator("html, [role=tabpanel], dialog")
        assert boxes.evaluate_all("all => all.filter((box) => box.scrollWidth > box.clientWidth).length") == 0

    def expect_streets(self, *names):
        """Of the chosen route, with those that the directions pass without a word."""
        routes = self.page.evaluate_handle(
            'import(new URL("routes.js", document.querySelector("[type=module]").src))'
        )
        has_them = """([routes, names]) =>
            routes.chosenRoute()?.features.map((segment) => segment.properties.linkName).join() === names"""
        self.page.wait_for_function(has_them, arg=[routes, ",".join(names)])
