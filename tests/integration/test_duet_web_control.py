"""Duet Web Control, unmodified, in Chromium. HOTBED_DWC names its built folder."""

import re

import pytest
from playwright.async_api import expect

from harness.browser import open_page, screenshot
from harness.peers import peer
from harness.ports import free_port
from harness.sliced_file import sliced_file


@pytest.mark.peer
@pytest.mark.timeout(900)
async def test_it_connects_jogs_heats_uploads_prints_pauses_and_cancels(stack):
    folder = peer("HOTBED_DWC", "a built Duet Web Control")
    port = free_port()
    stack.data.mkdir()
    (stack.data / "hotbed.toml").write_text(
        f"[gateway]\nallowed_hosts = ['printer.test']\n"
        f"[printers.sim1]\nport = {port}\nweb_client = '{folder}'\n"
    )
    await stack.start("--sim", 1, "--sim-speed", 4, "--compact")
    await stack.post("/access/user", username="ada", password="correct horse", role="admin")
    async with open_page(f"http://printer.test:{port}") as page:
        faults = []
        page.on("pageerror", lambda error: faults.append(error.stack))

        async def press(name):
            await page.get_by_role("button", name=re.compile(name, re.I)).last.click()

        await page.goto("/")
        await page.locator("[name=username]").fill("ada")
        await page.locator("[name=password]").fill("correct horse")
        await page.keyboard.press("Enter")
        await press("home all")
        await stack.wait_for("toolhead", homed_axes="xyz")
        await stack.gcode("G1 X50 Y50 Z10 F6000")
        await press(r"X\+10\b")
        await stack.wait_for("gcode_move", gcode_position=[60, 50, 10, 0])
        await page.locator("table.tools input[type=number]").first.fill("180")
        await page.keyboard.press("Enter")
        await stack.wait_for("extruder", target=180)
        await screenshot(page, "dwc-dashboard")

        await page.get_by_role("link", name="Jobs").click()
        async with page.expect_file_chooser() as chooser:
            await press("upload g-code file")
        upload = {"name": "hex nut.gcode", "mimeType": "text/plain", "buffer": sliced_file()}
        await (await chooser.value).set_files(upload)
        await expect(page.get_by_role("table").last).to_contain_text("PrusaSlicer")
        await screenshot(page, "dwc-jobs")
        await page.get_by_role("cell", name="hex nut.gcode").last.click()
        await press("^yes$")
        await stack.wait_for("print_stats", state="printing")
        await press("pause print")
        await stack.wait_for("print_stats", 180, state="paused")
        await screenshot(page, "dwc-paused")
        await press("cancel print")
        await stack.wait_for("print_stats", state="cancelled")
        await expect(page.get_by_role("button", name="Print again")).to_be_visible()
        assert faults == []
