"""Eddy probes measure the simulator's true bed, and stop when their coil fails."""

import asyncio
import math
import re
from pathlib import Path

import pytest
from motion_bench import open_bench, problems

from hotbed_motion.driver import CommandError
from hotbed_motion.machine._eddy import ldc1612

PRINTER = (Path(__file__).parents[3] / "tests/twin/printers/eddy.cfg").read_text()
PRINTER = PRINTER.replace("@FOLDER@", "~")
UNCALIBRATED = re.sub(r"calibrate:\n(    .*\n)+", "", PRINTER)
COIL = "probe_eddy_current eddy"
OLD_FIRMWARE = "#*# <---------------------- SAVE_CONFIG ---------------------->\n" + (
    "#*# DO NOT EDIT THIS BLOCK OR BELOW. The contents are auto-generated.\n#*#\n"
    "#*# [firmware]\n#*# klipper_0_13 = True\n"  # the host passes over a saved section of others
)
THERMOMETER = "[temperature_probe eddy]\nsensor_type: Generic 3950\nsensor_pin: PC2\n"
EXTRUDER = """
[extruder]
step_pin: PE0
dir_pin: PE1
microsteps: 16
rotation_distance: 20
nozzle_diameter: 0.4
filament_diameter: 1.75
heater_pin: PE2
sensor_pin: PC0
sensor_type: Generic 3950
control: watermark
min_temp: 0
max_temp: 280
"""
BED = {"tilt_x": 0.4, "tilt_y": -0.3, "warp": 0.35}


def bed_height(x, y):
    u, v = x / 100, y / 100
    return BED["tilt_x"] * u + BED["tilt_y"] * v + 16 * BED["warp"] * u * (1 - u) * v * (1 - v)


def worst_error(mesh, zero):
    (left, front), (right, back), rows = mesh["mesh_min"], mesh["mesh_max"], mesh["probed_matrix"]
    dx, dy = (right - left) / (len(rows[0]) - 1), (back - front) / (len(rows) - 1)
    return max(
        abs(z + zero - bed_height(left + i * dx, front + j * dy))
        for j, row in enumerate(rows)
        for i, z in enumerate(row)
    )


async def gap(bench):
    await bench.run("M400")
    return (await bench.sim())["gap"]


async def measured(bench, method="scan"):
    await bench.run(f"PROBE METHOD={method}")
    return bench["probe"]["last_probe_position"][2]


async def save(bench):
    await bench.run("SAVE_CONFIG")
    await bench.state("startup")
    await bench.state("ready")


@pytest.mark.parametrize("overshoot", ["", "scan_overshoot: 30"], ids=["corners", "arcs"])
async def test_a_scanned_mesh_is_the_true_bed(tmp_path, overshoot):
    extra = f"[bed_mesh]\n{overshoot}\nalgorithm: bicubic\n"
    extra += "[input_shaper]\nshaper_freq_x: 40"
    async with open_bench(tmp_path, extra, config=PRINTER) as bench:
        await bench.sim("bed", **BED)
        await bench.run("G28\nBED_MESH_CALIBRATE METHOD=rapid_scan PROBE_COUNT=9,5")
        assert worst_error(bench["bed_mesh"], zero=bed_height(-5, 8)) < 0.003

        with pytest.raises(CommandError, match="too far from the bed"):
            await bench.run("BED_MESH_CALIBRATE METHOD=rapid_scan HORIZONTAL_MOVE_Z=6")
        assert bench["bed_mesh"]["profile_name"] == ""


async def test_a_gantry_is_levelled_by_scanning(tmp_path):
    extra = """
[stepper_z1]
step_pin: PD0
dir_pin: PD1
microsteps: 16
rotation_distance: 4
[z_tilt]
z_positions: -20, 50
    120, 50
points: 20, 42
    90, 42
horizontal_move_z: 2
speed: 200
retries: 2
retry_tolerance: 0.005
"""
    async with open_bench(tmp_path, extra, config=PRINTER) as bench:
        await bench.sim("slip", name="stepper_z1", mm=0.8)
        await bench.run("G28\nZ_TILT_ADJUST METHOD=scan\nM400")
        motors = (await bench.sim())["motors"]
        lead = motors["stepper_z"]["net_steps"] - motors["stepper_z1"]["net_steps"]
        assert lead * motors["stepper_z"]["mm_per_step"] == pytest.approx(0.8, abs=0.01)


