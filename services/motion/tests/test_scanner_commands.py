"""A new owner calibrates a Beacon or a Cartographer. These are too long for the default run."""

import asyncio
import math
import re

import pytest
from scanner_bench import BED, PROBES, TOUCH_HOME, gap, mesh_error, open_probe, restart, z_error

from hotbed_motion.driver import CommandError

pytestmark = [pytest.mark.peer, pytest.mark.timeout(400)]

FROM_PAPER = {
    "beacon": "BEACON_CALIBRATE",
    "scanner": "CARTOGRAPHER_CALIBRATE METHOD=manual",
    "cartographer": "CARTOGRAPHER_SCAN_CALIBRATE",
}
BY_TOUCH = {"beacon": "BEACON_AUTO_CALIBRATE", "scanner": "CARTOGRAPHER_CALIBRATE"}
HOME_XY = "G28 X Y\nG1 X60 Y60 F9000\n"


async def check_saved_model(bench, within):
    await restart(bench, "SAVE_CONFIG")
    await bench.run("G28")
    assert await z_error(bench) == pytest.approx(0, abs=within)
    await bench.sim("bed", **BED)
    await bench.run("BED_MESH_CALIBRATE")
    assert mesh_error(bench["bed_mesh"]) < 0.01
    await bench.run("BED_MESH_CLEAR")


@pytest.mark.parametrize("kind", PROBES)
async def test_a_model_is_made_from_a_sheet_of_paper(tmp_path, kind):
    async with open_probe(tmp_path, kind, has_model=False) as bench:
        with pytest.raises(CommandError, match="CALIBRATE"):
            await bench.run("G28")
        await bench.run(f"{HOME_XY}{FROM_PAPER[kind]}\nABORT")
        assert bench["toolhead"]["homed_axes"] == "xy"
        await bench.run(FROM_PAPER[kind])
        await bench.run(f"TESTZ Z={0.1 - (await gap(bench))['now']}\nACCEPT")
        await check_saved_model(bench, within=0.005)
        if kind == "cartographer":
            await bench.run(f"CARTOGRAPHER_TOUCH_CALIBRATE\n{TOUCH_HOME[kind]}")
            assert await z_error(bench) == pytest.approx(0, abs=0.02)
            await bench.sim("bed", tilt_x=0, tilt_y=0, warp=0)
            await bench.run("G28 Z\nCARTOGRAPHER_SCAN_CALIBRATE METHOD=touch")
            await check_saved_model(bench, within=0.02)


@pytest.mark.parametrize("kind", BY_TOUCH)
async def test_a_first_model_is_made_by_touch_with_a_limit_of_travel(tmp_path, kind):
    async with open_probe(tmp_path, kind, has_model=False) as bench:
        await bench.sim("coil", name=kind, fault="weak")
        with pytest.raises(CommandError, match="No trigger"):
            await bench.run(HOME_XY + BY_TOUCH[kind])
        assert (await gap(bench))["lowest"] > -3
        await bench.sim("coil", name=kind, fault="none")
        await bench.run(BY_TOUCH[kind])
        await check_saved_model(bench, within=0.02)


@pytest.mark.parametrize("kind", ["scanner", "cartographer"])
async def test_a_model_of_other_firmware_is_refused(tmp_path, kind):
    async with open_probe(tmp_path, kind) as bench:
        bench.config.write_text(bench.config.read_text().replace("5.1.0", "5.0.0"))
        await restart(bench, "RESTART")
        with pytest.raises(CommandError, match=r"5\.0\.0.*5\.1\.0"):
            await bench.run("G28")


def numbers_after(word, text):
    return [float(each) for each in re.findall(rf"{word} (-?\d+\.\d+)", text)]


