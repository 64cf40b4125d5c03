"""A file's whole way: upload, bus, planner, wire protocol, and the steps that a board counts."""

import asyncio
import gzip

import pytest

from harness.gcode import HEAT_AND_HOME, last_position, tube
from harness.stack import hotbed
from harness.waiting import until


async def filament_fed(stack):
    return (await stack.board("report"))["position"]["e"] - stack.fed_before_mm


async def wait_until_fed(stack, length_mm):
    async def is_fed():
        return await filament_fed(stack) >= length_mm

    await until(is_fed, poll_s=0.1)


@pytest.mark.parametrize("name", ["orcaslicer_1.5.0.gcode", "prusaslicer_2.4_m486.gcode"])
@pytest.mark.shared_stack
async def test_a_real_file_prints_to_its_last_position(shared, printer, assert_board_is_at, name):
    content = gzip.decompress((shared / "corpus" / "gcode" / f"{name}.gz").read_bytes())
    page = await printer.websocket()
    await page.subscribe("print_stats", "virtual_sdcard")
    assert (await printer.upload(name, content, print="true"))["print_started"]
    await until(lambda: page.status["print_stats"]["state"] not in ("standby", "printing"), 150)
    assert page.status["print_stats"]["state"] == "complete", page.console
    assert page.status["print_stats"]["filename"] == name
    assert page.status["virtual_sdcard"]["file_position"] == len(content)
    await assert_board_is_at(last_position(content.decode()))
    assert (await printer.get("/server/files/metadata", filename=name))["estimated_time"] > 0


async def test_a_print_never_stalls_while_the_server_is_killed(start_printer, assert_board_is_at):
    stack = await start_printer()  # in real time: a fast clock waits for the host, hiding a stall
    await stack.board("set_temperature", name="extruder", temp=200)
    text = "G28\nM104 S200\nTEMPERATURE_WAIT SENSOR=extruder MINIMUM=170\nM83\n" + tube(seconds=15)
    await stack.upload("tube.gcode", text.encode(), print="true")
    await wait_until_fed(stack, 1)
    await stack.board("mark")
    with stack.no_restarts():
        await stack.kill("gateway", "files", "nats")
        await wait_until_fed(stack, await filament_fed(stack) + 8)  # 5 s: more than any buffer
    await until(stack.is_healthy)
    await stack.wait_for("print_stats", filename="tube.gcode")
    page = await stack.websocket()
    await page.subscribe("print_stats")
    await until(lambda: page.status["print_stats"]["state"] == "complete")
    await assert_board_is_at(last_position(text))
    assert (await stack.board("report"))["stall"]["longest_s"] < 0.05


async def test_a_print_that_ends_with_the_server_away_is_in_the_history(printer):
    text = HEAT_AND_HOME + tube(seconds=60)
    with printer.no_restarts():
        await printer.upload("tube.gcode", text.encode(), print="true")
        await printer.kill("server", "nats")
        await wait_until_fed(printer, last_position(text)["e"] - 0.01)
    await printer.wait_for("print_stats", state="complete", filename="tube.gcode")

    async def outcomes():
        jobs = (await printer.get("/server/history/list"))["jobs"]
        return [job["status"] for job in jobs if job["status"] != "in_progress"]

    await until(printer.is_healthy)
    assert await until(outcomes) == ["completed"]


@pytest.mark.shared_stack
async def test_a_pause_with_a_detour_loses_no_step(printer, assert_board_is_at):
    text = HEAT_AND_HOME + tube(seconds=120)
    await printer.upload("tube.gcode", text.encode(), print="true")
    await wait_until_fed(printer, 1)
    await printer.post("/printer/print/pause")
    await printer.wait_for("print_stats", state="paused")
    await printer.gcode("G1 X10 Y10 Z20 F6000")
    await printer.post("/printer/print/resume")
    await printer.wait_for("print_stats", state="complete")
    await assert_board_is_at(last_position(text))


@pytest.mark.shared_stack
async def test_a_cancel_ends_a_wait_for_heat_and_the_next_print_runs(printer):
    await printer.upload("wait.gcode", b"TEMPERATURE_WAIT SENSOR=heater_bed MINIMUM=100\n")
    await printer.post("/printer/print/start", filename="wait.gcode")
    await printer.wait_for("print_stats", state="printing")
    await printer.post("/printer/print/cancel")
    await printer.wait_for("print_stats", state="cancelled")
    await printer.upload("next.gcode", b"G28\n", print="true")
    await printer.wait_for("print_stats", state="complete", filename="next.gcode")


@pytest.mark.shared_stack
async def test_the_shell_prints_a_file_and_tells_how_it_ended(printer, tmp_path):
    async def run(*arguments):
        return await asyncio.to_thread(hotbed, *arguments, "--data", printer.data)

    good, bad = tmp_path / "[red] µ #1.gcode", tmp_path / "bad.gcode"
    good.write_text(HEAT_AND_HOME + tube(seconds=5))
    bad.write_text("G28\nG1 X9999\n")
    printed = await run("print", good)
    assert printed.returncode == 0, printed.stderr
    assert "100%" in printed.stdout
    row = (await run("status")).stdout.splitlines()[1]
    assert row.split()[:2] == ["sim1", "complete"]
    assert good.name in row
    failed = await run("print", bad)
    assert failed.returncode == 1
    assert "out of range" in failed.stderr
