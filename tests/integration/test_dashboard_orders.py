"""An order in the dashboard, from its form to its costs in the history."""

import csv
import io
import time

import pytest
from playwright.async_api import expect

from harness.browser import open_page
from harness.dashboard import check_page, press, sign_in
from harness.orders import add_file, ask, on_bed

NAME = "<i>Fair</i>"


@pytest.mark.timeout(400)
async def test_an_order_goes_from_its_form_to_the_history(printer):
    await add_file(printer, "pair.gcode")
    await ask(printer, "PATCH", "/printers/sim1", json={"material": "PETG", "spool": "blue 12"})
    async with open_page(printer.url) as page:
        errors = []
        page.on("pageerror", lambda error: errors.append(error.stack))
        await sign_in(page, printer.key, at="/#/history")
        await press(page, "Rates")
        await page.get_by_label("Currency").fill("EUR")
        await page.get_by_label("Filament, per kg").fill("1000")
        await check_page(page, "rates")
        await press(page, "Save")
        await expect(page.get_by_role("dialog")).to_have_count(0)

        order = await place_the_order(printer, page)
        await page.goto("/#/printers")
        await press(page, "Mark bed clear")
        for good in ("1", "2"):
            await expect(page.get_by_text("Bed clear")).to_have_count(0)
            await on_bed(printer)
            await press(page, "Mark bed clear")
            await expect(page.get_by_label("Good parts")).to_have_value("2")
            await page.get_by_label("Good parts").fill(good)
            await press(page, "The bed is clear")
            await expect(page.get_by_role("dialog")).to_have_count(0)
        await page.goto(f"/#/orders/{order}")
        await expect(page.get_by_role("heading", level=1)).to_have_text(f"{NAME}Finished")
        await check_page(page, "order")

        await ask(printer, "PATCH", "/printers/sim1", json={"in_queue": False})
        await press(page, "Count")
        await page.get_by_label("Good parts", exact=False).last.fill("0")
        await press(page, "Save")
        await expect(page.locator(".figures")).to_contain_text("Good parts2 / 3")
        await press(page, "Cancel")
        await press(page, "Cancel the order")
        await expect(page.get_by_role("heading", level=1)).to_have_text(f"{NAME}Cancelled")
        await page.get_by_role("link", name="All orders").click()
        await check_page(page, "orders")

        await the_history_follows_its_filter(printer, page)
    assert errors == []


async def place_the_order(printer, page):
    await page.goto("/#/orders")
    await press(page, "New order")
    typed = {"Name": NAME, "Due": "2099-01-08T17:00", "Part": "clip", "How many": "9"}
    typed |= {"Material": "petg", "File": "library/pari.gcode", "Parts on it": "2"}
    for label, text in typed.items():
        await page.locator(f"label:has(> span:text-is('{label}')) > input").fill(text)
    await press(page, "Place the order")
    await expect(page.get_by_role("alert")).to_contain_text('no file "library/pari.gcode"')
    await page.get_by_label("File").fill("library/pair.gcode")
    await press(page, "Add a plate for other printers")
    await check_page(page, "order-form")
    await press(page, "Remove this plate")
    await press(page, "Place the order")

    await press(page, "Change")
    (order,) = (await ask(printer, "GET", "/orders"))["orders"]
    await ask(printer, "PATCH", f"/orders/{order['id']}", json={"priority": 7})  # someone else
    await page.get_by_label("How many").fill("3")
    await press(page, "Save")
    await expect(page.locator(".figures")).to_contain_text("Good parts0 / 3")
    now = await ask(printer, "GET", f"/orders/{order['id']}")
    assert (now["priority"], now["due"]) == (7, order["due"])
    assert now["parts"][0]["plates"][0]["job"] == order["parts"][0]["plates"][0]["job"]
    return order["id"]


async def the_history_follows_its_filter(printer, page):
    old = {"filename": "old.gcode", "status": "cancelled", "start_time": 1e9, "end_time": 1e9 + 60}
    old |= {"total_duration": 60, "print_duration": 50, "filament_used": 1000}
    await ask(printer, "POST", "/printers/sim1/history/import", json={"jobs": [old]})

    async def shows(count, cost):
        await expect(page.locator(".figures")).to_contain_text(f"Prints{count}Completed")
        await expect(page.locator(".figures")).to_contain_text(f"Cost{cost} EUR")
        await expect(page.locator("tbody tr")).to_have_count(count)
        async with page.expect_download() as download:
            await page.get_by_role("link", name="Export CSV").click()
        text = (await (await download.value).path()).read_text("utf-8-sig")
        assert len(list(csv.DictReader(io.StringIO(text)))) == count

    await page.goto("/#/history")
    await shows(3, "3.04")  # twice 0.03 g, and a metre of PLA, at 1 a gram
    await check_page(page, "history")
    await page.get_by_label("Outcome", exact=True).select_option("cancelled")
    await shows(1, "2.98")
    await page.get_by_label("Outcome", exact=True).select_option("")
    await page.get_by_label("From").fill(time.strftime("%Y-%m-%d", time.gmtime(1.1e9)))
    await shows(2, "0.06")
    await page.get_by_label("Search the history").fill("old")
    await shows(0, "0.00")
    await page.get_by_label("Search the history").fill("fair BLUE")
    await shows(2, "0.06")
    await page.reload()
    await press(page, "By material")
    await expect(page.locator("tbody tr")).to_have_count(1)
    await check_page(page, "history-sums")
    await page.get_by_role("link", name="PETG").click()
    await shows(2, "0.06")
