"""The Trip tab in a real browser."""

from playwright.sync_api import expect

from tests.console.visit import PHONE

ROAD_IS_PAINTED = """() => [...document.querySelectorAll("canvas.leaflet-tile")].some((canvas) => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return new Uint32Array(data.buffer).includes(0xffffffff);
})"""


def test_closing_a_road_shows_the_detour_and_lifting_it_the_way_back(block, visit, stage):
    page = visit.open(stage)
    page.wait_for_function(ROAD_IS_PAINTED)
    expect(page.get_by_role("link", name="OpenStreetMap")).to_be_visible()

    visit.click_map(block["A"])
    expect(page.locator("#hint")).to_have_text("Now click where it ends")
    visit.click_map(block["D"])
    visit.expect_streets("AB", "BC", "CD")
    straight = page.locator("path.chosen").bounding_box()

    visit.click_map(block.along("BC", 0.5))
    visit.press("Close this road")
    visit.expect_streets("AB", "BE", "EF", "CF", "CD")
    expect(page.locator("#map-keys")).to_be_hidden()  # which is for those who use the keyboard
    expect(page.locator("#route-news")).to_contain_text("Rerouted")
    expect(page.locator(".route").last).to_contain_text("Closed")
    assert page.locator("path.chosen").bounding_box()["height"] > straight["height"] + 50

    page.locator(".sign.closed").click()
    visit.press("Lift this event")
    visit.expect_streets("AB", "BC", "CD")

    visit.press("Slow AB")  # 300 m at 5 km/h in place of 36
    expect(page.locator(".route").first).to_contain_text("Includes 3 min 6 s of delay")
    expect(page.locator('path[stroke="#8c1420"]')).to_have_count(1)


def test_the_keyboard_is_enough_at_phone_width(service, visit):
    town = service.with_map("""
        A--B--C
        |     |
        D--E--F
        |     |
        G-----H
    """)
    visit.page.set_viewport_size(PHONE)
    page = visit.open()

    visit.tab_to(page.locator("#map"))
    expect(page.locator(".crosshair")).to_be_visible()
    visit.keys("Enter")  # the centre is E
    visit.tab_to(page.get_by_label("To", exact=True))
    page.keyboard.type(f"{town['F'].lat}, {town['F'].lon}\n")
    visit.expect_streets("EF")

    visit.tab_to(page.get_by_role("button", name="Slow EF"))
    visit.keys("Enter")
    expect(page.locator("#met-events")).to_contain_text("Slowed to 5 km/h")
