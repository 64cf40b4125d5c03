"""Angle sensors and load cells, on the simulator."""

import math
from itertools import pairwise

import pytest
from motion_bench import open_bench, problems

from harness.waiting import until
from hotbed_motion.devices.angle import TURN, Correction
from hotbed_motion.driver import CommandError

SCALES = """
[load_cell]
sensor_type: hx711
dout_pin: PK0
sclk_pin: PK1
sample_rate: 10
[load_cell spool]
sensor_type: hx717
dout_pin: PK2
sclk_pin: PK3
sample_rate: 80
counts_per_gram: 250
reference_tare_counts: -5000
sensor_orientation: inverted
[load_cell bed]
sensor_type: ads1220
cs_pin: PK4
data_ready_pin: PK6
sample_rate: 180
"""
MODELS = ("a1333", "as5047d", "tle5012b", "mt6816")
SHAFTS = "".join(
    f"[angle {model}]\nsensor_type: {model}\ncs_pin: PK{n}\nstepper: stepper_x\n"
    "sample_period: 0.01\n"
    for n, model in enumerate(MODELS)
)


async def follow(bench, endpoint, sensor):
    batches = []
    reply, end = await bench.driver.stream(endpoint, {"sensor": sensor}, batches.append)
    await until(lambda: batches)
    return reply["header"], batches, end


async def test_a_load_cell_is_calibrated_tared_and_read(tmp_path):
    async with open_bench(tmp_path, SCALES) as bench:
        assert "not calibrated" in await bench.run("LOAD_CELL_READ")
        await bench.run("LOAD_CELL_CALIBRATE\nTARE")
        for refused, cause in (("ACCEPT", "first"), ("CALIBRATE GRAMS=500", "under 1 %")):
            with pytest.raises(CommandError, match=cause):
                await bench.run(refused)
        await bench.sim("load", name="load_cell", grams=500)
        await bench.run("CALIBRATE GRAMS=500\nACCEPT")
        saved = bench["configfile"]["save_config_pending_items"]["load_cell"]
        assert float(saved["counts_per_gram"]) == pytest.approx(400, abs=0.2)
        assert int(saved["reference_tare_counts"]) == pytest.approx(100_000, abs=50)
        await bench.run("LOAD_CELL_TARE")
        await bench.sim("load", name="load_cell", grams=620)
        await bench.sim("load", name="load_cell spool", grams=-75)
        await bench.wait(4)
        assert bench["load_cell"]["force_g"] == pytest.approx(120, abs=0.3)
        spool = bench["load_cell spool"]
        assert 74 < spool["min_force_g"] < spool["force_g"] < spool["max_force_g"] < 76

        for endpoint, sensor, rate_hz, counts in (
            ("hx71x/dump_hx71x", "spool", 80, -5000 - 75 * 250),
            ("ads1220/dump_ads1220", "bed", 180, 100_000),
        ):
            header, batches, end = await follow(bench, endpoint, sensor)
            await bench.wait(3)
            end()
            assert header == ["time", "counts", "value"]
            rows = [row for batch in batches for row in batch["data"]]
            assert (len(rows) - 1) / (rows[-1][0] - rows[0][0]) == pytest.approx(rate_hz, rel=0.01)
            assert rows[-1][1:] == pytest.approx((counts, counts / 2**23), rel=0.01)
        _, batches, end = await follow(bench, "load_cell/dump_force", "spool")
        end()
        assert batches[0]["data"][0][1] == pytest.approx(75, abs=1)
        assert "0 saturated" in await bench.run("LOAD_CELL_DIAGNOSTIC")
        await bench.sim("load", name="load_cell bed", grams=1e6)
        with pytest.raises(CommandError, match="end of its range"):
            await bench.run("LOAD_CELL_TARE LOAD_CELL=bed")


async def test_angle_sensors_follow_their_motor(tmp_path):
    async with open_bench(tmp_path, SHAFTS) as bench:
        await bench.run("G28\nG1 X100 Y100 F6000\nM400")
        turn_mm = bench["configfile"]["settings"]["stepper_x"]["rotation_distance"]
        streams = [await follow(bench, "angle/dump_angle", model) for model in MODELS]
        await bench.run(f"G1 X{100 + 2.5 * turn_mm}\nM400")
        await bench.wait(0.5)
        assert bench["angle tle5012b"]["temperature"] == pytest.approx(23, abs=5)
        for header, batches, end in streams:
            end()
            rows = [row for batch in batches for row in batch["data"]]
            assert header == ["time", "angle"]
            assert all(b[0] - a[0] == pytest.approx(0.01, abs=1e-5) for a, b in pairwise(rows))
            assert abs(rows[-1][1] - rows[0][1]) == pytest.approx(2.5 * TURN, abs=30)
            assert batches[-1]["position_offset"] is None
        await bench.run("ANGLE_DEBUG_WRITE CHIP=tle5012b REG=8 VAL=0x804")
        assert "0x0804" in await bench.run("ANGLE_DEBUG_READ CHIP=tle5012b REG=8")

        before = (await bench.sim())["position"]
        await bench.run("ANGLE_CALIBRATE CHIP=a1333\nM400")
        assert (await bench.sim())["position"] == pytest.approx(before)
        await bench.run("SAVE_CONFIG")
        await until(
            lambda: (
                "calibrate" in (bench["configfile"] or {}).get("config", {}).get("angle a1333", {})
            )
        )
        await bench.state("ready")
        await bench.run("G28\nG1 X20 Y10 F6000\nM400")
        _, batches, end = await follow(bench, "angle/dump_angle", "a1333")
        await bench.run("G1 X75 Y15\nM400")
        await bench.wait(0.5)
        measured_mm = batches[-1]["position_offset"] + batches[-1]["data"][-1][1] / TURN * turn_mm
        assert measured_mm == pytest.approx(75 + 15, abs=0.03)  # CoreXY


@pytest.mark.parametrize("direction", [1, -1])
def test_calibration_undoes_an_off_centre_magnet(direction):
    def reading(turns):
        return (direction * turns + 0.3 + 0.01 * math.sin(math.tau * turns)) % 1 * TURN

    correct = Correction([reading(step / 200) for step in range(200)])
    for turns in (0.001, 0.2537, 0.7, 0.999):
        assert correct(round(reading(turns))) == pytest.approx(turns * TURN, abs=2)


def test_mistakes_in_sensor_sections_are_named(tmp_path):
    text = (
        "[angle a]\nsensor_type: a1333\ncs_pin: PK0\ncalibrate: 1, 2, 3\n"
        "[angle b]\nsensor_type: a1333\ncs_pin: PK1\nstepper: stepper_xx\n"
        "[load_cell]\nsensor_type: hx711\ndout_pin: PK2\nsclk_pin: PK3\ngain: B-8"
    )
    (table, motor, gain), _ = problems(tmp_path, text)
    assert "once round" in table
    assert motor.startswith('8: [angle b] there is no stepper "stepper_xx"')
    assert gain.startswith('13: [load_cell] gain is "B-8"')