@pytest.mark.parametrize(
    ("firmware", "faults"),
    [
        ("", {"open": "SENSOR_REPORTS_ERROR", "silent": "stopped sending", "bus": "I2C_STATUS"}),
        (OLD_FIRMWARE, {"open": "flagged a sample", "silent": "stopped sending"}),
    ],
    ids=["today", "v0.13"],
)
async def test_a_fault_stops_the_descent(tmp_path, firmware, faults):
    async with open_bench(tmp_path, firmware, config=PRINTER) as bench:
        await bench.run("G28")
        assert (await gap(bench))["now"] == pytest.approx(
            bench["toolhead"]["position"][2], abs=0.003
        )
        for fault, message in faults.items():
            await bench.run("G1 Z10 F1200\nM400")
            probing = asyncio.create_task(bench.run("PROBE"))
            while (height := (await bench.sim())["gap"]["now"]) > 9:
                await bench.wait(0.05)
            await bench.sim("coil", name=COIL, fault=fault)
            with pytest.raises(CommandError, match=message):
                await probing
            assert (await gap(bench))["now"] > height - 1.5
            await bench.sim("coil", name=COIL, fault="none")
            await bench.wait(4)
        if firmware:
            with pytest.raises(CommandError, match="Flash a Klipper"):
                await bench.run("G1 Z3\nPROBE METHOD=tap TAP_THRESHOLD=5000")
        assert await measured(bench, "descend") == pytest.approx(0, abs=0.003)


async def test_a_doubtful_coil_gives_no_mesh_and_no_descent(tmp_path, monkeypatch):
    async with open_bench(tmp_path, config=PRINTER) as bench:
        await bench.run("G28\nG1 Z0")
        with pytest.raises(CommandError, match="too close to the bed"):
            await bench.run("PROBE METHOD=scan")

        scanning = asyncio.create_task(bench.run("BED_MESH_CALIBRATE METHOD=rapid_scan"))
        while (await bench.sim())["position"]["x"] < 50:
            await bench.wait(0.05)
        await bench.sim("coil", name=COIL, fault="silent")
        with pytest.raises(CommandError, match="no readable samples"):
            await scanning
        assert bench["bed_mesh"]["profile_name"] == ""

        await bench.sim("coil", name=COIL, fault="none")
        monkeypatch.setattr(ldc1612, "IDENTITY", (0x5449, 0x3054))  # that of an LDC1312
        with pytest.raises(CommandError, match="is no LDC1612"):
            await bench.run("G1 Z5\nPROBE")
        assert (await gap(bench))["now"] == pytest.approx(5, abs=0.003)


async def test_a_tap_finds_the_bed_and_never_presses_past_its_limit(tmp_path):
    async with open_bench(tmp_path, EXTRUDER, config=PRINTER) as bench:
        await bench.run("G28\nG1 X50 Y50 Z6 F6000")
        await bench.sim("bed", tilt_x=-1)
        said = await bench.run("PROBE METHOD=tap TAP_THRESHOLD=5000")
        assert "only on a simulator" in said and "may melt" not in said
        # Klipper's dating of the samples, which hotbed keeps, puts it 0.0125 mm lower.
        assert bench["probe"]["last_probe_position"][2] == pytest.approx(-0.5125, abs=0.006)

        await bench.heat()
        with pytest.raises(CommandError, match="No trigger"):
            await bench.run("G1 Z2\nPROBE METHOD=tap TAP_THRESHOLD=500000")
        seen = await gap(bench)
        assert -1.01 < seen["lowest"] < -0.7
        assert seen["now"] > 2
        assert sum("only on a simulator" in line for line in bench.console) == 1
        assert sum("may melt the bed" in line for line in bench.console) == 1


