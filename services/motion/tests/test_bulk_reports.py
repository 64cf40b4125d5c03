"""Samples keep their true times, whatever the chip's oscillator and the wire do."""

import random
from itertools import pairwise

import pytest
from motion_bench import open_bench

from harness.waiting import until
from hotbed_motion.driver import CommandError
from hotbed_motion.machine.sensing.bulk import widen16
from hotbed_motion.machine.sensing.free_running import SampleClock


@pytest.mark.parametrize("nominal_hz", [10, 80, 3200])
@pytest.mark.parametrize("error", [-0.08, 0.003, 0.05])
def test_a_chip_that_is_off_its_rate_is_timed_to_half_a_sample(nominal_hz, error):
    clock, period_s, jitter = (
        SampleClock(nominal_hz),
        1 / nominal_hz / (1 + error),
        random.Random(1),
    )
    now, timed = 0.0, []
    while now < 12:
        now += jitter.uniform(0.1, 0.13)
        clock.note(count := int(now / period_s), 500 + now)
        timed += [clock.time_of(number) for number in range(len(timed), count)]
    assert all(a < b for a, b in pairwise(timed))
    assert timed[-1] == pytest.approx(500 + count * period_s, abs=period_s / 2)


def test_report_numbers_count_on_past_16_bits():
    assert [widen16(bits, 0x2FFFF) for bits in (0xFFFE, 0xFFFF, 2)] == [0x2FFFE, 0x2FFFF, 0x30002]


async def test_a_stream_outlasts_lost_reports_and_a_chip_that_stops(tmp_path):
    extra = "[adxl345]\ncs_pin: PK0\nrate: 400\n[resonance_tester]\naccel_chip: adxl345"
    async with open_bench(tmp_path, extra) as bench:
        batches = []
        await bench.driver.stream("adxl345/dump_adxl345", {"sensor": "adxl345"}, batches.append)
        await until(lambda: batches)
        await bench.sim("noise", corrupt=0.002, seed=1)
        await until(lambda: batches[-1]["errors"] >= batches[0]["errors"] + 30)
        await bench.sim("noise")
        await bench.wait(3)
        times = [row[0] for batch in batches for row in batch["data"]]
        lost = batches[-1]["errors"] - batches[0]["errors"]
        assert (times[-1] - times[0]) * 400 == pytest.approx(len(times) - 1 + lost, abs=2)

        await bench.run("ACCELEROMETER_DEBUG_WRITE REG=0x2d VAL=0")
        await until(lambda: any("!! [adxl345] sends no" in line for line in bench.console))
        batches.clear()
        await until(lambda: batches)
        assert bench.driver.state == "ready"

        await bench.print("G28\nSHAPER_CALIBRATE POINT=30,30,5 HZ_PER_SEC=0.1\n")
        await until(lambda: any("Testing frequency" in line for line in bench.console))
        await bench.driver.cancel()
        await bench.print_state("cancelled")
        assert not bench["configfile"]["save_config_pending"]
        assert "shaper_freq_x:0.000" not in await bench.run("SET_INPUT_SHAPER")

        await bench.sim("resonance", x_hz=1, y_hz=1)  # as good as loose
        with pytest.raises(CommandError, match="hardly felt"):
            await bench.run("G28\nSHAPER_CALIBRATE POINT=30,30,5 FREQ_START=40 FREQ_END=43")
