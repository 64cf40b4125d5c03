"""[pwm_tool] follows the moves exactly, and is never left on."""

import pytest
from cut_bench import open_cuts, sliced
from motion_bench import open_bench

LASER = """
[pwm_tool laser]
pin: PD0
cycle_time: 0.001
maximum_mcu_duration: 0.5
scale: 200
"""
LONG_CUT = "G28\nSET_PIN PIN=laser VALUE=100\n" + "G1 X20 F1200\nG1 X0\n" * 50


async def power(bench):
    return (await bench.sim())["outputs"]["pwm_tool laser"]


async def test_a_thousand_changes_a_second_each_come_at_their_place_and_slow_nothing(tmp_path):
    pixels = (f"SET_PIN PIN=laser VALUE={n / 10}\nG1 X{(n + 1) / 10}\n" for n in range(2000))
    async with open_bench(tmp_path, LASER) as bench:
        await bench.run("G28\nG1 X0 F6000\nM400")
        await bench.sim("mark")
        await bench.print("".join(pixels) + "SET_PIN PIN=laser VALUE=0\n")
        looks = []
        while bench["print_stats"]["state"] == "printing":
            report = await bench.sim()
            looks.append((report["position"]["x"], report["outputs"]["pwm_tool laser"] * 200))
            await bench.wait(0.07)
        await bench.print_state("complete")
        lags = [x - value for x, value in looks if 0 < x < 199.9]
        assert len(lags) > 10 and min(lags) > -0.03 and max(lags) < 0.13  # a pixel, and two steps
        assert (await bench.sim())["moving_s"] == pytest.approx(200 / 100 + 100 / 5000, abs=0.02)


async def test_it_is_off_in_a_pause_and_after_a_cancel_a_failure_or_a_restart(tmp_path):
    async with open_bench(tmp_path, LASER.replace("maximum_mcu_duration: 0.5", "")) as bench:
        await bench.print(LONG_CUT)
        while not await power(bench):
            await bench.wait(1)
        for script, wanted in (("PAUSE", 0), ("RESUME", 0.5), ("CANCEL_PRINT", 0)):
            await bench.run(f"{script}\nM400")
            await bench.wait(0.6)
            assert await power(bench) == wanted, script
        await bench.print("SET_PIN PIN=laser VALUE=100\nG1 X10\nG1 X9999\n")
        await bench.print_state("error")
        await bench.wait(2)
        assert await power(bench) == 0
        await bench.run("M84\nSET_PIN PIN=laser VALUE=100")
        await bench.wait(2)
        assert await power(bench) == 0.5
        bench.config.write_text("[mistake]")  # so that no new session turns it off
        await bench.driver.restart(firmware=False)
        await bench.state("error")
        report = await bench.sim()
        assert report["outputs"]["pwm_tool laser"] == 0 and not report["shutdown"]


async def test_a_flood_of_changes_with_no_move_between_them_is_one_change(tmp_path):
    async with open_bench(tmp_path, LASER) as bench:
        await bench.run("".join(f"SET_PIN PIN=laser VALUE={n % 7}\n" for n in range(3000)))
        await bench.wait(3)
        assert bench.driver.state == "ready"
        assert await power(bench) == pytest.approx(2999 % 7 / 200)


async def test_the_board_ends_it_when_the_host_dies_and_the_print_is_not_resumed(tmp_path):
    text = sliced()[0].replace("M106 S128", "SET_PIN PIN=laser VALUE=100")
    async with open_cuts(tmp_path, LASER) as cuts:
        await cuts.print(text)
        await cuts.until(lambda: cuts.bench["print_stats"]["filament_used"] > 5)
        assert await power(cuts.bench) == 0.5
        await cuts.die()
        await cuts.bench.wait(1.5)
        assert await power(cuts.bench) == 0
        await cuts.boot()
        refusals = (await cuts.outlook()).refusals
        assert len(refusals) == 3 and all("laser" in each.why for each in refusals.values())
