"""KlipperScreen, unmodified, on the second of two printers, with an operator's key."""

import re

import pytest

from harness.klipperscreen import klipperscreen
from harness.sliced_file import sliced_file
from harness.waiting import until

pytestmark = [pytest.mark.peer, pytest.mark.timeout(500)]

CONFIG = """
[main]
use_dpms: False
screen_blanking: off
screen_blanking_printing: off
auto_open_extrude: False

[printer sim2]
moonraker_host: 127.0.0.1
moonraker_port: {port}
moonraker_path: printers/sim2
moonraker_api_key: {key}
"""
# Each with a text that it must show.
PANELS = {
    "Bed Mesh": "Add profile",
    "Z Calibrate": r"1\.000",
    "Limits": "Max Velocity.*",
    "Fan": "hotend_fan",
    "Macros": "PRINT_START",
    "Console": "Send",
    "System": "Disk: .* GB",
}


@pytest.fixture
async def screen(stack, tmp_path):
    await stack.start("--sim", 2, "--sim-speed", 4, "--compact")
    key = await stack.new_key("operator", "sim2")
    stack.http.base_url = f"{stack.url}/printers/sim2"
    await stack.wait_until_ready()
    with klipperscreen(tmp_path, CONFIG.format(port=stack.port, key=key)) as screen:
        yield screen
        print(screen.log[-6000:])  # shown if the test has failed


def complaints(screen):
    lines = re.findall(r"(?im)^.*(?:exception|error|unable|couldn't).*$", screen.log)
    # It looks up the last job even of a file that has none, as it does with Moonraker.
    return [line for line in lines if not line.endswith("history/job?uid=None")]


async def test_it_homes_heats_and_prints(stack, screen):
    await screen.sees("Heater Bed")
    screen.screenshot("main")
    await screen.tap("Move", "Home", "Home All", "icon:back")
    await stack.wait_for("toolhead", homed_axes="xyz")
    await stack.gcode("G1 X50 Y50 Z10 F6000")
    await screen.tap("10", r"X\+")
    await stack.wait_for("gcode_move", gcode_position=[60, 50, 10, 0])
    await screen.sees(r"X: 60\.00")
    screen.screenshot("move")

    await screen.tap("icon:main", "Temperature", "PLA")
    await stack.wait_for("extruder", target=195)
    await screen.sees(r"19\d.*/195.*")
    screen.screenshot("temperature")

    await screen.tap("icon:main", "Print")
    await stack.upload("hex nut ü.gcode", sliced_file())
    await screen.sees("icon:downloaded")
    screen.screenshot("files")
    await screen.sees("hex nut ü")
    await screen.tap("icon:downloaded")
    await screen.sees("Cancel")
    screen.screenshot("confirm")
    await screen.tap("Print")
    await stack.wait_for("print_stats", state="printing", filename="hex nut ü.gcode")

    async def has_extruded():
        return (await stack.status("print_stats"))["filament_used"] > 30

    await until(has_extruded)
    await screen.sees("icon:downloaded")
    screen.screenshot("printing")
    await screen.tap("Pause")
    await stack.wait_for("print_stats", state="paused")
    await screen.tap("Resume")
    await stack.wait_for("print_stats", state="printing")
    await screen.tap("Cancel", "Cancel Print")
    await stack.wait_for("print_stats", state="cancelled")
    await screen.sees("Main Menu")
    screen.screenshot("cancelled")

    await screen.tap("Main Menu", "Print")
    await stack.upload("short.gcode", sliced_file(laps=3))
    await stack.http.delete("/server/files/gcodes/hex nut ü.gcode")
    await screen.sees("short")
    await screen.tap("icon:downloaded", "Print")
    await stack.wait_for("print_stats", state="complete", filename="short.gcode")
    await screen.sees("100%")
    screen.screenshot("complete")
    assert complaints(screen) == []


async def test_every_panel_opens_and_it_comes_back_after_each_restart(stack, screen):
    for panel, text in PANELS.items():
        await screen.tap("More", panel)
        await screen.sees(text)
        screen.screenshot(panel.lower().replace(" ", "-"))
        await screen.tap("icon:main")
    assert complaints(screen) == []

    await screen.tap("icon:shutdown", "Emergency Stop")
    await stack.wait_for("webhooks", state="shutdown")
    await screen.sees("Klipper has shutdown.*emergency stop.*")
    screen.screenshot("shutdown")
    await screen.tap("Firmware Restart")
    await screen.sees("Extrude")

    for process, material, celsius in ("motion-sim2", "PLA", 195), ("server", "ABS", 220):
        initialized = screen.log.count("Printer initialized")
        await stack.kill(process)
        await until(lambda: screen.log.count("Printer initialized") > initialized)  # noqa: B023
        await screen.tap("Temperature", material)
        await stack.wait_for("extruder", target=celsius)
        await screen.sees(f".*/{celsius}.*")
