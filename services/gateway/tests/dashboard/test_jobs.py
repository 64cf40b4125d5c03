"""The Queue page, and the dialogs that send a file to a printer."""

from zipfile import ZipFile

import pytest
from playwright.async_api import expect

from harness.dashboard import another_person, check_page, press, sign_in
from harness.sliced_file import sliced_file
from harness.waiting import until

pytestmark = pytest.mark.slow


async def order_is(page, letters):
    names = page.get_by_role("table", name="Jobs").locator("p.name")
    await expect(names).to_have_text([f"{letter}.gcode" for letter in letters])


async def test_jobs_are_put_in_order_by_mouse_keys_and_finger(farm, page):
    for letter in "abcd":
        await farm.queue(f"{letter}.gcode", priority=5 * (letter == "a"))
    await sign_in(page, farm.key, at="/#/queue")
    await page.get_by_label("Move b.gcode").drag_to(page.get_by_label("Move d.gcode"))
    await order_is(page, "acdb")
    await page.get_by_label("Move b.gcode").focus()
    for after in ("acbd", "abcd"):
        await page.keyboard.press("ArrowUp")
        await order_is(page, after)

    async with another_person(page, farm.url, phone=True) as phone:
        await sign_in(phone, farm.key, at="/#/queue")
        await phone.get_by_label("Move c.gcode").scroll_into_view_if_needed()
        start, end = [await phone.get_by_label(f"Move {x}.gcode").bounding_box() for x in "cb"]
        screen = await phone.context.new_cdp_session(phone)
        for kind, box in (("touchStart", start), ("touchMove", end), ("touchEnd", None)):
            points = [{"x": box["x"] + 15, "y": box["y"] + 15}] if box else []
            await screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        await order_is(page, "acbd")

    await press(page, "Put first")
    await expect(page.get_by_role("dialog")).to_contain_text("needs the priority 5. It has 0 now")
    assert [job["priority"] for job in (await farm.get("/queue"))["jobs"]] == [5, 0, 0, 0]
    await press(page, "Change and move")
    await order_is(page, "dacb")


async def test_an_edit_keeps_the_needs_that_another_set_and_names_a_wrong_field(farm, page):
    job = f"/queue/{await farm.queue('a.gcode')}"
    await sign_in(page, farm.key, at="/#/queue")
    await press(page, "Edit")
    await farm.call("PATCH", job, needs={"material": "PETG"})
    await page.get_by_label("Nozzle, mm").fill("40")
    await press(page, "Save")
    await expect(page.get_by_role("alert")).to_have_text('"Nozzle, mm" must be at most 10')
    await page.get_by_label("Nozzle, mm").fill("0.4")
    await press(page, "Save")
    await expect(page.get_by_role("table", name="Jobs")).to_contain_text("PETG · 0.4 mm")


async def test_a_copy_is_called_what_it_is(farm, page):
    driver = await farm.start_node("one")
    begin, may_begin = driver.start_print, driver.hot

    async def begin_late(file):
        await may_begin.wait()
        await begin(file)

    driver.start_print = begin_late
    await farm.queue("a.gcode", force=True)
    await sign_in(page, farm.key, at="/#/queue")
    await farm.call("POST", "/printers/one/bed")
    states = page.get_by_role("table", name="Jobs").locator(".pill")
    await expect(states).to_have_text(["1 starting"])
    may_begin.set()
    await expect(states).to_have_text(["1 printing"])
    await farm.call("POST", "/printers/one/cancel")
    await expect(states).to_have_text(["1 cancelled"])
    await expect(page.locator("main")).not_to_contain_text("failed")
    [entry] = await until(lambda: farm.get("/audit?action=print.cancel"))
    assert "library/a.gcode" in entry["detail"]


async def test_the_queue_form_has_the_files_material_and_the_scanners_warnings(farm, page):
    await farm.call("PATCH", "/printers/one", material="PLA")
    whole = sliced_file(laps=4).replace(
        b"; layer_height", b"; filament_type = PETG\n; layer_height"
    )
    await farm.upload("whole.gcode", whole)
    await farm.upload(
        "cut.gcode",
        b";FLAVOR:Marlin\n;Generated with Cura_SteamEngine 5.7.0\nG28\n;LAYER:0\nG1 X5 E1\n",
    )
    await farm.upload("model.gcode", b"solid a\nfacet normal 0 0 1\n")
    await sign_in(page, farm.key, at="/#/library")
    tiles = page.get_by_role("article")
    await expect(tiles.filter(has_text="model.gcode")).to_contain_text("G-code")
    await expect(page.get_by_label("Queue model.gcode")).to_be_hidden()
    await expect(tiles.filter(has_text="cut.gcode")).to_contain_text("may be cut short")
    await press(page, "Queue cut.gcode")
    await expect(page.get_by_role("dialog")).to_contain_text("it may be cut short")
    await press(page, "Back")

    await press(page, "Queue whole.gcode")
    await expect(page.get_by_role("dialog")).to_contain_text("No printer has PETG loaded")
    await press(page, "Queue")
    await expect(page.get_by_text("It is in the queue")).to_be_visible()
    assert (await farm.get("/queue"))["jobs"][0]["needs"]["material"] == "PETG"


async def test_the_chosen_plate_is_printed_and_queued(farm, page, shared):
    driver = await farm.start_node("one")
    project = shared / "corpus/gcode/bambu-2-plates.gcode.3mf"
    await farm.upload("two.gcode.3mf", project.read_bytes())
    await sign_in(page, farm.key, at="/#/library")
    await press(page, "Queue two.gcode.3mf")
    await page.get_by_label("Plate 2").check()
    await expect(page.locator(".plate img").last).to_have_js_property("naturalWidth", 512)
    await check_page(page, "plates")
    await press(page, "Queue")
    await expect(page.get_by_text("It is in the queue")).to_be_visible()
    assert (await farm.get("/queue"))["jobs"][0]["plate"] == 2

    await page.get_by_title("library/two.gcode.3mf").click()
    await press(page, "Print now")
    await page.get_by_label("Plate 2").check()
    await page.get_by_label("I have checked that its bed is clear").check()
    await press(page, "Print")
    with ZipFile(project) as archive:
        assert await until(lambda: driver.printed) == [archive.read("Metadata/plate_2.gcode")]
