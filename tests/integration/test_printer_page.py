"""A printer's page in Chromium, before simulated printers."""

import re
import subprocess
import sys
from contextlib import ExitStack

import pytest
from playwright.async_api import expect

from harness.browser import open_page
from harness.dashboard import PASSWORD, another_person, check_page, press, sign_in
from harness.peers import peer
from harness.programs import running
from harness.waiting import until
from hotbed_sim import standard_config

pytestmark = pytest.mark.timeout(500)

EXTRAS = """
[fan_generic filter]
pin: PF0
[output_pin case_light]
pin: PF1
pwm: True
scale: 255
[neopixel strip]
pin: PF2
[filament_switch_sensor runout]
switch_pin: ^PF3
pause_on_runout: False
[adxl345]
cs_pin: PK0
[resonance_tester]
accel_chip: adxl345
probe_points: 100, 100, 20
min_freq: 20
max_freq: 90
hz_per_sec: 2
[screws_tilt_adjust]
screw1: 0, 0
screw1_name: front left
screw2: 350, 0
screw2_name: front right
screw3: 350, 350
screw3_name: back right
screw4: 0, 350
screw4_name: back left
[bed_screws]
screw1: 30, 30
screw2: 320, 30
screw3: 175, 320
screw3_name: back
[gcode_macro ASK]
description: Ask which filament to load
gcode:
    {action_respond_info("action:prompt_begin " ~ params.TITLE|default("Load filament"))}
    RESPOND TYPE=command MSG="action:prompt_text Which material is on the spool?"
    RESPOND TYPE=command MSG="action:prompt_button_group_start"
    RESPOND TYPE=command MSG="action:prompt_button Soft|M104 S190|primary"
    RESPOND TYPE=command MSG="action:prompt_button Hard|M104 S250"
    RESPOND TYPE=command MSG="action:prompt_button_group_end"
    RESPOND TYPE=command MSG="action:prompt_show"
"""
CORNERS = {"LEFT": 100, "RIGHT": 150}


def two_squares(layers=400):
    """As Cura writes a file: with no SET_PRINT_STATS_INFO, and with absolute E."""
    lines, fed = [";FLAVOR:Marlin", "M109 S210", "G28", "M82", "G92 E0"], 0
    for layer in range(layers):
        lines += [f";LAYER:{layer}", f"G0 Z{(layer + 1) / 5:.1f} F600"]
        for name, left in CORNERS.items():
            lines += [f";MESH:{name}", f"G0 X{left} Y100 F6000"]
            for inset in range(0, 14, 2):
                near, far = inset, 30 - inset
                for x, y in (far, near), (far, far), (near, far), (near, near + 2):
                    lines.append(f"G1 X{left + x} Y{100 + y} E{(fed := fed + 0.5)} F3600")
        lines.append(";MESH:NONMESH")
    return "\n".join(lines).encode()


@pytest.fixture
async def equipped(stack, tmp_path):
    """With a printer that has one of everything."""
    (tmp_path / "source").mkdir()
    (source := tmp_path / "source/printer.cfg").write_text(standard_config("/dev/none") + EXTRAS)
    await stack.start("--compact", "--sim-config", source, "--sim-speed", 10)
    await stack.wait_until_ready()
    stack.config = stack.data / "printers/sim1/config/printer.cfg"
    return stack


@pytest.fixture
async def page(stack):
    async with open_page(stack.url) as page:
        faults = []
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on(
            "console", lambda said: "Content Security" in said.text and faults.append(said.text)
        )
        own = (stack.url, "data:", "blob:")
        page.on("request", lambda sent: sent.url.startswith(own) or faults.append(sent.url))
        yield page
        assert faults == []


async def start(stack, printer="sim1"):
    await stack.http.put("/farm/files/content?path=library/squares.gcode", content=two_squares())
    reply = await stack.http.post(
        f"/farm/printers/{printer}/print", json={"path": "library/squares.gcode"}
    )
    assert reply.is_success, reply.text


def panel(page, name):
    return page.get_by_role("region", name=name, exact=True)


