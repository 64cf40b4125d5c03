"""A selection of printers, and the wall of their cameras."""

from contextlib import closing

import pytest
from playwright.async_api import expect

from harness.dashboard import check_page, press, sign_in
from harness.ports import free_port
from harness.timelapse import Camera

pytestmark = pytest.mark.slow


async def test_a_selection_is_set_up_and_each_failure_is_told(farm, page):
    drivers = [await farm.start_node(name) for name in ("one", "two")]
    await farm.call("PATCH", "/printers/two", note="nozzle leaking")
    await sign_in(page, farm.key)
    await page.get_by_label("Select one").check()
    await press(page, "Select all")
    await press(page, "Set-up")
    await page.get_by_label("Material").fill("ASA")
    await press(page, "Save")
    await expect(page.get_by_text("Done on 2 printers")).to_be_visible()
    records = [(each["material"], each["note"]) for each in await farm.get("/printers")]
    assert records == [("ASA", ""), ("ASA", "nozzle leaking")]

    await press(page, "G-code")
    await page.get_by_role("textbox", name="G-code").fill("G28")
    drivers[1].enter("shutdown")
    await press(page, "Run")
    await expect(page.get_by_role("dialog", name="It failed on 1 of 2")).to_contain_text("shutdown")
    assert [driver.ran for driver in drivers] == [["G28"], []]


async def test_a_cancel_of_many_spares_a_print_that_began_meanwhile(farm, page):
    drivers = {name: await farm.start_node(name) for name in ("one", "two")}
    await farm.upload("a.gcode")
    for name in drivers:
        await farm.call("POST", f"/printers/{name}/print", path="library/a.gcode")
    await sign_in(page, farm.key)
    await expect(page.locator(".card[data-state=printing]")).to_have_count(2)
    await page.get_by_label("Select one").check()
    await page.get_by_label("Select two").check()
    await press(page.get_by_role("region", name="Selection"), "Cancel")
    drivers["two"].finish()
    await farm.wait_for("two", "complete")
    await farm.call("POST", "/printers/two/print", path="library/a.gcode")

    await press(page, "Cancel 2 prints")
    await expect(page.get_by_role("dialog", name="It failed on 1 of 2")).to_be_visible()
    assert [each.fields["print_stats"]["state"] for each in drivers.values()] == [
        "cancelled",
        "printing",
    ]


async def test_a_wall_of_silent_cameras_takes_one_connection_and_hides_no_other(farm, page):
    with closing(Camera()) as good, closing(Camera()) as silent:
        silent.hangs = True
        addresses = [f"{good.address}/{n}" for n in range(8)] + [
            f"{silent.address}/{n}" for n in range(8)
        ]
        for n, address in enumerate([*addresses, f"127.0.0.1:{free_port()}"]):
            camera = {"name": f"view {n}", "address": f"http://{address}", "rotation": 90 * (n % 2)}
            await farm.call("POST", "/printers/one/cameras", **camera)
        open_now, most = set(), []
        page.on(
            "request",
            lambda sent: "picture" in sent.url and (open_now.add(sent), most.append(len(open_now))),
        )
        page.on("response", lambda reply: open_now.discard(reply.request))
        await sign_in(page, farm.key, at="/#/cameras")
        await press(page, "Small")

        await expect(page.locator(".screen img")).to_have_count(8)
        await expect(page.get_by_alt_text("view 1")).to_have_js_property("naturalWidth", 161)
        await expect(page.get_by_text("it refused the connection")).to_be_visible()
        assert max(most) == 1
        turned, frame = [
            await each.nth(1).bounding_box()
            for each in (page.locator(".screen img"), page.locator(".picture"))
        ]
        assert turned == pytest.approx(frame, abs=1)
        await check_page(page, "cameras")


async def test_the_wall_shows_no_camera_of_another_printer(farm, gateway):
    camera = await farm.call(
        "POST", "/printers/two/cameras", name="a", address=f"http://127.0.0.1:{free_port()}/"
    )
    key = await farm.call("POST", "/keys", name="own", printers=["one"])
    own = gateway.client({"X-Api-Key": key["secret"]})
    assert (await own.get("/farm/cameras")).json() == []
    reply = await own.get("/farm/cameras/pictures", params={"camera": f"two/{camera['id']}"})
    assert "role" in reply.text
    assert "refused" not in reply.text
