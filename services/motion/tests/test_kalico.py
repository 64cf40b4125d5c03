"""Kalico's options, where a twin scenario can't judge: physics, faults, files and messages."""

import asyncio
import random
import re
from cmath import rect
from itertools import pairwise

import pytest
from motion_bench import open_bench, problems

from harness.waiting import until
from hotbed_motion.driver import CommandError
from hotbed_motion.machine._kalico.detour import detour
from hotbed_motion.machine._kalico.model import Load, Mpc, MpcOptions
from hotbed_motion.offline import Bystander, plan
from hotbed_motion.rehearsal import stand_in
from hotbed_motion.rehearsal.messages import Setup
from hotbed_sim import standard_config

# The simulated hotend ends 480 K above the room at full power, with a time constant of 60 s, and
# its sensor lags by 1 s. So at 40 W it loses 40/480 W/K, and holds 60 times that in J/K.
AIR, CAPACITY = 40 / 480, 5.0
UNMEASURED = "[extruder]\ncontrol: mpc\nheater_power: 40\ncooling_fan: fan\n"
MODEL = f"block_heat_capacity: {CAPACITY}\nsensor_responsiveness: 1\nambient_transfer: {AIR}\n"
DOCK = """
[dockable_probe]
pin: ^PD7
z_offset: 2
dock_position: 40, 300
approach_position: 40, 275
detach_position: 70, 300
probe_sense_pin: PD8
dock_sense_pin: PD9
travel_speed: 200
z_hop: 8
"""


def without_probe(serial):
    return re.sub(r"\[probe\]\n(.+\n)*", "", standard_config(serial))


async def test_calibration_finds_the_true_model_and_it_then_holds_the_target(tmp_path):
    async with open_bench(tmp_path, UNMEASURED) as bench:
        with pytest.raises(CommandError, match="run MPC_CALIBRATE HEATER=extruder"):
            await bench.run("M104 S200")
        await bench.run("MPC_CALIBRATE HEATER=extruder FAN_BREAKPOINTS=2")
        found = bench["configfile"]["save_config_pending_items"]["extruder"]
        assert float(found["block_heat_capacity"]) == pytest.approx(CAPACITY, rel=0.03)
        assert float(found["ambient_transfer"]) == pytest.approx(AIR, rel=0.03)
        assert 1 < 1 / float(found["sensor_responsiveness"]) < 2  # the lag, and the output's delay
        assert bench["extruder"]["target"] == bench["fan"]["speed"] == 0

        await bench.run("SAVE_CONFIG")
        await bench.state("ready")
        await bench.run("M109 S250\nG4 P20000\nM400")
        hotend = (await bench.sim())["heaters"]["extruder"]
        assert hotend["temp"] == pytest.approx(250, abs=0.5)
        assert hotend["peak_temp"] < 253


@pytest.mark.parametrize(
    ("fault", "script", "reason"),
    [
        ("detach_sensor", "M109 S200", "ADC out of range"),
        ("detach_heater", "M109 S200", "not heating at expected rate"),
        ("detach_heater", "MPC_CALIBRATE HEATER=extruder", "not heating at expected rate"),
    ],
)
async def test_a_heater_that_does_not_answer_its_model_shuts_down(tmp_path, fault, script, reason):
    async with open_bench(tmp_path, UNMEASURED + MODEL) as bench:
        await bench.sim(fault, name="extruder")
        with pytest.raises(CommandError, match=reason):
            await bench.run(script)
        await bench.wait(1)
        assert (await bench.sim())["heaters"]["extruder"]["duty"] == 0


async def test_a_broken_off_calibration_leaves_the_heater_off_and_under_its_model(tmp_path):
    async with open_bench(tmp_path, f"{UNMEASURED}{MODEL}max_power: 0.6") as bench:
        calibration = asyncio.create_task(bench.run("MPC_CALIBRATE HEATER=extruder"))
        await until(lambda: bench["extruder"]["power"] > 0)
        await bench.run("HEATER_INTERRUPT")
        with pytest.raises(CommandError, match="HEATER_INTERRUPT"):
            await calibration
        assert bench["extruder"]["target"] == 0
        assert not bench["configfile"]["save_config_pending"]

        await bench.run("M104 S270\nG4 P2000\nM400")
        assert (await bench.sim())["heaters"]["extruder"]["duty"] == pytest.approx(0.6, abs=0.01)
        await bench.sim("set_temperature", name="extruder", temp=400)
        await bench.state("shutdown")


