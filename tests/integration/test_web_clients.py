"""Mainsail and Fluidd, unmodified, in Chromium, on the second of two printers.

HOTBED_MAINSAIL and HOTBED_FLUIDD name their built folders.
"""

import re
from pathlib import Path

import pytest
from playwright.async_api import expect

from harness.browser import PATIENCE_S, screenshot
from harness.sliced_file import sliced_file
from harness.waiting import until
from harness.web_clients import Fluidd, Mainsail, built, serving
from hotbed_gateway import moonraker
from hotbed_gateway.moonraker.registry import COMPONENTS, METHODS

SECOND = "/printers/sim2"
FILE = "hex nut #1 (50%).gcode"

pytestmark = [
    pytest.mark.peer,
    pytest.mark.timeout(1200),
    pytest.mark.parametrize("kind", [Mainsail, Fluidd]),
]


@pytest.fixture
async def sign_in(stack, kind):
    """`await sign_in(role, host)` gives the client, whose `faults` has what went wrong."""
    async with serving(stack, kind) as sign_in:
        yield sign_in


async def test_a_whole_round_meets_no_error(stack, sign_in, kind, tmp_path):
    async def status(name):
        reply = await stack.http.get(f"{SECOND}/printer/objects/query?{name}")
        return reply.json()["result"]["status"][name] if reply.is_success else {}

    async def printer_has(name, field, condition):
        async def holds():
            fields = await status(name)
            return field in fields and condition(fields[field])

        await until(holds, PATIENCE_S, poll_s=0.25)

    async def look(place):
        await screenshot(client.page, f"{kind.__name__.lower()}-{place}")

    client = await sign_in("admin", "127.0.0.1")

    await client.home()
    await printer_has("toolhead", "homed_axes", "xyz".__eq__)
    await stack.post(f"{SECOND}/printer/gcode/script", script="G1 X50 Y50 Z10 F6000")
    await client.jog_x_by_10()
    await printer_has("gcode_move", "gcode_position", lambda at: at[:2] == [60, 50])
    await client.heat_extruder(180)
    await printer_has("extruder", "temperature", lambda celsius: celsius > 170)
    await client.sees(re.compile(r"^\s*1[78]\d\.\d\s*°C"))

    await client.go("console")
    await client.send("M115")
    await client.sees("FIRMWARE_NAME")
    await look("console")

    await client.go("files")
    (tmp_path / FILE).write_bytes(sliced_file())
    await client.upload(tmp_path / FILE)
    await client.sees_thumbnail()
    await look("files")
    await client.start_print(FILE)
    await printer_has("print_stats", "filament_used", lambda mm: mm > 50)
    await client.go("dashboard")
    await client.sees(re.compile("printing", re.IGNORECASE))
    await look("printing")
    await client.pause()
    await printer_has("print_stats", "state", "paused".__eq__)
    await client.cancel()
    await printer_has("print_stats", "state", "cancelled".__eq__)

    await client.go("history")
    await client.sees(FILE)
    await look("history")

    await stack.board("bed", printer="sim2", tilt_x=0.3, warp=0.15)
    await client.go("height map")
    await client.calibrate_mesh()
    await printer_has("bed_mesh", "profile_name", "default".__eq__)
    await expect(client.page.locator("main canvas").first).to_be_visible()
    await client.sees("Range")
    await look("height-map")

    await client.go("config")
    await look("config")
    await client.add_to_config("[gcode_macro ADDED]\ngcode: G4\n")
    await printer_has("configfile", "config", lambda config: "gcode_macro ADDED" in config)
    await printer_has("webhooks", "state", "ready".__eq__)

    assert await client.surprises() == []
    assert (await stack.status("toolhead"))["homed_axes"] == ""
    assert await stack.get("/server/files/list") == []


async def test_a_viewer_may_look_at_every_page_and_move_nothing(stack, sign_in, kind):
    # By a name, as on a LAN: browsers then tell less about a request than they tell loopback.
    client = await sign_in("viewer", "printer.test")
    for place in kind.PLACES:
        await client.go(place)
        await screenshot(client.page, f"{kind.__name__.lower()}-viewer-{place.replace(' ', '-')}")
    assert await client.surprises() == []

    # Real errors, which also show that a toast would have been noticed.
    await client.go("dashboard")
    await client.home()
    await client.go("history")  # Mainsail has no toasts where it shows its console
    await client.sees("Total Print Time" if kind is Mainsail else "Total print jobs")
    await stack.http.post(f"{SECOND}/printer/gcode/script", params={"script": "G1 X10"})
    for fault in ("toast:", "call printer.gcode.script: This takes the role operator"):
        await client.faults.noted(fault)


def test_every_call_in_its_code_is_served_or_hidden(kind):
    code = "".join(file.read_text() for file in Path(built(kind)).glob("assets/*.js"))
    family = r"access|machine|server|printer\.(?:print|gcode|objects|query_endstops)"
    calls = set(re.findall(rf"""["'`]((?:{family})(?:\.[a-z_]+)+)["'`]""", code))
    moonraker.load()
    assert len(calls) > 60
    # Fluidd offers these only to a server that lists the component.
    assert "analysis" not in COMPONENTS
    assert {call for call in calls - METHODS.keys() if ".analysis." not in call} == set()