async def test_macros_prompts_outputs_and_the_console(equipped, page):
    stack, title = equipped, """<i>Bob's "PLA"; #1 {x}"""
    await sign_in(page, stack.key, at="/#/printers/sim1")
    await press(page, "Parameters of ASK")
    await expect(page.get_by_label("TITLE")).to_have_attribute("placeholder", "Load filament")
    await page.get_by_label("TITLE").fill(title)
    await press(page, "Run")
    await expect(panel(page, title)).to_be_visible()
    await page.reload()
    await expect(panel(page, title)).to_be_visible()
    await check_page(page, "printer-idle")
    async with another_person(page, stack.url, phone=True) as other:
        await sign_in(other, stack.key, at="/#/printers/sim1")
        await press(other, "Soft")
        await stack.wait_for("extruder", target=190)
        await press(other, "Close the question")
        await expect(panel(page, title)).to_have_count(0)

    await page.get_by_label("Filter").fill("40")
    await stack.wait_for("fan_generic filter", speed=0.4)
    await page.get_by_label("Case light").fill("20")
    await stack.wait_for("output_pin case_light", value=0.2)
    await page.get_by_label("Colour of Strip").fill("#ff0033")
    await stack.wait_for("neopixel strip", color_data=[[1, 0, 0.2, 0]])
    await page.get_by_role("switch", name="Runout").click()
    await stack.wait_for("filament_switch_sensor runout", enabled=False)
    await press(page, "Edit the presets")
    await press(page, "Add a preset")
    await page.get_by_label("Name").fill("TPU 95.A")
    await page.get_by_label("Heater bed, °C").fill("45")
    await press(page, "Save")
    await press(page, "Delete ABS")
    await press(page, "Delete")
    await expect(page.get_by_role("dialog").get_by_role("listitem")).to_have_count(3)
    await check_page(page, "printer-presets")
    await press(page, "Close")
    await press(page, "TPU 95.A")
    await stack.wait_for("heater_bed", target=45)
    await press(page, "Parameters of START_PRINT")
    await page.get_by_role("textbox", name="Parameters").fill("BED=40 EXTRUDER=180")
    await press(page, "Run")
    await stack.wait_for("extruder", target=180)
    await press(page, "Lower the nozzle by 0.05 mm")
    await expect(page.get_by_role("group", name="Z offset")).to_contain_text("-0.050 mm")
    await press(page, "Keep it")
    await stack.wait_for(
        "configfile", save_config_pending_items={"stepper_z": {"position_endstop": "0.050"}}
    )

    line = page.get_by_label("G-code")
    await line.fill("query_e")
    await expect(page.get_by_role("option")).to_contain_text("QUERY_ENDSTOPS")
    await check_page(page, "printer-completion")
    await line.press("Tab")
    await line.press("Enter")
    await expect(page.get_by_role("log")).to_contain_text("z:open")
    await page.reload()
    await line.press("ArrowUp")
    await expect(line).to_have_value("QUERY_ENDSTOPS")


async def tune_in_a_pause(stack, page):
    await press(page, "Pause")
    await stack.wait_for("print_stats", state="paused")
    await page.get_by_role("slider", name="Speed").fill("150")
    await page.get_by_role("slider", name="Flow").fill("90")
    await stack.wait_for("gcode_move", speed_factor=1.5, extrude_factor=0.9)
    await press(page, "Resume")
    await stack.wait_for("print_stats", state="printing")
    await stack.wait_for("gcode_move", speed_factor=1.5, extrude_factor=0.9)


