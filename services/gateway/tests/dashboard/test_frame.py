"""What holds for the dashboard as a whole."""

import shutil

import pytest
from playwright.async_api import async_playwright, expect

from harness.browser import FLAGS
from harness.dashboard import PASSWORD, PHONE, check_page, press, sign_in
from harness.peers import missing
from harness.ports import free_port
from harness.sliced_file import sliced_file

pytestmark = pytest.mark.slow


async def test_a_dead_server_does_not_cover_the_emergency_stop_of_a_phone(farm, gateway, page):
    await farm.start_node("one")
    await page.set_viewport_size(PHONE)
    await sign_in(page, farm.key, at="/#/settings")
    await press(page, "More")
    await expect(page.get_by_role("link", name="Cameras")).to_be_in_viewport()
    await page.goto("/#/printers/one")
    stop = page.get_by_role("button", name="Emergency stop")
    await expect(stop).to_be_visible()

    await gateway.service.stop()
    banner = page.get_by_text("The server does not answer. What you see")
    await expect(banner).to_be_visible()
    await page.evaluate("scrollTo(0, 400)")
    above, below = await banner.bounding_box(), await stop.bounding_box()
    assert 0 <= above["y"] < above["y"] + above["height"] <= below["y"]
    await stop.click()
    await expect(page.get_by_text("The request may still have arrived")).to_be_visible()


async def test_every_page_passes_axe_and_fits_a_phone(farm, gateway, page):
    await farm.start_node("one")
    await farm.add_user("ada", "admin")
    await farm.call("POST", "/keys", name="Orca", role="viewer")
    await farm.call("POST", "/webhooks", url=f"http://127.0.0.1:{free_port()}/{'long' * 30}")
    await farm.upload("shelf/a.gcode")
    await farm.upload("part.gcode", sliced_file(laps=4))
    await farm.upload("model.stl")
    await farm.call("POST", "/queue", path="library/part.gcode", copies=3)
    await farm.queue(f"{'a_long_name_' * 12}.gcode", priority=3, needs={"material": "PETG"})
    await farm.call("POST", "/printers/one/bed")
    await gateway.stranger.post("/plugin/appkeys/request", json={"app": "Cura"})
    await page.goto("/")
    await check_page(page, "sign-in")
    await sign_in(page, PASSWORD, "ada")
    links = await page.get_by_role("navigation", name="Pages").get_by_role("link").all()
    assert len(links) >= 6
    for link in links:
        await link.click()
        await expect(link).to_have_attribute("aria-current", "page")
        await check_page(page, (await link.get_attribute("href"))[2:])


@pytest.mark.parametrize(
    ("at", "steps"),
    [
        ("printers", ["Select one"]),
        ("printers", ["Add a printer"]),
        ("library", ["Queue part.gcode"]),
        ("library", ["part.gcode"]),
        ("settings", ["New user", "All printers, and any that are added"]),
    ],
)
async def test_dialogs_pass_axe_and_fit_a_phone(farm, page, at, steps):
    await farm.upload("part.gcode", sliced_file(laps=4))
    await sign_in(page, farm.key, at=f"/#/{at}")
    for name in steps:
        named = {"name": name, "exact": True}
        await page.get_by_role("button", **named).or_(page.get_by_role("checkbox", **named)).click()
    await check_page(page, f"{at}-{steps[0]}")


async def test_chromium_would_install_it(gateway, tmp_path):
    """Only a browser with a profile of its own checks that."""
    program = shutil.which("chromium") or missing("chromium is not on PATH")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch_persistent_context(
            tmp_path / "profile", executable_path=program, args=FLAGS, base_url=gateway.url
        )
        page = await browser.new_page()
        tools = await browser.new_cdp_session(page)

        async def objections():
            found = await tools.send("Page.getInstallabilityErrors")
            return [each["errorId"] for each in found["installabilityErrors"]]

        await page.goto("/farm/docs")
        assert await objections() == ["no-manifest"]
        await sign_in(page, gateway.key)
        assert await objections() == []
        await browser.close()
