"""The dashboard, in Chromium."""

import csv
import io
import re

import pytest
from playwright.async_api import expect

from harness.browser import open_page, screenshot
from harness.sliced_file import sliced_file

NAME = "=1+1 <img src=x onerror=alert(1)>.gcode"


@pytest.mark.timeout(400)
async def test_a_file_goes_from_upload_to_history(start_printer):
    stack = await start_printer("--compact", "--sim-speed", 10)
    await stack.post("/access/user", username="<b>ada", password="correct horse", role="operator")
    async with open_page(stack.url) as page:
        faults = []
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("dialog", lambda dialog: faults.append(dialog.message))
        page.on(
            "request", lambda sent: sent.url.startswith((stack.url, "data:")) or faults.append(sent)
        )

        async def go(name):
            await page.get_by_role("navigation").get_by_role("link", name=name).click()

        async def press(name):
            await page.get_by_role("button", name=name, exact=True).last.click()

        await page.goto("/")
        await page.locator("[name=username]").fill("<b>ada")
        await page.locator("[name=password]").fill("correct horse")
        await page.keyboard.press("Enter")
        await expect(page.get_by_role("navigation")).to_contain_text("<b>ada")

        await go("Library")
        upload = {"name": NAME, "mimeType": "text/plain", "buffer": sliced_file(laps=8)}
        await page.locator("[type=file]").set_input_files(upload)
        await expect(page.locator(".tile img")).to_have_js_property("complete", True)
        await press(f"Queue {NAME}")
        await press("Queue")
        await go("Queue")
        await expect(page.get_by_role("table")).to_contain_text("A bed must be cleared: sim1")

        await go("Printers")
        card = page.get_by_role("article", name="sim1")
        await press("Mark bed clear")
        await expect(card).to_have_attribute("data-state", "printing")
        await expect(card).to_contain_text(NAME)
        await card.get_by_role("link").click()
        await expect(page.get_by_role("button", name="Emergency stop")).to_be_visible()
        await screenshot(page, "dashboard-printer")
        await go("Printers")
        await expect(card).to_have_attribute("data-state", "complete")
        await press("Mark bed clear")
        await expect(card).to_contain_text("Bed clear")

        await go("History")
        row = page.get_by_role("row").last
        await expect(row).to_contain_text(re.compile(f"{re.escape(NAME)}.*sim1<b>adaCompleted"))
        async with page.expect_download() as download:
            await page.get_by_role("link", name="Export CSV").click()
        [exported] = csv.DictReader(
            io.StringIO((await (await download.value).path()).read_text("utf-8-sig"))
        )
        assert f"library/{NAME}" in exported.values()
        await go("Settings")
        await expect(page.get_by_role("heading", name="Settings")).to_be_visible()

        await stack.stop()
        await expect(page.get_by_role("alert").first).to_contain_text(
            "What you see may be out of date"
        )
        assert faults == []