@pytest.mark.parametrize("printer", ["sim1", "marlin1"])
async def test_a_print_is_followed_tuned_and_shown_when_it_is_cut_off(stack, page, printer):
    await stack.start(
        "--compact", "--sim" if printer == "sim1" else "--sim-marlin", 1, "--sim-speed", 4
    )
    await stack.wait_until_ready()
    await start(stack, printer)
    await sign_in(page, stack.key, at=f"/#/printers/{printer}")
    await expect(panel(page, "Print")).to_contain_text(re.compile(r"Layer[2-9] / 400"))
    await expect(panel(page, "Bed")).to_contain_text(re.compile(r"Z [\d.]+ mm"))
    await page.locator("polygon.object").last.click()
    await press(page.get_by_role("dialog", name="Exclude RIGHT?"), "Exclude")
    await stack.wait_for("exclude_object", excluded_objects=["RIGHT"])
    await check_page(page, f"printer-printing-{printer}")

    await tune_in_a_pause(stack, page)

    await stack.kill(f"motion-{printer}")
    await page.goto("/#/printers")
    card = page.get_by_role("article", name=printer)
    await expect(card).to_contain_text(re.compile(r"squares\.gcode.*Stopped at [\d.]+ mm"))
    if await card.get_attribute("data-state") in ("error", "shutdown"):
        await press(card, "Restart")
    await expect(card).to_contain_text("Interrupted")
    await page.get_by_role("button", name="Need you").click()
    await card.get_by_role("link", name=printer).click()
    await expect(panel(page, "Print")).to_contain_text("The print was interrupted at a height of")
    offer = (await stack.http.get(f"/farm/printers/{printer}/recovery")).json()
    now = (await stack.http.get(f"/farm/printers/{printer}")).json()["now"]
    assert now["height"] == pytest.approx(offer["height"], abs=0.21)
    await check_page(page, f"printer-interrupted-{printer}")
    await press(page, "Home all axes")
    await expect(page.get_by_role("dialog")).to_contain_text("the print that was cut off")
    await press(page, "Back")
    await press(page, "Mark bed clear")
    await expect(panel(page, "Print")).to_contain_text("Nothing is printing")


async def edit(page, old, new):
    """Select a text in the editor, and type over it."""
    await expect(page.locator(".CodeMirror")).to_contain_text("[mcu]")
    select = """(box, old) => {
      const found = box.CodeMirror.getSearchCursor(old);
      found.findNext();
      box.CodeMirror.setSelection(found.from(), found.to());
      box.CodeMirror.focus();
    }"""
    await page.locator(".CodeMirror").evaluate(select, old)
    await page.keyboard.insert_text(new)
    text = "(box) => box.CodeMirror.getValue()"

    async def is_taken():
        return old not in await page.locator(".CodeMirror").evaluate(text)

    await until(is_taken)


async def test_two_people_edit_one_config_and_the_server_dies(equipped, page):
    stack, at = equipped, "/#/printers/sim1/config"
    await sign_in(page, stack.key, at=at)
    await edit(page, "max_accel: 5000", "max_acel: 4000")
    await expect(page.locator(".finding").last).to_contain_text('did you mean "max_accel"')
    line = 1 + stack.config.read_text().splitlines().index("max_accel: 5000")
    await expect(page.get_by_role("list", name="Findings")).to_contain_text(f"printer.cfg:{line} ")
    await check_page(page, "printer-editor")
    await press(page, "Save")
    await press(page.get_by_role("dialog", name="Save a config that would not run?"), "Back")
    await edit(page, "max_acel", "max_accel")
    await edit(page, "max_z_accel: 350", "max_z_accel: 111")
    await expect(panel(page, "Editor")).to_contain_text("No errors")

    async with another_person(page, stack.url) as other:
        await sign_in(other, stack.key, at=at)
        await edit(other, "max_velocity: 300", "max_velocity: 250")
        await edit(other, "max_z_accel: 350", "max_z_accel: 222")
        await press(other, "Save")
        await expect(other.locator(".toast")).to_contain_text("Saved printer.cfg")
        await press(page, "Save")
        await expect(page.locator(".toast")).to_contain_text("has changed since you opened it")
        await page.reload()
        await press(page, "Show their changes")
        await expect(page.get_by_role("dialog")).to_contain_text("+max_velocity: 250")
        await check_page(page, "printer-differences")
        await press(page, "Close")
        await press(page, "Merge")
        clash = "<<<<<<< yours\nmax_z_accel: 111\n=======\nmax_z_accel: 222\n>>>>>>> theirs"
        await edit(page, clash, "max_z_accel: 333")

        with stack.no_restarts():
            await stack.kill("server")
            await press(page, "Save")
            await expect(page.locator(".toast").last).to_contain_text("did not answer")
        await until(stack.is_healthy)
        await stack.wait_until_ready()
        await press(page, "Save")
        await expect(other.locator(".CodeMirror")).to_contain_text("max_z_accel: 333")

    wanted = "max_velocity: 250\nmax_accel: 4000\nmax_z_velocity: 15\nmax_z_accel: 333\n"
    assert wanted in stack.config.read_text()
    await press(page, "Restart now")
    await stack.wait_for("toolhead", max_velocity=250, max_accel=4000)
    await press(page, "Versions")
    await expect(page.get_by_role("dialog").get_by_text("Edit of printer.cfg")).to_have_count(2)
    await check_page(page, "printer-versions")


