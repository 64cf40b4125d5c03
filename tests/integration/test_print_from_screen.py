"""A file of the library is chosen with the knob, and printed."""

import asyncio
import sys

import pytest

from harness.waiting import until
from hotbed_sim import standard_config
from hotbed_sim.control import ask

DISPLAY = """
[display]
lcd_type: st7920
cs_pin: PF0
sclk_pin: PF1
sid_pin: PF2
encoder_pins: ^PF3, ^PF4
click_pin: ^!PF5
"""


@pytest.fixture
async def board(tmp_path):
    path, board = tmp_path / "printer.cfg", tmp_path / "sim"
    path.write_text(standard_config(board / "mcu") + DISPLAY)
    arguments = ["-m", "hotbed_sim", "--dir", board, "--config", path]
    process = await asyncio.create_subprocess_exec(sys.executable, *arguments)
    try:
        await until((board / "mcu").exists)
        yield board
    finally:
        process.terminate()
        await process.wait()


async def test_a_file_is_printed_after_a_second_click(board, stack):
    async def shows(text):
        await until(lambda: any(row.startswith(text) for row in ask(board, "screen")["text"]))

    await stack.start("--compact", "--printer", f"sim1=klipper:{board.parent}/printer.cfg")
    await stack.wait_for("webhooks", state="ready")
    await stack.upload("{a} é.gcode", b"M117 From the file\n")
    await shows("Ready")
    for name in ("Print", "{a} e.gcode", "Bed clear"):
        ask(board, "press")
        await shows(f" {name}")
        ask(board, "turn", detents=1)
        await shows(f">{name}")
    assert (await stack.status("print_stats"))["state"] == "standby"
    ask(board, "press")
    await stack.wait_for("print_stats", state="complete", filename="{a} é.gcode")
    await shows("From the file")
