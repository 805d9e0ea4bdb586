"""What all tabs share, and the reference, in a real browser."""

from playwright.sync_api import expect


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
    visit.press("Close BC")
    expect(page.locator("#map-problem")).to_contain_text("needs the scope traffic:write")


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
