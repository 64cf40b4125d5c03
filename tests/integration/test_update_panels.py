"""The update panels of Mainsail and Fluidd, in Chromium, while another printer prints."""

import os
import re

import pytest
from playwright.async_api import expect

from harness.browser import open_page, screenshot
from harness.gcode import ENDLESS
from harness.links import toml
from harness.peers import peer
from harness.ports import free_port
from harness.versions import OFFLINE_PIP, make_wheel
from harness.waiting import until
from harness.web_clients import Fluidd, Mainsail

PASSWORD = "correct horse"
UPDATE = re.compile(r"^\s*update\s*$", re.IGNORECASE)


@pytest.mark.peer
@pytest.mark.timeout(600)
@pytest.mark.parametrize("kind", [Mainsail, Fluidd])
async def test_the_panel_shows_the_version_and_upgrades(stack, kind, tmp_path):
    folder = os.path.abspath(peer(f"HOTBED_{kind.__name__.upper()}", f"a built {kind.__name__}"))  # noqa: ASYNC240
    port, name = free_port(), kind.__name__.lower()
    make_wheel(tmp_path, "90.1.0")
    stack.data.mkdir()
    tables = {"printers.sim1": {}, "printers.sim2": {"port": port, "web_client": folder}}
    (stack.data / "hotbed.toml").write_text(toml(tables | {"updates": {"source": str(tmp_path)}}))
    await stack.start("--sim", 2, "--compact", **OFFLINE_PIP)
    await stack.wait_until_ready()
    await stack.post("/access/user", username="ada", password=PASSWORD, role="admin")
    await stack.upload("long.gcode", ENDLESS, print="true")

    async def has_upgraded():
        if await stack.is_healthy():
            status = await stack.get("/machine/update/status")
            return not status["busy"] and status["version_info"]["hotbed"]["version"] == "v90.1.0"
        return False

    async with open_page(f"http://127.0.0.1:{port}") as page:
        client = kind(page)
        update = page.locator("main :is(button, .v-chip)").filter(has_text=UPDATE)
        await page.goto("/")
        await client.sign_in("ada", PASSWORD)
        await client.sees("Heater Bed")
        await page.goto("/config" if kind is Mainsail else "/#/settings#versions")
        await client.sees("v90.1.0")
        await screenshot(page, f"{name}-update-offered")
        await update.click()
        if kind is Mainsail:
            await page.get_by_text("I understand the risks").click()
            await client.button("Start Update").click()
        await client.sees("installing into")
        await screenshot(page, f"{name}-updating")
        await until(has_upgraded, 300, poll_s=0.5)
        await screenshot(page, f"{name}-updated")
        await page.reload()
        await client.sees("90.1.0")
        await expect(update).to_have_count(0)
        await screenshot(page, f"{name}-up-to-date")
    await stack.wait_for("print_stats", state="printing")