def test_the_model_pays_for_the_fan_and_the_filament_before_the_sensor_cools():
    options = MpcOptions(
        heater_power=60,
        block_heat_capacity=20,
        sensor_responsiveness=0.2,
        ambient_transfer=0.1,
        cooling_fan="fan",
        fan_ambient_transfer=(0.1, 0.2),
    )

    def watts(**load):
        model = Mpc(options, 1.0, lambda time, seconds: Load(20 / 60, **load))
        model.power(0.0, 225, 225)
        return 60 * model.power(0.01, 225, 225)

    assert watts() == pytest.approx(0.1 * 200, abs=0.2)
    assert watts(fan=0.5) == pytest.approx(0.15 * 200, abs=0.2)
    # 10 mm/s of 1.75 mm filament is 0.02405 cm³/s, at 1.2 g/cm³ and 1.8 J/gK.
    assert watts(feeding_mm=0.1) - watts() == pytest.approx(0.02405 * 1.2 * 1.8 * 200, rel=0.01)


async def test_macros_are_reloaded_all_together_or_not_at_all(tmp_path):
    macros = "[gcode_macro ONE]\nvariable_n: 1\ngcode: M117 old {n}\n"
    macros += "[gcode_macro TWO]\ngcode: M117 two\n"
    async with open_bench(tmp_path, macros) as bench:
        text = bench.config.read_text().replace("M117 old", "M117 new")
        await bench.run("SET_GCODE_VARIABLE MACRO=ONE VARIABLE=n VALUE=7")
        bench.config.write_text(text.replace("M117 two", "{% if %}"))
        with pytest.raises(CommandError, match=r"No macro was reloaded: .*gcode_macro TWO"):
            await bench.run("RELOAD_GCODE_MACROS")
        await bench.run("ONE")
        assert bench["display_status"]["message"] == "old 7"

        bench.config.write_text(text)
        await bench.run("RELOAD_GCODE_MACROS\nONE")
        assert bench["display_status"]["message"] == "new 7"
        assert bench["configfile"]["config"]["gcode_macro ONE"]["gcode"] == "M117 new {n}"
        assert "Unknown command" in await bench.run("SET_HEATER_PID HEATER=extruder KP=1")


async def test_a_print_feeds_the_model_and_keeps_its_hop_through_a_pause(tmp_path):
    extra = f"{UNMEASURED}{MODEL}[firmware_retraction]\nz_hop_height: 0.5\n"
    async with open_bench(tmp_path, extra) as bench:
        await bench.heat()
        await bench.print("G28\nM83\nG1 Z1\nG1 X200 E20 F600\nG10\nG1 Y9\nPAUSE\nG11\nG1 X190\n")
        await until(lambda: bench["extruder"]["control_stats"]["loss_filament"] > 0.5)
        await bench.print_state("paused")
        await bench.run("M400")
        assert (await bench.sim())["position"]["z"] == pytest.approx(1.5, abs=0.01)
        await bench.run("G91\nG1 Z10\nG90\nRESUME")
        await bench.print_state("complete")
        await bench.run("M400")
        assert (await bench.sim())["position"]["z"] == pytest.approx(1.0, abs=0.01)


async def test_a_board_that_only_measures_may_be_unplugged_and_gains_are_saved_by_name(tmp_path):
    extra = f"[mcu shaker]\nserial: {tmp_path}/absent\nis_non_critical: True\n"
    extra += "[adxl345]\ncs_pin: shaker:PA4\nspi_bus: spi1\n"
    extra += "[resonance_tester]\naccel_chip: adxl345\nprobe_points: 100, 100, 20\n"
    async with open_bench(tmp_path, extra) as bench:
        (warning,) = bench["configfile"]["warnings"]
        assert "[mcu shaker], [adxl345], [resonance_tester] are left out" in warning["message"]
        await bench.run("PID_CALIBRATE HEATER=extruder TARGET=150 PROFILE=warm\nSAVE_CONFIG")
        await bench.state("ready")
        await bench.run("PID_PROFILE HEATER=extruder LOAD=warm\nM109 S150")
        assert bench["extruder"]["pid_profile"] == "warm"


async def test_a_rehearsal_reads_references_as_the_printer_did(tmp_path):
    extra = "[gcode_macro SAY]\nvariable_v: ${printer.max_accel}\nvariable_t: '\\${HOME}'\ngcode:"
    async with open_bench(tmp_path, extra) as bench:
        status = {name: bench[name] for name in bench.driver.objects()}
    machine = await stand_in.build(Setup("a.gcode", "printer.cfg", status, True), Bystander())
    assert machine.is_exact
    assert machine.status("gcode_macro SAY")["t"] == "${HOME}"
    assert "HEATER_INTERRUPT" in machine.gcode.entries