async def calibrate(page, title, stage="Measured"):
    await press(page, f"Start {title}")
    await press(page, "Start")
    await expect(panel(page, title).get_by_role("status").first).to_have_text(stage)
    return panel(page, title)


async def test_each_calibration_finds_the_truth_and_is_saved(equipped, page):
    stack, at = equipped, "/#/printers/sim1/calibrate"
    await stack.post("/access/user", username="ada", password=PASSWORD, role="operator")
    await sign_in(page, PASSWORD, "ada", at)
    await stack.board("bed", tilt_x=0.25)
    screws = await calibrate(page, "Bed screws")
    # An M3 screw moves by 0.5 mm in a turn.
    await expect(screws.get_by_role("listitem").nth(1)).to_contain_text(
        re.compile("↺ (29|30|31) min")
    )
    await check_page(page, "calibration-screws")
    await stack.board("bed", tilt_x=0, warp=0.2)
    await calibrate(page, "Bed mesh")
    await expect(panel(page, "Bed mesh").last).to_contain_text(re.compile(r"Highest0\.(19|20)"))
    await stack.board("bed", warp=0)
    await calibrate(page, "Bed screws, by hand", "Needs you")
    await press(page, "Give up")
    await expect(panel(page, "Bed screws, by hand")).to_contain_text("Given up")

    paper = await calibrate(page, "Z offset of the probe", "Needs you")
    await page.reload()
    async with another_person(page, stack.url, phone=True) as other:
        await sign_in(other, stack.key, at="/#/printers/sim1")
        await expect(other.get_by_text("ada is calibrating this printer")).to_be_visible()
        refused = await stack.http.post("/farm/printers/sim1/calibration", json={"kind": "mesh"})
        assert refused.status_code == 409
        await other.get_by_role("link", name="Show it").click()
        began_at = (await stack.status("manual_probe"))["z_position"]
        await press(other, "Lower by 1 mm")
        await expect(paper).to_contain_text(f"Z {began_at - 1:.3f} mm")
    await check_page(page, "calibration-paper")
    for steps in range(2, round(began_at) + 1):  # down to the bed
        await press(page, "Lower by 1 mm")
        await expect(page.locator("[aria-busy=true]")).to_have_count(0)
        await expect(paper).to_contain_text(f"Z {began_at - steps:.3f} mm")
    await press(page, "Accept")
    await expect(paper).to_contain_text("Measured")

    pid = await calibrate(page, "Heater PID")
    await expect(pid.get_by_role("img", name="Temperature")).to_be_visible()
    await check_page(page, "calibration-pid")
    shaper = await calibrate(page, "Input shaper")
    await expect(shaper.get_by_text("Left after shaping")).to_have_count(2)
    await check_page(page, "calibration-shaper")
    plots = (await stack.http.get("/farm/printers/sim1/calibration")).json()["plots"]
    peaks = [max(zip(plot["curves"][0]["y"], plot["x"], strict=True))[1] for plot in plots]
    assert peaks == pytest.approx([55, 42], abs=4)  # at which the simulated toolhead rings

    await press(page, "Save and restart")
    await press(page.get_by_role("dialog"), "Save and restart")
    await expect(shaper).to_contain_text("The results are in the config")
    saved = stack.config.read_text().partition("SAVE_CONFIG")[2]
    for section in ("bed_mesh default", "extruder", "input_shaper"):
        assert f"[{section}]" in saved
    z_offset = float(re.search(r"z_offset = (.*)", saved)[1])
    assert z_offset == pytest.approx(1, abs=0.02)  # where the simulated probe triggers


JSCHUH = """
[include {packs}/klipper-macros/*.cfg]
[virtual_sdcard]
on_error_gcode: CANCEL_PRINT
[gcode_macro _km_options]
gcode:
[idle_timeout]
gcode: _KM_IDLE_TIMEOUT
[save_variables]
filename: {folder}/variables.cfg
"""