async def test_beacons_other_commands(tmp_path):
    tester = "[resonance_tester]\naccel_chip: beacon\nprobe_points: 60, 60, 5"
    async with open_probe(tmp_path, "beacon", tester) as bench:
        await bench.run("G28\nBEACON_MODEL_SAVE NAME=pei\nBEACON_MODEL_SELECT NAME=pei")
        assert "default, pei (in use)" in await bench.run("BEACON_MODEL_LIST")
        said = await bench.run("BEACON_ESTIMATE_BACKLASH SAMPLES=4")
        assert numbers_after("(?:is|and)", said) == pytest.approx([2, 2], abs=0.005)
        await bench.run("BEACON_OFFSET_COMPARE\nBEACON_POKE")
        assert bench["beacon"]["last_offset_result"]["delta"] == pytest.approx(0, abs=0.005)
        assert bench["beacon"]["last_poke_result"]["trigger_z"] == pytest.approx(0, abs=0.005)

        await bench.run(
            "G1 Z4\nBEACON_STREAM FILENAME=../down.csv\nG1 Z1 F300\nM400\nBEACON_STREAM"
        )
        rows = [r.split(",") for r in (tmp_path / "measurements/down.csv").read_text().split()[1:]]
        assert len(rows) > 200 and max(abs(float(r[4]) - float(r[8])) for r in rows) < 0.03

        await bench.sim("bed", **BED)
        await bench.run("G28 Z\nBED_MESH_CALIBRATE PROBE_METHOD=contact PROBE_COUNT=3 SAMPLES=1")
        assert mesh_error(bench["bed_mesh"], zero=None) < 0.01
        said = await bench.run("ACCELEROMETER_QUERY CHIP=beacon")
        assert float(said.split(",")[-1]) == pytest.approx(9807, rel=0.05)
        await bench.run("TEST_RESONANCES AXIS=X FREQ_START=30 FREQ_END=40 HZ_PER_SEC=2")


async def test_scanners_other_commands(tmp_path):
    async with open_probe(tmp_path, "scanner") as bench:
        with pytest.raises(CommandError, match="level the gantry"):
            await bench.run("G28\nCARTOGRAPHER_THRESHOLD_SCAN")
        await bench.run("CARTOGRAPHER_MODEL_SAVE NAME=pei\nCARTOGRAPHER_MODEL_SELECT NAME=pei")
        said = await bench.run("CARTOGRAPHER_MODEL_REMOVE NAME=default\nCARTOGRAPHER_MODEL_LIST")
        assert said.endswith("models: pei (in use)")
        await bench.run("Z_TILT_ADJUST\nCARTO_THRESHOLD_SCAN MIN=250 VERIFY_SAMPLES=1")
        pending = bench["configfile"]["save_config_pending_items"]["scanner"]
        assert pending["scanner_touch_threshold"] == "750"  # the simulated noise ends at 600
        await bench.sim("set_temperature", name="extruder", temp=170)
        await bench.run("M109 S170\nCARTOGRAPHER_TOUCH")
        assert bench["extruder"]["target"] == 170 and "cools to 150" in "".join(bench.console)
        with pytest.raises(CommandError, match="model_mode: touch"):
            await bench.run("PROBE_SWITCH MODE=scan\nG28 Z")


async def test_cartographers_other_commands(tmp_path):
    twist = "[axis_twist_compensation]\ncalibrate_start_x: 30\ncalibrate_end_x: 90\ncalibrate_y: 60"
    async with open_probe(tmp_path, "cartographer", twist) as bench:
        said = await bench.run("G28\nCARTOGRAPHER_SCAN_ACCURACY SAMPLES=10")
        assert numbers_after("median", said) == pytest.approx([3], abs=0.005)
        said = await bench.run("CARTOGRAPHER_TOUCH_ACCURACY SAMPLES=3")
        assert numbers_after("median", said) == pytest.approx([0], abs=0.02)
        assert "has 0.00" in await bench.run("CARTOGRAPHER_ESTIMATE_BACKLASH ITERATIONS=3")
        assert "frequency" in await bench.run(
            "CARTOGRAPHER_QUERY FIELD=mcu\nCARTOGRAPHER_SCAN_PROBE"
        )
        await bench.run("CARTOGRAPHER_TOUCH_HOME EXPERIMENTAL_RANDOM_RADIUS=3")
        assert 0 < math.dist(bench["toolhead"]["position"][:2], (60, 60)) <= 3
        await bench.run("CARTOGRAPHER_STREAM ACTION=start\nG4 P500\nM400")
        await bench.run("CARTOGRAPHER_STREAM ACTION=stop FILE=rest")
        assert len((tmp_path / "measurements/rest.csv").read_text().split()) > 200
        await bench.run("CARTOGRAPHER_AXIS_TWIST_COMPENSATION SAMPLE_COUNT=2")
        saved = bench["configfile"]["save_config_pending_items"]["axis_twist_compensation"]
        assert [*map(float, saved["z_compensations"].split(","))] == pytest.approx([0, 0], abs=0.01)
        await bench.run("CARTOGRAPHER_SCAN_MODEL LOAD=default")
        with pytest.raises(CommandError, match="no touch model"):
            await bench.run("CARTOGRAPHER_TOUCH_MODEL REMOVE=default\nCARTOGRAPHER_TOUCH_HOME")


