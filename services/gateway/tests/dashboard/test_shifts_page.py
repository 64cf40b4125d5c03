"""The page of shifts and circuits."""

import pytest
from playwright.async_api import expect

from harness.dashboard import check_page, press, sign_in

pytestmark = pytest.mark.slow


async def test_hours_and_a_circuit_are_set_and_a_bed_is_cleared_from_the_list(farm, page):
    await farm.start_node("one")
    await farm.queue("late.gcode", due=1, needs={"material": "TPU"})
    await sign_in(page, farm.key, at="/#/shifts")
    await expect(page.get_by_text("Load a spool of TPU")).to_be_visible()
    await expect(page.get_by_text("has no forecast")).to_be_visible()
    await check_page(page, "shifts-todo")
    await press(page, "It is clear: one")
    await expect(page.get_by_text("Clear the bed")).to_have_count(0)
    assert (await farm.get("/printers/one"))["bed"]["clear"]

    await press(page, "Edit hours")
    await page.get_by_label("Sat").check()
    await page.get_by_label("Until").fill("06:00")
    await page.get_by_label("Time zone").fill("Europe/Bern")
    await press(page, "Save")
    await expect(page.get_by_role("alert")).to_contain_text('no time zone "Europe/Bern"')
    await check_page(page, "shifts-hours")
    await page.get_by_label("Time zone").fill("Europe/Zurich")
    await press(page, "Save")
    await expect(page.get_by_text("Mon, Tue, Wed, Thu, Fri, Sat: 08:00 to 06:00")).to_be_visible()

    await press(page, "New circuit")
    await page.get_by_label("Name").fill("north wall")
    await page.get_by_label("It may carry").fill("2000")
    await page.get_by_label("one heating").fill("700")
    await page.get_by_label("one printing").fill("150")
    await press(page, "Save")
    await expect(page.get_by_text("0 of 2000 W")).to_be_visible()
    await check_page(page, "shifts")
    [circuit] = await farm.get("/circuits")
    assert circuit["printers"] == {"one": {"heating_watts": 700, "printing_watts": 150}}
