"""`[node]` in hotbed.toml reaches the printer's devices, and not the copy that rehearses a file."""

import asyncio
import json
import sys

import pytest

from harness.waiting import until
from hotbed_sim import standard_config

SETTINGS = '[node]\nallow_shell_commands = true\nmotor_database = "motors.cfg"\n'
MOTORS = """[motor_constants mine]
resistance: 1.5
inductance: 0.003
holding_torque: 0.4
max_current: 2
steps_per_revolution: 200
"""
SECTIONS = """
[gcode_shell_command note]
command: sh -c 'echo $0 >>notes'
timeout: 60
[tmc2209 stepper_x]
uart_pin: PK0
run_current: 1
[autotune_tmc stepper_x]
motor: mine
[stepper_z]
endstop_pin: ^PK1
position_endstop: 0.5
[probe]
z_offset: 5
[z_calibration]
nozzle_xy_position: 20, 20
switch_xy_position: 30, 20
bed_xy_position: 50, 50
switch_offset: 0.4
[neopixel bar]
pin: PK2
[led_effect glow]
leds: neopixel:bar
layers: breathing 2 0 top (1, 0, 0)
[virtual_pins]
[output_pin flag]
pin: virtual_pin:flag
[adxl345]
cs_pin: PK3
[resonance_tester]
accel_chip: adxl345
probe_points: 30, 30, 10
[shaketune]
"""
PART = b"""SET_LED_EFFECT EFFECT=glow FADETIME=1
SET_VIRTUAL_PIN PIN=flag VALUE=1 DELAY=1
AUTOTUNE_TMC STEPPER=stepper_x
G28
CALIBRATE_Z
EXCITATE_AXIS_AT_FREQ DURATION=1 CREATE_GRAPH=1
RUN_SHELL_COMMAND CMD=note PARAMS=printed
"""


@pytest.fixture
async def folder(stack):
    """That of printer.cfg. The simulator is wired as that file says."""
    folder, board = stack.data / "printers/one/config", stack.data.with_name("board")
    stack.data.mkdir(mode=0o700)
    folder.mkdir(parents=True)
    (stack.data / "hotbed.toml").write_text(SETTINGS)
    (stack.data / "motors.cfg").write_text(MOTORS)
    (config := folder / "printer.cfg").write_text(standard_config(board / "mcu") + SECTIONS)
    printers = {"one": {"driver": f"klipper:{config}", "clock_socket": str(board / "clock")}}
    simulator = ("-m", "hotbed_sim", "--dir", board, "--config", config, "--speed", "100")
    process = await asyncio.create_subprocess_exec(sys.executable, *simulator)
    try:
        await until((board / "mcu").exists)
        await stack.start("--compact", HOTBED_PRINTERS=json.dumps(printers))
        await stack.wait_until_ready()
        yield folder
    finally:
        process.terminate()
        await process.wait()


async def test_a_print_runs_the_plugins_commands_and_its_rehearsal_leaves_no_trace(stack, folder):
    assert (await stack.status("configfile"))["warnings"] == []  # so the motor was found
    await stack.upload("part.gcode", PART)
    rehearsal = (await stack.http.get("/farm/printers/one/preflight?path=part.gcode")).json()
    assert rehearsal["findings"] == [], rehearsal
    assert not (folder / "notes").exists() and not (folder / "ShakeTune_results").exists()

    await stack.post("/printer/print/start", filename="part.gcode")
    await stack.wait_for("print_stats", state="complete")
    assert (folder / "notes").read_text() == "printed\n"
    assert len(list(folder.glob("ShakeTune_results/*/*.stdata"))) == 1
    # The simulated machine is just as the config says, so it needs no offset.
    offset = pytest.approx(0, abs=0.01)
    assert await stack.status("z_calibration") == {"last_query": True, "last_z_offset": offset}
