import asyncio

import pytest
from motion_bench import open_bench

from harness.waiting import until
from hotbed_motion.clock import RealClock
from hotbed_motion.driver import StateError
from hotbed_motion.drivers.klipper.loading import load_machine
from hotbed_motion.offline import Bystander
from hotbed_sim import standard_config

ENDLESS = "M83\nSDCARD_LOOP_BEGIN COUNT=0\nG1 E1 F300\nSDCARD_LOOP_END"


async def test_a_runout_pauses_the_print_and_new_filament_runs_its_script(tmp_path):
    name = "filament_switch_sensor spool"
    extra = (
        f"[{name}]\nswitch_pin: PD0\nrunout_gcode: M117 out\ninsert_gcode: M117 in\n[sdcard_loop]"
    )
    async with open_bench(tmp_path, extra) as bench:
        await bench.sim("set_input", name=name, active=True)
        await bench.heat()
        await bench.print(ENDLESS)
        await bench.sim("set_input", name=name, active=False)
        await bench.print_state("paused")
        await until(lambda: bench["display_status"]["message"] == "out")
        await bench.wait(3.5)
        await bench.sim("set_input", name=name, active=True)
        await until(lambda: bench["display_status"]["message"] == "in")


async def test_a_runout_waits_for_a_timelapses_parking_to_end(tmp_path):
    name = "filament_switch_sensor spool"
    extra = f"[{name}]\nswitch_pin: PD0\nrunout_gcode: M117 out\n[sdcard_loop]\n"
    extra += "[gcode_macro TIMELAPSE_TAKE_FRAME]\nvariable_is_paused: False\ngcode:\n"
    parked = "SET_GCODE_VARIABLE MACRO=TIMELAPSE_TAKE_FRAME VARIABLE=is_paused VALUE="
    async with open_bench(tmp_path, extra) as bench:
        await bench.sim("set_input", name=name, active=True)
        await bench.heat()
        await bench.print(ENDLESS)
        await bench.driver.run_script(f"{parked}True\nPAUSE\nM400")
        await bench.sim("set_input", name=name, active=False)
        await bench.wait(3.0)
        assert not bench["display_status"]["message"]
        await bench.driver.run_script(f"RESUME\n{parked}False")
        await until(lambda: bench["display_status"]["message"] == "out")
        assert bench["print_stats"]["state"] == "paused"


async def test_a_jam_pauses_the_print_and_again_if_it_is_not_cleared(tmp_path):
    name = "filament_motion_sensor wheel"
    extra = f"[{name}]\nswitch_pin: PD0\nextruder: extruder\n[sdcard_loop]"
    async with open_bench(tmp_path, extra) as bench:
        await bench.sim("set_input", name=name, active=False)
        await bench.heat()
        await bench.print(ENDLESS)
        await bench.print_state("paused")
        assert bench["print_stats"]["filament_used"] > 7
        await bench.driver.resume()
        await bench.print_state("paused")
        assert not bench[name]["filament_detected"]


async def test_a_jam_from_while_the_sensor_was_off_pauses_the_print_once_it_is_on(tmp_path):
    name = "filament_motion_sensor wheel"
    extra = f"[{name}]\nswitch_pin: PD0\nextruder: extruder"
    async with open_bench(tmp_path, extra) as bench:
        await bench.sim("set_input", name=name, active=False)
        await bench.heat()
        switch, feed = "SET_FILAMENT_SENSOR SENSOR=wheel ENABLE=", "G1 E1 F300\n" * 30
        await bench.print(f"M83\n{switch}0\n{feed}M400\n{switch}1\n{feed}")
        await bench.print_state("paused")
        assert bench["print_stats"]["filament_used"] > 30 + 7


def test_an_analog_button_may_short_its_pin_to_ground(tmp_path):
    config = tmp_path / "printer.cfg"
    section = "[gcode_button ok]\npin: PD0\nanalog_range: 0, 100\npress_gcode:"
    config.write_text(f"{standard_config('mcu')}\n{section}")
    button = load_machine(config, Bystander(), RealClock(), offline=True).devices["gcode_button ok"]
    for time in (0.03, 0.06):
        button._on_reading(time, 0.0)
    assert button.status() == {"state": "PRESSED"}


async def test_a_button_runs_its_gcode_and_a_stop_button_passes_the_queue(tmp_path):
    extra = (
        "[gcode_button say]\npin: ^!PD0\npress_gcode: M118 down\nrelease_gcode: M118 up\n"
        "[gcode_button stop]\npin: PD1\npress_gcode: M112"
    )
    async with open_bench(tmp_path, extra) as bench:
        for active, word in [(True, "down"), (False, "up")]:
            await bench.sim("set_input", name="gcode_button say", active=active)
            await until(lambda word=word: f"echo: {word}" in bench.console)
        waiting = asyncio.create_task(bench.run("TEMPERATURE_WAIT SENSOR=extruder MINIMUM=99"))
        await bench.sim("set_input", name="gcode_button stop", active=True)
        with pytest.raises(StateError, match="M112"):
            await waiting
