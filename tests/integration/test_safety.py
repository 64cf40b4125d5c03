"""Nothing waits in front of a stop, and nothing heats unwatched."""

import asyncio

import pytest

from harness.waiting import until


async def bed_duty(stack):
    return (await stack.board("report"))["heaters"]["heater_bed"]["duty"]


async def wait_until_bed(stack, heats):
    async def is_so():
        return bool(await bed_duty(stack)) == heats

    await until(is_so)


@pytest.mark.parametrize(
    "stop", ["/printer/emergency_stop", "/printer/gcode/script?script=M112"], ids=["call", "M112"]
)
async def test_an_emergency_stop_passes_a_long_wait_for_heat(start_printer, stop):
    stack = await start_printer("--compact")
    page = await stack.websocket()
    heating = asyncio.create_task(stack.http.post("/printer/gcode/script?script=M190 S125"))
    await wait_until_bed(stack, heats=True)
    assert (await stack.http.post(stop)).is_success
    await wait_until_bed(stack, heats=False)
    report = await stack.board("report")
    assert report["shutdown"]
    assert report["heaters"]["heater_bed"]["temp"] < 100  # so the wait was far from over
    assert (await heating).is_error
    await until(lambda: page.heard["notify_klippy_shutdown"])

    await stack.post("/printer/firmware_restart")
    await stack.wait_for("webhooks", state="ready")
    assert (await stack.status("heater_bed"))["target"] == await bed_duty(stack) == 0


async def test_a_killed_node_leaves_the_heaters_off_and_comes_back_cold(start_printer):
    stack = await start_printer("--compact")
    page = await stack.websocket()
    await stack.gcode("M140 S100")
    await wait_until_bed(stack, heats=True)
    await stack.kill("motion-sim1")
    await wait_until_bed(stack, heats=False)
    await until(lambda: page.heard["notify_klippy_disconnected"])

    async def state_after_start():
        return (await stack.status("webhooks")).get("state", "startup") != "startup"

    await until(state_after_start)
    assert (await stack.status("heater_bed")).get("target", 0) == await bed_duty(stack) == 0