async def test_a_drift_that_was_measured_is_corrected(tmp_path):
    bed = "[heater_bed]\nheater_pin: PD0\nsensor_pin: PC1\nsensor_type: Generic 3950\n"
    bed += "control: watermark\nmin_temp: 0\nmax_temp: 120\n[fan]\npin: PD1"
    async with open_probe(tmp_path, "cartographer", bed) as bench:
        await bench.run("G28")
        running = asyncio.create_task(bench.run("CARTOGRAPHER_TEMPERATURE_CALIBRATE Z_SPEED=20"))
        celsius = 39
        while not running.done():  # the simulated bed does not warm the coil by itself
            is_warming = bench["heater_bed"]["target"] and (await bench.sim())["gap"]["now"] < 3.1
            celsius = celsius + 1 if is_warming else 39
            await bench.sim("coil", name="cartographer", temp=celsius)
            await bench.wait(0.6)
        await running
        assert bench["heater_bed"]["target"] == 0
        await restart(bench, "SAVE_CONFIG")
        errors = []
        for celsius in (40, 60):  # uncorrected, these would be 0.04 mm apart
            await bench.sim("coil", name="cartographer", temp=celsius)
            await bench.run("G4 P1000\nG28")
            errors.append(await z_error(bench))
        assert errors[0] == pytest.approx(errors[1], abs=0.01)


@pytest.mark.parametrize("kind", PROBES)
async def test_a_cancel_ends_a_scan_and_the_next_one_works(tmp_path, kind):
    async with open_probe(tmp_path, kind) as bench:
        await bench.sim("bed", **BED)
        await bench.print("G28\nBED_MESH_CALIBRATE SPEED=20\n")
        while bench["toolhead"]["position"][2] > 3.1 or bench["toolhead"]["position"][0] < 90:
            await bench.wait(0.2)
        await bench.driver.cancel()
        await bench.print_state("cancelled")
        assert bench["bed_mesh"]["profile_name"] == ""
        await bench.run("G28\nBED_MESH_CALIBRATE")
        assert mesh_error(bench["bed_mesh"]) < 0.01


@pytest.mark.parametrize("kind", PROBES)
async def test_a_scan_keeps_to_the_parts_and_out_of_faulty_regions(tmp_path, kind):
    faulty = "[bed_mesh]\nfaulty_region_1_min: 75, 75\nfaulty_region_1_max: 85, 85"
    async with open_probe(tmp_path, kind, faulty) as bench:
        await bench.sim("bed", **BED)
        await bench.run("G28\nBED_MESH_CALIBRATE")
        assert mesh_error(bench["bed_mesh"]) < 0.01
        await bench.run("EXCLUDE_OBJECT_DEFINE NAME=a POLYGON=[[25,25],[45,25],[45,40],[25,40]]")
        await bench.run("BED_MESH_CALIBRATE ADAPTIVE=1 ADAPTIVE_MARGIN=2")
        assert bench["bed_mesh"]["mesh_min"] == pytest.approx((23, 23))
        assert mesh_error(bench["bed_mesh"]) < 0.01  # its zero reference is outside it
