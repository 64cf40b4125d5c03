"""The dashboard's pages that need a whole farm: a slicer, a rehearsal and a bus with keys."""

import shutil

import pytest
from playwright.async_api import expect

from harness.browser import open_page
from harness.dashboard import check_page, press, sign_in
from harness.models import binary_stl, box
from harness.peers import missing


@pytest.mark.timeout(400)
async def test_a_model_is_sliced_and_preflight_puts_faults_before_notes(start_printer):
    if not shutil.which("CuraEngine"):
        missing("install cura-engine")
    stack = await start_printer("--compact")
    unknown = "".join(f"M{9000 + number}\n" for number in range(45))
    for name, content in {
        "cube.stl": binary_stl(box((10, 10, 3))),
        "huge.stl": binary_stl(box((900, 10, 3))),
        "far.gcode": f"G28\n{unknown}G1 X900 F6000\n",
    }.items():
        await stack.http.put(f"/farm/files/content?path=library/{name}", content=content)
    async with open_page(stack.url) as page:
        await sign_in(page, stack.key, at="/#/library")
        dialog = page.get_by_role("dialog")
        for name in ("huge", "cube"):
            await press(page, f"Slice {name}.stl")
            await expect(dialog.locator("[name=profile]")).to_contain_text("Cura")
            await dialog.get_by_label("Layer height").fill("0.3")
            await press(dialog, "Slice")
            if name == "huge":
                await expect(dialog.get_by_role("alert")).to_contain_text("does not fit the bed")
                await check_page(page, "slice")
                await press(dialog, "Back")
        await expect(page.get_by_text("Sliced for sim1, as library/cube.gcode")).to_be_visible()
        sliced = await stack.http.get("/farm/files/gcode?path=library/cube.gcode")
        assert ";LAYER_COUNT:10\n" in sliced.text  # 3 mm in layers of 0.3
        again = await stack.http.post(
            "/farm/printers/sim1/slice", json={"path": "library/cube.stl"}
        )
        assert again.status_code == 409

        await page.get_by_title("library/far.gcode").click()
        await press(page, "Print now")
        shown = dialog.locator(".notice:visible")
        await expect(shown.first).to_contain_text("Line 47")
        await expect(dialog.get_by_text("M9001")).to_be_hidden()
        await check_page(page, "preflight")
        await dialog.get_by_text("commands that this printer does not know").click()
        await expect(dialog.get_by_text("M9001")).to_be_visible()


async def test_the_join_command_is_shown_again(start_printer):
    stack = await start_printer("--compact")
    async with open_page(stack.url) as page:
        await sign_in(page, stack.key)
        await press(page, "Add a printer")
        await page.locator("[name=name]").fill("ender")
        await page.get_by_label("Driver").fill("marlin:/dev/ttyUSB0")
        await press(page, "Add")
        command = page.get_by_role("dialog").locator("code").first
        await expect(command).to_contain_text("--driver marlin:/dev/ttyUSB0 --join")
        first = await command.inner_text()
        await page.goto("/#/printers/ender")
        await press(page, "Show its join command")
        await expect(command).to_have_text(first)
    assert (await stack.http.get("/farm/printers/sim1/join")).status_code == 409
