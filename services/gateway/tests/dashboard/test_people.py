"""Users, keys and the rest of Settings, with two people at once."""

import pytest
from playwright.async_api import expect

from harness.dashboard import PASSWORD, another_person, press, sign_in
from harness.ports import free_port
from harness.waiting import until
from hotbed_auth import key_requests

pytestmark = pytest.mark.slow


async def test_rights_reach_an_open_page_and_the_only_admin_stays_one(farm, gateway, page):
    await farm.add_user("ada", "admin")
    await farm.add_user("vic", "viewer")
    await gateway.stranger.post("/plugin/appkeys/request", json={"app": "Cura"})
    await sign_in(page, PASSWORD, "ada", at="/#/settings")
    async with another_person(page, farm.url, phone=True) as vic:
        await sign_in(vic, PASSWORD, "vic", at="/#/queue")
        await expect(vic.get_by_text("Nothing is waiting")).to_be_visible()
        await expect(vic.locator("main").locator("a, button")).to_have_count(0)

        await press(page, "Edit vic")
        await farm.call("PATCH", "/users/vic", role="operator")  # which ada's form must not undo
        await page.get_by_label("All printers, and any").uncheck()
        await page.get_by_label("one", exact=True).check()
        await expect(vic.get_by_role("link", name="Queue a file")).to_be_visible()
        await expect(vic.get_by_role("button", name="Allow")).to_be_visible()
        await vic.get_by_role("link", name="Printers").click()
        await expect(vic.get_by_role("article")).to_have_count(2)
        await press(page, "Save")
        await expect(vic.get_by_role("article")).to_have_count(1)
        await expect(page.get_by_role("table", name="Users")).to_contain_text("vicoperatorone")

    await press(page, "Edit ada")
    await page.get_by_label("Role").select_option("viewer")
    await press(page, "Save")
    await expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text("only admin")


async def test_a_user_changes_her_password(farm, gateway, page):
    await farm.add_user("vic", "viewer")
    await sign_in(page, PASSWORD, "vic", at="/#/settings")
    await press(page, "Change my password")
    await page.get_by_label("Present password").fill("a wrong one")
    await page.get_by_label("New password").fill("battery staple")
    await page.get_by_label("The same again").fill("battery staple")
    await press(page, "Change")
    await expect(page.get_by_role("alert")).to_have_text("That is not your present password")
    await page.get_by_label("Present password").fill(PASSWORD)
    await press(page, "Change")
    await expect(page.get_by_text("Your password is changed")).to_be_visible()

    for password, status in ((PASSWORD, 401), ("battery staple", 303)):
        form = {"username": "vic", "password": password}
        assert (await gateway.stranger.post("/access/sign-in", data=form)).status_code == status
    assert (await page.request.get("/farm/me", headers={"Origin": farm.url})).ok


async def test_settings_follow_a_failing_webhook_and_a_lapsed_request(
    farm, gateway, page, monkeypatch
):
    hook = await farm.call("POST", "/webhooks", url=f"http://127.0.0.1:{free_port()}/")
    await gateway.stranger.post("/plugin/appkeys/request", json={"app": "Cura"})
    await sign_in(page, farm.key, at="/#/settings")
    webhooks = page.get_by_role("region", name="Webhooks")
    await expect(webhooks).to_contain_text(hook["url"])
    await expect(page.get_by_text("asks for a key")).to_be_visible()

    await farm.call("POST", f"/webhooks/{hook['id']}/test")
    monkeypatch.setattr(key_requests, "UNPOLLED_S", 0)
    await expect(webhooks).to_contain_text("It could not be reached: it refused the connection")
    await expect(page.get_by_text("asks for a key")).to_be_hidden()

    await press(webhooks, "Remove")
    await expect(page.get_by_role("dialog")).to_contain_text(hook["url"])
    assert await farm.get("/webhooks")
    await press(page.get_by_role("dialog"), "Remove")
    await expect(webhooks).to_contain_text("None yet")


async def test_the_audit_trail_goes_past_its_first_hundred(farm, gateway, page):
    await sign_in(page, farm.key)
    secret = (await farm.call("POST", "/keys", name="Orca"))["secret"]
    await gateway.client({"X-Api-Key": secret}).put(
        "/farm/files/content?path=library/gear.gcode", content="G28"
    )
    for number in range(110):
        await farm.call("POST", "/files/folders", path=f"library/{number}.d")
    await until(lambda: farm.get("/audit?search=109.d"))
    await page.get_by_role("link", name="Settings").click()
    trail = page.get_by_role("table", name="Audit trail")
    for newest in (109, 84, 59, 34):
        await expect(trail.get_by_role("row").nth(1)).to_contain_text(f"/{newest}.d")
        await press(page, "Older")
    await expect(trail).to_contain_text("gear.gcode")
    await expect(page.get_by_role("button", name="Older")).to_be_disabled()

    await page.get_by_label("Search the trail").fill("gear")
    await expect(trail.get_by_role("row")).to_have_count(2)
    await expect(trail).to_contain_text("key Orca")
