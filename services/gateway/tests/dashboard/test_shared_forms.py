"""Alerts, Maintenance, Shifts and Spools must not undo what goes on behind their backs."""

import pytest
from playwright.async_api import expect

from harness.dashboard import check_page, press, sign_in
from harness.ports import free_port

pytestmark = pytest.mark.slow


async def save(page, verb="Save"):
    await press(page, verb)
    await expect(page.get_by_role("dialog")).to_have_count(0)


async def test_a_task_keeps_another_persons_change(farm, page):
    await farm.call("POST", "/maintenance", name="Oil", every=9, counter="days", printers=["one"])
    [task] = [task for each in await farm.get("/maintenance") for task in each["tasks"]]
    await page.clock.install()
    await sign_in(page, farm.key, at="/#/maintenance")
    await press(page, "Edit Oil on one")
    await farm.call("PATCH", f"/maintenance/{task['id']}", every=20)
    await page.clock.fast_forward(30_000)  # to the page's next look
    await expect(page.get_by_text("of 20 days")).to_be_visible()
    await page.get_by_role("textbox", name="Task").fill("Grease")
    await save(page)
    [task] = [task for each in await farm.get("/maintenance") for task in each["tasks"]]
    assert (task["name"], task["every"]) == ("Grease", 20)


async def test_a_circuit_keeps_another_persons_change_and_stays_removed(farm, page):
    draw = {"heating_watts": 700, "printing_watts": 150}
    await farm.call("PUT", "/circuits/wall", watts=2000, printers={"one": draw})
    await sign_in(page, farm.key, at="/#/shifts")
    await press(page, "Edit wall")
    await farm.call("PUT", "/circuits/wall", watts=1500, printers={"one": draw, "two": draw})
    await page.get_by_label("one heating").fill("800")
    await save(page)
    [circuit] = await farm.get("/circuits")
    assert circuit["watts"] == 1500
    assert circuit["printers"] == {"one": draw | {"heating_watts": 800}, "two": draw}

    await press(page, "Edit wall")
    await farm.call("DELETE", "/circuits/wall")
    await press(page, "Save")
    await expect(page.get_by_role("alert")).to_contain_text("has removed this circuit")
    assert await farm.get("/circuits") == []


async def test_alerts_choose_printers_from_a_list_and_keep_another_persons_change(farm, page):
    nowhere = f"127.0.0.1:{free_port()}"
    made = await farm.call("POST", "/alerts/addresses", url=f"json://{nowhere}", name="Phone")
    await farm.call("PUT", "/detector", url=f"http://{nowhere}")
    await sign_in(page, farm.key, at="/#/alerts")
    await press(page, "Edit Phone")
    await farm.call("PATCH", f"/alerts/addresses/{made['id']}", events=["failed"])
    await page.get_by_label("All printers, and any").uncheck()
    await page.get_by_label("one", exact=True).check()
    await check_page(page, "alerts-address")
    await save(page)
    [address] = await farm.get("/alerts/addresses")
    assert (address["printers"], address["events"]) == (["one"], ["failed"])

    await press(page, "Set up")
    await farm.call("PUT", "/detector", url=f"http://{nowhere}", pause=False)
    await page.get_by_label("Bad pictures in a row").fill("3")
    await save(page, "Save and try")
    settings = (await farm.get("/detector"))["settings"]
    assert (settings["pictures"], settings["pause"]) == (3, False)


async def test_a_spool_is_not_taken_from_a_running_print_in_one_click(farm, page):
    await farm.start_node("one")
    await farm.upload("a.gcode")
    spool = await farm.call("POST", "/spools", material="PLA", printer="one")
    await farm.call("POST", "/printers/one/print", path="library/a.gcode")
    await sign_in(page, farm.key)
    await expect(page.get_by_role("article", name="one")).to_contain_text("Printing")
    await page.goto(f"/#/spools/{spool['id']}")
    for name in ("Unload from one", "Load onto two"):
        await press(page, name)
        await expect(page.get_by_role("dialog")).to_contain_text("one is printing from")
        assert (await farm.get(f"/spools/{spool['id']}"))["printer"] == "one"
        await press(page, "Back")
    await press(page, "Unload from one")
    await save(page, "Unload")
    assert (await farm.get(f"/spools/{spool['id']}"))["printer"] is None
