"""The dashboard's controls in Chromium, before a node with no printer."""

from fake_driver import FakeDriver
from playwright.async_api import expect

import hotbed_files.service
import hotbed_metadata.service
from harness.browser import open_page
from harness.waiting import until


async def test_an_emptied_target_leaves_its_heater_on(gateway, start_service):
    driver = FakeDriver()
    driver.set("heaters", available_heaters=["extruder"])
    driver.set("extruder", target=200.0)
    await start_service(driver.serve, "motion-one")
    async with open_page(gateway.url) as page:
        await page.request.post("/access/sign-in", form={"password": gateway.key})
        await page.goto("/#/printers/one")
        field = page.get_by_label("Target of Extruder")
        await expect(field).to_have_value("200")

        await field.fill("")
        await field.blur()
        shown = await field.input_value()
        await field.fill("210")
        await field.blur()

        await until(lambda: driver.ran)
        assert driver.ran == ["SET_HEATER_TEMPERATURE HEATER=extruder TARGET=210"]
        assert shown == "200"


async def test_lists_that_changed_while_the_link_was_lost_are_fetched_again(gateway):
    links = []  # they lead nowhere, so the page is told of no change
    async with open_page(gateway.url) as page:
        await page.route_web_socket("**/farm/live*", lambda link: links.append(link))
        await page.request.post("/access/sign-in", form={"password": gateway.key})
        async with (
            page.expect_response("**/farm/key-requests"),
            page.expect_response("**/farm/keys"),
        ):
            await page.goto("/#/settings")
        await gateway.stranger.post("/plugin/appkeys/request", json={"app": "Cura"})
        await gateway.http.post("/farm/keys", json={"name": "Orca", "role": "viewer"})

        await (await until(lambda: links))[-1].close()

        await expect(page.get_by_text("asks for a key to one")).to_be_visible()
        await expect(page.get_by_label("Revoke Orca")).to_be_visible()


async def test_editing_a_job_keeps_what_someone_else_has_changed_meanwhile(gateway, start_service):
    await start_service(hotbed_files.service.run, "files")
    await start_service(hotbed_metadata.service.run, "metadata")
    await gateway.http.put("/farm/files/content?path=library/a.gcode", content="G28\n")
    new = {"path": "library/a.gcode", "force": True, "not_before": 4e9 + 1}
    job = f"/farm/queue/{(await gateway.http.post('/farm/queue', json=new)).json()['id']}"
    theirs = {"copies": 3, "force": False, "not_before": 5e9, "needs": {"material": "PETG"}}
    async with open_page(gateway.url) as page:
        await page.request.post("/access/sign-in", form={"password": gateway.key})
        await page.goto("/#/queue")
        await page.get_by_role("button", name="Edit").click()
        await page.get_by_label("Priority").fill("7")
        await gateway.http.patch(job, json=theirs)

        async with page.expect_response(f"**{job}"):
            await page.get_by_role("button", name="Save").click()

    now = (await gateway.http.get(job)).json()
    assert (now["priority"], len(now["copies"]), now["force"]) == (7, 3, False)
    assert (now["not_before"], now["needs"]["material"]) == (5e9, "PETG")
