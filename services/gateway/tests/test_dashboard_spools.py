"""The pages of spools, maintenance and alerts, as a person uses them."""

from contextlib import closing

from playwright.async_api import expect

from harness.browser import open_page
from harness.dashboard import check_page, press, sign_in
from harness.links import Inbox
from hotbed_farm._alerts import lookout
from hotbed_proto.usage import RECORD_USAGE, Run


async def fill(page, values):
    for label, value in values.items():
        await page.get_by_role("dialog").get_by_label(label).first.fill(value)


async def test_spools_maintenance_and_alerts(gateway, connect, monkeypatch):
    monkeypatch.setattr(lookout, "LOOK_S", 0.1)
    node = await connect("motion-one")
    await gateway.http.post("/farm/spools", json={"material": "PLA", "printer": "two"})
    async with open_page(gateway.url) as page:
        await sign_in(page, gateway.key, at="/#/spools")
        await press(page, "New spool")
        await fill(page, {"Material": "PETG", "Colour": "red", "Name": "<b>", "Grams left": "420"})
        await press(page, "Add")
        await expect(page.get_by_role("row", name="PETG")).to_contain_text("420 g")
        await check_page(page, "spools")
        await page.get_by_role("link", name="<b>").click()
        await press(page, "Load onto one")
        await press(page, "Edit")
        await fill(page, {"Grams left": "400"})
        await press(page, "Save")
        await expect(page.get_by_text("400 g of 1000 g")).to_be_visible()
        assert (await gateway.http.get("/farm/printers/one")).json()["loaded"]["left_g"] == 400

        await page.goto("/#/maintenance")
        await press(page, "New task")
        await fill(page, {"Task": "Oil the rails", "Every": "200"})
        await press(page, "Add")
        await expect(page.get_by_text("0 of 200 hours of printing")).to_have_count(2)
        mm = {"x": 9.1e7, "y": 8.4e7, "z": 3e5, "extruder": 2e6, "extruder1": 1e5}
        await node.call(RECORD_USAGE, Run("a", {"printing": 201 * 3600}, mm))
        await expect(page.get_by_text("1 task due")).to_be_visible()
        await check_page(page, "maintenance")
        await press(page, "Done: Oil the rails on one")
        await fill(page, {"Note": "EP2 grease"})
        await press(page, "Mark as done")
        await expect(page.get_by_role("table", name="Log")).to_contain_text("EP2 grease")

        await page.goto("/#/alerts")
        await expect(page.get_by_text("one needs maintenance: Oil the rails")).to_be_visible()
        with closing(Inbox()) as inbox:
            await press(page, "New address")
            await fill(page, {"Address": f"json://{inbox.address}/phone", "Name": "Ada"})
            await page.get_by_label("A print has finished").uncheck()
            await check_page(page, "alerts-address")
            await press(page, "Add")
            await press(page, "Test Ada")
            await expect(page.get_by_role("row", name="Ada")).to_contain_text("Delivered")
            assert len(inbox.at("/phone")) == 1
            await press(page, "Set up")
            await fill(page, {"Obico's detection service": f"http://{inbox.address}"})
            await press(page, "Save and try")
            await expect(page.get_by_text("does not answer as Obico's")).to_be_visible()
        await check_page(page, "alerts")
