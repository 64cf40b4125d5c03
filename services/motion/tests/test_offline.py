"""A plan gets past whatever needs hardware, and touches nothing outside itself."""

import re
from pathlib import Path

import pytest

from hotbed_motion import devices
from hotbed_motion.driver import CommandError
from hotbed_motion.offline import plan
from hotbed_sim import standard_config

HARDWARE = """
[tmc2209 stepper_x]
uart_pin: PD0
run_current: 0.8
[adxl345]
cs_pin: PD1
[resonance_tester]
accel_chip: adxl345
probe_points: 0, 0, 0
[load_cell]
sensor_type: hx711
sclk_pin: PD2
dout_pin: PD3
[manual_stepper gate]
step_pin: PD4
dir_pin: PD5
endstop_pin: PD6
microsteps: 16
rotation_distance: 40
[neopixel strip]
pin: PD7
[controller_fan board]
pin: PD8
[temperature_sensor chip]
sensor_type: temperature_mcu
[temperature_sensor computer]
sensor_type: temperature_host
[save_variables]
filename: variables.cfg
[sdcard_loop]
[gcode_macro GO_TO_SAVED]
gcode: G1 X{printer.save_variables.variables.x} F600
"""
BLTOUCH = "[bltouch]\ncontrol_pin: PD9\nsensor_pin"


def planned(folder, gcode):
    config = standard_config("/dev/null").replace("[probe]\npin", BLTOUCH) + HARDWARE
    (folder / "printer.cfg").write_text(config)
    (folder / "part.gcode").write_text(gcode)
    report = plan(folder / "part.gcode", folder / "printer.cfg", None, None)
    assert (folder / "printer.cfg").read_text() == config
    assert {path.name for path in folder.iterdir()} == {"part.gcode", "printer.cfg"}
    return report


def test_a_plan_goes_on_after_each_command_that_needs_hardware(tmp_path):
    report = planned(
        tmp_path,
        """
        SET_TMC_CURRENT STEPPER=stepper_x CURRENT=0.5
        DUMP_TMC STEPPER=stepper_x
        ACCELEROMETER_QUERY
        ACCELEROMETER_MEASURE
        ACCELEROMETER_DEBUG_READ REG=0
        MEASURE_AXES_NOISE
        LOAD_CELL_TARE
        QUERY_ENDSTOPS
        QUERY_PROBE
        BLTOUCH_DEBUG COMMAND=pin_down
        SET_LED LED=strip RED=1
        MANUAL_STEPPER STEPPER=gate MOVE=10 STOP_ON_ENDSTOP=home
        MANUAL_STEPPER STEPPER=gate MOVE=11
        PID_CALIBRATE HEATER=extruder TARGET=200
        M190 S60
        SAVE_VARIABLE VARIABLE=x VALUE=25
        GO_TO_SAVED
        """,
    )
    assert report.steps["stepper_x"] == 25 * 80
    assert report.steps["manual_stepper gate"] == 1 * 80
    assert not [warning for warning in report.warnings if "Unknown" in warning]


def test_a_resonance_test_is_timed(tmp_path):
    report = planned(tmp_path, "G1 X50 Y50 Z9 F6000\nTEST_RESONANCES AXIS=X POINT=50,50,9")
    assert report.print_time > 135 - 5  # it sweeps at 1 Hz a second


def test_an_endless_loop_is_refused(tmp_path):
    with pytest.raises(CommandError, match="endless loop"):
        planned(tmp_path, "SDCARD_LOOP_BEGIN COUNT=0\nG1 X1\nSDCARD_LOOP_END\n")


def test_no_device_asks_whether_it_is_offline():
    modules = Path(devices.__file__).parent.glob("*.py")
    assert [m.name for m in modules if re.search(r"\.offline|timing_only", m.read_text())] == []


def test_a_file_that_starts_a_print_is_planned_as_a_script(tmp_path):
    (tmp_path / "cards").mkdir()
    (config := tmp_path / "config/printer.cfg").parent.mkdir()
    config.write_text(standard_config("port") + "\n[sdcard_loop]\n[virtual_sdcard]\npath: cards")
    (tmp_path / "cards/a.gcode").write_text("SDCARD_LOOP_BEGIN COUNT=3\nG4 P1000\nSDCARD_LOOP_END")
    script = tmp_path / "script.gcode"
    script.write_text("SDCARD_LOOP_DESIST\nSDCARD_PRINT_FILE FILENAME=a.gcode\nG4 P500")
    assert plan(script, config, None, None).print_time == pytest.approx(3.5)
    script.write_text("G4\nSDCARD_PRINT_FILE FILENAME=b.gcode")
    with pytest.raises(CommandError, match=r'"b\.gcode" is not in the path .*line 2'):
        plan(script, config, None, None)