@pytest.fixture
async def klipper(stack):
    """With Klipper's own host as `voron`, which has jschuh's macros in place of the usual ones."""
    python = peer("KLIPPER_PYTHON", "the Python that runs Klipper's host")
    klippy = f"{peer('KLIPPER', 'a checkout of Klipper')}/klippy/klippy.py"
    packs, folder = peer("MACRO_PACKS", "a folder of macro packs"), stack.data.with_name("klipper")
    (folder / "gcodes").mkdir(parents=True)
    machine = standard_config(folder / "sim/mcu").partition("[gcode_macro")[0] + EXTRAS
    (board := folder / "board.txt").write_text(machine)
    stack.config = folder / "printer.cfg"
    stack.config.write_text(
        machine.replace("~/printer_data", str(folder)) + JSCHUH.format(packs=packs, folder=folder)
    )
    with ExitStack() as programs:
        simulator = [sys.executable, "-m", "hotbed_sim", "--dir", folder / "sim", "--config", board]
        programs.enter_context(running(simulator))
        await until((folder / "sim/mcu").exists)
        files = ["-a", folder / "api", "-l", folder / "klippy.log", "-I", folder / "pty"]
        programs.enter_context(
            running([python, klippy, stack.config, *files], stdout=subprocess.DEVNULL)
        )
        await stack.start("--compact", "--printer", f"voron=klippy:{folder}/api")
        await stack.wait_for("webhooks", 150, state="ready")
        yield stack


@pytest.mark.peer
async def test_klipper_with_a_macro_pack_obeys_the_page(klipper, page):
    stack, title = klipper, """Bob's "PLA"; #1 \\ *é"""
    await sign_in(page, stack.key, at="/#/printers/voron")
    await press(page, "Parameters of ASK")
    await page.get_by_label("TITLE").fill(title)
    await press(page, "Run")
    await press(panel(page, title), "Soft")
    await stack.wait_for("extruder", target=190)
    await page.get_by_label("Case light").fill("20")
    await stack.wait_for("output_pin case_light", value=0.2)
    await page.get_by_label("Colour of Strip").fill("#ff0033")
    await stack.wait_for("neopixel strip", color_data=[[1, 0, 0.2, 0]])
    await press(page, "Parameters of SET_FAN_SCALING")
    await page.get_by_label("MAXIMUM").fill("128")
    await check_page(page, "klipper-macro")
    await press(page, "Run")
    await stack.wait_for("gcode_macro set_fan_scaling", maximum=128)

    await start(stack, "voron")
    await expect(panel(page, title)).to_have_count(0)
    await expect(panel(page, "Print")).to_contain_text("1 / 400", timeout=120_000)
    await press(page, "Raise the nozzle by 0.05 mm")
    await expect(page.get_by_role("group", name="Z offset")).to_contain_text("0.050 mm")
    await check_page(page, "klipper-printing")
    await tune_in_a_pause(stack, page)
    await press(page, "Emergency stop")
    await press(panel(page, "Print"), "Restart")
    await expect(panel(page, "Print")).to_contain_text("The print failed at a height of")

    await page.get_by_role("link", name="Config").click()
    await edit(page, "max_accel: 5000", "max_accel: 4000")
    await expect(panel(page, "Editor")).to_contain_text("Not checked")
    await press(page, "Save")
    await press(page, "Restart now")
    await stack.wait_for("toolhead", max_accel=4000)


@pytest.mark.peer
async def test_klipper_is_guided_through_its_calibrations(klipper, page):
    await sign_in(page, klipper.key, at="/#/printers/voron/calibrate")
    screws = await calibrate(page, "Bed screws")
    await expect(screws.get_by_role("listitem")).to_have_count(4)
    await calibrate(page, "Bed mesh")
    await calibrate(page, "Z offset of the probe", "Needs you")
    await press(page, "Lower by 1 mm")
    await expect(page.locator("[aria-busy=true]")).to_have_count(0)
    await press(page, "Accept")
    await expect(panel(page, "Results to save")).to_contain_text("[probe] z_offset")
    await calibrate(page, "Heater PID")
    shaper = await calibrate(page, "Input shaper")
    await expect(shaper.get_by_text("Left after shaping")).to_have_count(2)
    await check_page(page, "klipper-shaper")
    await press(page, "Save and restart")
    await press(page.get_by_role("dialog"), "Save and restart")
    await expect(shaper).to_contain_text("The results are in the config")
    await expect(page.get_by_role("dialog")).to_have_count(0)