@pytest.mark.peer
async def test_a_new_probe_is_calibrated_for_height_and_then_for_drift(tmp_path):
    """It needs no peer, but is too long for every run."""
    extra = THERMOMETER + "smooth_time: 0.1\ncalibration_bed_temp: 60\nspeed: 100\n"
    extra += "[force_move]\nenable_force_move: True\n"

    async def warm(celsius):
        await bench.sim("coil", name=COIL, temp=celsius)
        await bench.wait(1)

    async with open_bench(tmp_path, extra, config=UNCALIBRATED) as bench:
        with pytest.raises(CommandError, match="not calibrated"):
            await bench.run("G28")
        await bench.run("G28 X Y\nSET_KINEMATIC_POSITION Z=13 SET_HOMED=z\nG1 X50 Y50 F6000")
        await bench.run("PROBE_EDDY_CURRENT_CALIBRATE CHIP=eddy\nTESTZ Z=-10\nACCEPT")
        await save(bench)
        await bench.run("G28\nG1 X50 Y50 Z2 F6000")
        assert (await gap(bench))["now"] == pytest.approx(2, abs=0.003)

        await bench.run(
            "TEMPERATURE_PROBE_CALIBRATE PROBE=eddy TARGET=55 STEP=8 METHOD=tap TAP_THRESHOLD=5000"
        )
        assert bench["heater_bed"]["target"] == 60
        for celsius in (40, 52, 66):
            await warm(celsius)
            await bench.run("M400")
        assert not bench["temperature_probe eddy"]["in_calibration"]
        assert bench["heater_bed"]["target"] == 0
        await warm(25)
        await save(bench)

        await bench.run("G28\nG1 X50 Y50 Z2 F6000")
        await warm(60)
        assert await measured(bench) == pytest.approx(0, abs=0.01)
        await bench.run("TEMPERATURE_PROBE_ENABLE PROBE=eddy ENABLE=0")
        assert await measured(bench) < -0.1


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (f"[{COIL}]\ncalibrate: 0.1:3200000, 0.2", 'has "0.2" where height:frequency should be'),
        (f"[{COIL}]\ncalibrate: 0.1:nan", "where height:frequency should be"),
        (f"[{COIL}]\nmax_sensor_hz: 2e7\nfrequency: 2000000", "max_sensor_hz is too high"),
        (THERMOMETER + "drift_calibration: 1, 2", "needs 3 values"),
        (THERMOMETER + "drift_calibration: 100, -1, 0\n 70, 0, 0", "cross at 30 °C"),
        ("[probe]\npin: PD0\nz_offset: 1", 'already a chip named "probe"'),
    ],
)
def test_a_mistake_in_the_config_is_named(tmp_path, extra, message):
    errors, _ = problems(tmp_path, extra, config=PRINTER)
    assert len(errors) == 1 and message in errors[0], errors


async def test_a_load_cell_stops_the_nozzle_at_its_safety_limit(tmp_path):
    extra = """
[load_cell_probe]
sensor_type: ads131m04
cs_pin: PD0
data_ready_pin: PD1
clock_freq: 8192000
adc_channel: 3
z_offset: 0
counts_per_gram: 200
reference_tare_counts: 5000
"""
    config = re.sub(r"\[probe_eddy_current eddy\]\n(.+\n)+", "", PRINTER)
    async with open_bench(tmp_path, extra + EXTRUDER, config=config) as bench:
        taps = []
        await bench.driver.stream("load_cell_probe/dump_taps", {}, taps.append)
        await bench.run("G28\nG1 Z1")
        # The simulator's nozzle pushes with 2 kg for each mm, so it takes 0.0375 mm to make 75 g.
        assert (await gap(bench))["now"] == pytest.approx(1 - 0.0375, abs=0.015)
        assert math.isclose(taps[-1]["tap"]["force"][-1], 75, abs_tol=30)

        await bench.heat()
        # A filter that takes the whole touch for drift would never trigger.
        with pytest.raises(CommandError, match="left the safe range"):
            await bench.run("PROBE DRIFT_FILTER_CUTOFF_FREQUENCY=20 FORCE_SAFETY_LIMIT=400")
        assert (await gap(bench))["now"] == pytest.approx(-0.2, abs=0.015)
        assert sum("may melt the bed" in line for line in bench.console) == 1
