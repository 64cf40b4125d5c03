"""The klippy driver on Klipper's own host and a simulated board."""

import asyncio
import sys
from contextlib import AsyncExitStack, asynccontextmanager, suppress

import pytest
from motion_bench import Bench

from harness.peers import peer
from harness.waiting import until
from hotbed_motion.drivers.klippy.driver import KlippyDriver
from hotbed_sim import standard_config

pytestmark = pytest.mark.peer


@asynccontextmanager
async def process(*command):
    child = await asyncio.create_subprocess_exec(*command)
    try:
        yield
    finally:
        child.terminate()
        await child.wait()


@asynccontextmanager
async def attached(folder):
    bench = Bench(folder)
    bench.driver = KlippyDriver(folder / "api", bench)
    running = asyncio.create_task(bench.driver.run())
    try:
        await until(lambda: bench.driver.state == "ready", 150)
        yield bench
    finally:
        running.cancel()
        with suppress(asyncio.CancelledError):
            await running


async def test_a_print_keeps_its_name_and_goes_on_while_we_leave_and_attach_again(tmp_path):
    python = peer("KLIPPER_PYTHON", "the Python that runs Klipper's host")
    klippy = f"{peer('KLIPPER', 'a checkout of Klipper')}/klippy/klippy.py"
    config, name = tmp_path / "printer.cfg", "µ part #1.gcode"
    text = standard_config(tmp_path / "sim/mcu")
    config.write_text(text.replace("~/printer_data/gcodes", str(tmp_path)))
    async with AsyncExitStack() as stack:
        board = process(sys.executable, "-m", "hotbed_sim", "--dir", tmp_path / "sim")
        await stack.enter_async_context(board)
        await until(lambda: (tmp_path / "sim/mcu").exists())
        files = ["-a", tmp_path / "api", "-l", tmp_path / "log", "-I", tmp_path / "pty"]
        await stack.enter_async_context(process(python, klippy, config, *files))
        async with attached(tmp_path) as bench:
            await bench.run("SET_GCODE_OFFSET Z=0.25")
            assert bench["gcode_move"]["homing_origin"][2] == 0.25
            header, leave = await bench.driver.stream(
                "motion_report/dump_trapq", {"name": "toolhead"}, lambda _: None
            )
            leave()
            assert "header" in header
            await bench.driver.start_print(bench.file("M117 begun\nPAUSE\nM117 ended\n", name))
            await until(lambda: bench["print_stats"]["state"] == "paused")
        async with attached(tmp_path) as bench:
            assert bench["print_stats"]["filename"] == name
            bench.driver._client.close()  # as Klipper does to a client that is slow to read
            await bench.state("startup")
            await bench.state("ready")
            assert bench.ends == []
            await bench.driver.resume()
            (end,) = await until(lambda: bench.ends)
            assert end.outcome == "completed"
            assert bench["display_status"]["message"] == "ended"
            await bench.driver.stop_now("Stop")
            await bench.state("shutdown")
            await bench.driver.restart(firmware=True)
            await bench.state("ready")