async def test_failed_homing_restores_the_current_and_sense_pins_find_the_probe(tmp_path):
    driver = "[tmc2209 stepper_x]\nuart_pin: PD5\nrun_current: 1.0\nhome_current: 0.4\n"
    async with open_bench(tmp_path, DOCK + driver, config=without_probe("@SERIAL@")) as bench:
        await bench.sim("set_input", name="stepper_x", active=True)
        with pytest.raises(CommandError, match="still triggered"):
            await bench.run("G28 X")
        assert bench["tmc2209 stepper_x"]["run_current"] == pytest.approx(1.0, abs=0.04)

        await bench.sim("set_input", name="stepper_x", active=None)
        await bench.run("G28\nATTACH_PROBE\nM400")
        assert (await bench.sim())["probe_attached"]
        await bench.run("G1 X100 Y100 F9000\nPROBE\nM400")
        assert not (await bench.sim())["probe_attached"]


def test_a_plan_docks_hops_and_heats_with_no_board(tmp_path):
    extra = f"{DOCK}{UNMEASURED}{MODEL}[firmware_retraction]\nz_hop_height: 0.5\n"
    (tmp_path / "printer.cfg").write_text(f"{without_probe('/dev/null')}\n{extra}")
    steps = []
    for hop in ("", "G10\nG11\n"):
        (tmp_path / "a.gcode").write_text(f"M109 S200\nG28\nBED_MESH_CALIBRATE\nG1 Z5\n{hop}")
        report = plan(tmp_path / "a.gcode", tmp_path / "printer.cfg", None, None)
        steps.append(report.steps["stepper_z"])
    assert steps[1] > steps[0] > 0


def test_a_detour_never_comes_near_the_dock():
    dice = random.Random(1)
    for _ in range(300):
        start, goal, front = (rect(dice.uniform(20, 90), dice.uniform(-4, 4)) for _ in range(3))
        way = [start, *detour(start, goal, 0j, 20, front)]
        assert way[-1] == goal
        assert all(abs(a + (b - a) * n / 20) > 19.9 for a, b in pairwise(way) for n in range(21))


@pytest.mark.parametrize(
    ("extra", "error", "warning"),
    [
        ("[constants]\na: ${b}\nb: ${a}", "refers to itself", None),
        ("[constants]\nfast: 1\n[fan]\nmax_power: ${constants.fats}", 'did you mean "fast"', None),
        ("[danger_options]\ntemp_ignore_limits: True", "temp_ignore_limits is refused", None),
        ("[danger_options]\nautosave_includes: True", None, "autosave_includes is passed over"),
        (
            "[danger_options]\nerror_on_unused_config_options: False\n[fan]\ncolour: red",
            None,
            'unknown option "colour"',
        ),
        ("[danger_options]\n[fan]\ncolour: red", 'unknown option "colour"', None),
        ("[heater_bed]\ncontrol: dual_loop_pid", "only Kalico has", None),
        ("[gcode_macro A]\ngcode:\n  !print(1)", "is in Python", None),
        ("[constants]\n[include macros/**/*.cfg]", None, "2: Kalico's ** stands for"),
        ("[mixing_extruder]", "a section of Kalico that hotbed lacks", None),
        ("[virtual_sdcard]\nwith_subdirs: True", None, "with_subdirs is an option of Kalico"),
        ("[extruder]\ncontrol: mpc", '"heater_power" is missing', None),
        (
            "[gcode_macro A]\ngcode: M117 ${printer.max_accel}\n[gcode_macro M118]\ngcode:",
            None,
            None,
        ),
    ],
)
def test_what_is_not_run_is_named(tmp_path, extra, error, warning):
    config = standard_config(tmp_path / "mcu").replace("[respond]", "")
    for found, wanted in zip(
        problems(tmp_path, extra, config=config), (error, warning), strict=True
    ):
        assert [wanted in each for each in found] == [True] if wanted else found == []


async def test_the_limits_go_back_to_the_configs(tmp_path):
    config = "[printer]\nkinematics: limited_corexy\nmax_x_accel: 4000\n[danger_options]"
    async with open_bench(tmp_path, config) as bench:
        show = "SET_VELOCITY_LIMIT\nSET_KINEMATICS_LIMIT"
        before = await bench.run(show)
        await bench.run("SET_VELOCITY_LIMIT VELOCITY=9 ACCEL=99\nSET_KINEMATICS_LIMIT X_ACCEL=50")
        assert await bench.run(show) != before
        assert await bench.run(f"RESET_VELOCITY_LIMIT\n{show}") == before


def test_its_rarer_options_are_named_as_its_own(tmp_path):
    board = "[mcu]\nreconnect_interval: 2\n[danger_options]\n"
    sensor = "[temperature_sensor chip]\nsensor_type: temperature_mcu\nreference_voltage: 3"
    [error], [warning] = problems(tmp_path, board + sensor)
    assert "reference_voltage is an option of Kalico that hotbed lacks" in error
    assert "reconnect_interval is an option of Kalico that hotbed passes over" in warning
