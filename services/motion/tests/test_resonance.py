"""Accelerometers on a simulated toolhead that rings at known frequencies."""

import csv
import re
from itertools import pairwise
from statistics import fmean
from xml.etree import ElementTree

import pytest
from motion_bench import open_bench, problems

from hotbed_motion.driver import CommandError

G = 9806.65
CHIPS = """
[adxl345]
cs_pin: PK0
axes_map: z, -y, x
[lis2dw head]
cs_pin: PK1
axes_map: -z, x, y
[lis2dw wired]
[adxl345 unplugged]
cs_pin: None
"""
TESTER = """
[resonance_tester]
accel_chip: lis2dw head
probe_points: 30, 30, 10
hz_per_sec: 2
"""


def numbers(text):
    return [float(number) for number in re.findall(r"-?\d+\.\d+", text)]


def table(path):
    rows = list(csv.DictReader(path.read_text().splitlines()))
    return {name: [float(row[name]) for row in rows] for name in rows[0]}


async def test_accelerometers_feel_gravity_and_moves_at_their_true_times(tmp_path):
    async with open_bench(tmp_path, CHIPS) as bench:
        for chip in ("", "CHIP=head", "CHIP=wired"):
            felt = numbers(await bench.run(f"ACCELEROMETER_QUERY {chip}"))
            assert felt == pytest.approx([0, 0, G], abs=250)
        with pytest.raises(CommandError, match=r"\[adxl345 unplugged\] does not answer"):
            await bench.run("ACCELEROMETER_QUERY CHIP=unplugged")
        with pytest.raises(CommandError, match="does not answer"):
            await bench.driver.stream("adxl345/dump_adxl345", {"sensor": "unplugged"}, print)
        with pytest.raises(CommandError, match="one of: head, wired"):
            await bench.driver.stream("lis2dw/dump_lis2dw", {"sensor": []}, print)
        await bench.run("ACCELEROMETER_DEBUG_WRITE REG=0x1e VAL=7")
        assert "REG[0x1e] = 0x7" in await bench.run("ACCELEROMETER_DEBUG_READ REG=30")

        await bench.run("G28\nSET_INPUT_SHAPER SHAPER_FREQ_X=0 SHAPER_FREQ_Y=0\nM400")
        batches, phases = [], []
        stream = bench.driver.stream
        reply, end = await stream("adxl345/dump_adxl345", {"sensor": "adxl345"}, batches.append)
        await stream("motion_report/dump_trapq", {"name": "toolhead"}, phases.append)
        await bench.run("ACCELEROMETER_MEASURE\nM204 S3000\nG91\nG1 X40 F18000")
        with pytest.raises(CommandError, match="NAME must be"):
            await bench.run("ACCELEROMETER_MEASURE NAME=../../escape")
        await bench.run("ACCELEROMETER_MEASURE NAME=move")
        await bench.wait(1)
        end()
        assert reply["header"] == ["time", "x_acceleration", "y_acceleration", "z_acceleration"]
        rows = [row for batch in batches for row in batch["data"]]
        assert all(0 < b[0] - a[0] < 2 / 3200 for a, b in pairwise(rows))
        began = next(row[0] for batch in phases for row in batch["data"] if row[5][0])
        # A spring at 55 Hz passes half of a step in acceleration after a sixth of its period.
        assert next(t for t, x, *_ in rows if x > 1500) - began == pytest.approx(0.003, abs=0.002)
        saved = table(tmp_path / "measurements/adxl345-move.csv")
        pairs = zip(saved["#time"], saved["accel_x"], strict=True)
        assert fmean(x for t, x in pairs if 0 < t - began < 0.073) == pytest.approx(3000, rel=0.1)
        await bench.wait(0.5)
        assert "= 0x0" in await bench.run("ACCELEROMETER_DEBUG_READ REG=0x2d")  # asleep again


async def test_calibration_finds_the_frequencies_at_which_the_toolhead_rings(tmp_path):
    async with open_bench(tmp_path, CHIPS + TESTER) as bench:
        await bench.sim("resonance", x_hz=62, y_hz=41)
        with pytest.raises(CommandError, match=r"(?i)home"):
            await bench.run("SHAPER_CALIBRATE")
        await bench.run("G28")
        limits = {key: bench["toolhead"][key] for key in ("max_accel", "max_velocity")}
        await bench.run("SHAPER_CALIBRATE AXIS=X FREQ_START=45 FREQ_END=80 NAME=t")
        await bench.run("SHAPER_CALIBRATE AXIS=Y FREQ_START=28 FREQ_END=56 NAME=t")
        saved = bench["configfile"]["save_config_pending_items"]["input_shaper"]
        in_use = await bench.run("SET_INPUT_SHAPER")
        for axis, hz in (("x", 62), ("y", 41)):
            data = table(tmp_path / f"measurements/calibration_data_{axis}_t.csv")
            peak_hz = max(zip(data[f"psd_{axis}"], data["freq"], strict=True))[1]
            assert peak_hz == pytest.approx(hz, abs=2)
            assert float(saved[f"shaper_freq_{axis}"]) == pytest.approx(hz, rel=0.1)
            assert f"shaper_freq_{axis}:{saved[f'shaper_freq_{axis}']}" in in_use
            drawing = ElementTree.parse(tmp_path / f"measurements/calibration_data_{axis}_t.svg")
            shaper = f"{saved[f'shaper_type_{axis}']} at {saved[f'shaper_freq_{axis}']} Hz"
            assert f"{shaper} (recommended)" in drawing.getroot().itertext()

        quick = "TEST_RESONANCES FREQ_START=30 FREQ_END=33 NAME=d"
        await bench.run(f"{quick} AXIS=1,-1 OUTPUT=raw_data,resonances CHIPS=adxl345")
        assert len(list(tmp_path.glob("measurements/*axis=0.707,-0.707,0.000*_d.*"))) == 3
        assert (await bench.sim())["position"]["x"] == pytest.approx(30, abs=0.05)
        for arguments, cause in (
            ("AXIS=0,0", "AXIS must be"),
            ("AXIS=Z CHIPS=adxl345 ACCEL_PER_HZ=900", "max_z_velocity"),
            ("AXIS=X HZ_PER_SEC=0.0001", "a test lasts"),
            ('AXIS=X CHIPS="adxl345 unplugged"', "does not answer"),
            ("AXIS=X POINT=1,30,10", "out of range"),
        ):
            with pytest.raises(CommandError, match=cause):
                await bench.run(f"{quick} {arguments}")
        assert await bench.run("SET_INPUT_SHAPER") == in_use
        assert limits.items() <= bench["toolhead"].items()
        await bench.run("M400")
        # The chip's noise is 4 mg, spread over 800 Hz.
        noise = numbers(await bench.run("MEASURE_AXES_NOISE"))
        assert noise == pytest.approx([(0.004 * G) ** 2 / 800] * 3, rel=0.35)


def test_a_tester_whose_accelerometer_is_missing_is_only_a_warning(tmp_path):
    errors, [tester] = problems(tmp_path, "[resonance_tester]\naccel_chip: mpu9250")
    assert not errors and "[resonance_tester] can't measure" in tester
