import asyncio

import pytest
from motion_bench import open_bench

from harness.waiting import until
from hotbed_motion.driver import CommandError


async def position(bench, axes="xyz"):
    await bench.run("M400")
    true = (await bench.sim())["position"]
    return [true[axis] for axis in axes]


def near(*values):
    return pytest.approx(values, abs=0.0126)


async def test_the_nozzle_goes_where_the_gcode_says(tmp_path):
    async with open_bench(tmp_path) as bench:
        await bench.run("G28\nG1 X100 Y50 Z5 F6000")
        assert await position(bench) == near(100, 50, 5)
        await bench.run("G91\ng1x-10y5\nG90\nG2 X110 Y55 I10 J0")
        assert await position(bench) == near(110, 55, 5)
        await bench.run("SET_GCODE_OFFSET Z=0.2 MOVE=1\nSET_GCODE_OFFSET Z_ADJUST=0.1\nG92 X0")
        assert await position(bench) == near(110, 55, 5.2)
        await bench.run("SAVE_GCODE_STATE\nG1 X5 Z1\nG91")
        assert await position(bench) == near(115, 55, 1.3)
        await bench.run("RESTORE_GCODE_STATE MOVE=1")
        assert await position(bench) == near(110, 55, 5.2)
        assert bench["gcode_move"]["absolute_coordinates"]
        await bench.run("G28 X\nG1 X1")
        assert await position(bench, "xy") == near(1, 55)


async def test_a_refused_move_says_why_and_changes_nothing(tmp_path):
    async with open_bench(tmp_path) as bench:
        with pytest.raises(CommandError, match="Must home"):
            await bench.run("G1 X10")
        await bench.run("G28\nG1 X10 Y10 Z5")
        for line, why in [("G1 X400", "out of range"), ("G1 E5", "temp"), ("G1 X-", "X")]:
            with pytest.raises(CommandError, match=why):
                await bench.run(f"{line}\nG1 Y99")
        assert await bench.run("FROBNICATE\nG1 X20") == '// Unknown command:"FROBNICATE"'
        assert await position(bench, "xyze") == near(20, 10, 5, 0)


async def test_motors_come_on_for_a_move_and_lose_home_when_off(tmp_path):
    async with open_bench(tmp_path) as bench:
        for _ in range(2):
            await bench.run("G28\nG1 X20 Z5\nM84\nG4 P500\nM400")
            motors = (await bench.sim())["motors"].values()
            assert not any(motor["enabled"] or motor["ignored_steps"] for motor in motors)
            assert bench["toolhead"]["homed_axes"] == ""


async def test_a_broken_endstop_fails_the_homing_and_no_axis_stays_homed(tmp_path):
    async with open_bench(tmp_path) as bench:
        await bench.run("G28 Y")
        for stuck, why in [(False, "No trigger on stepper_x"), (True, "still triggered")]:
            await bench.sim("set_input", name="stepper_x", active=stuck)
            with pytest.raises(CommandError, match=why):
                await bench.run("G28 X")
            assert bench["toolhead"]["homed_axes"] == ""
        assert (await bench.driver.call("query_endstops/status", {}))["x"] == "TRIGGERED"


async def test_motion_survives_rests_longer_than_the_boards_clock(tmp_path):
    async with open_bench(tmp_path) as bench:
        await bench.run("G28\nG1 X10 Z5 F6000\nG4 P70000\nG1 X20")
        await bench.wait(40)
        await bench.run("G1 X20.5 F1")
        assert await position(bench, "x") == near(20.5)


async def test_the_fan_changes_when_the_moves_before_it_end(tmp_path):
    async with open_bench(tmp_path) as bench:
        await bench.run("G28\nG1 X100 Z5 F6000\nM400")
        script = asyncio.create_task(bench.run("G1 X200 F600\nM106 S51\nG1 X210\nM400"))

        async def report_once_it_turns():
            return report if (report := await bench.sim())["fans"]["fan"] else None

        assert (await until(report_once_it_turns))["position"]["x"] > 199.5
        await script
        await bench.run(
            "\n".join(f"M106 S{n % 255}" for n in range(3000)) + "\nM106 S102\nG4 S3\nM400"
        )
        assert (await bench.sim())["fans"]["fan"] == pytest.approx(0.4, abs=0.01)


@pytest.mark.parametrize("kinematics", ["cartesian", "corexz", "hybrid_corexy", "hybrid_corexz"])
async def test_each_linear_kinematics_homes_and_moves(tmp_path, kinematics):
    async with open_bench(tmp_path, f"[printer]\nkinematics: {kinematics}") as bench:
        await bench.run("G28\nG1 X30 Y40 Z7 F6000")
        assert await position(bench) == pytest.approx([30, 40, 7], abs=0.03)


async def test_a_delta_homes_and_moves(tmp_path, shared):
    config = (shared / "motion/cases/delta.cfg").read_text().replace("/dev/ttyACM0", "@SERIAL@")
    async with open_bench(tmp_path, "[stepper_a]\nhoming_speed: 80", config=config) as bench:
        await bench.run("G28\nG1 Z100 F9000\nG1 X50 Y-30 Z20")
        assert await position(bench) == pytest.approx([50, -30, 20], abs=0.03)


async def test_boards_with_drifting_clocks_home_together_and_stay_in_step(tmp_path):
    extra = (
        "[mcu tool]\nserial: @SERIAL@-tool\n"
        "[stepper_x]\nendstop_pin: ^tool:PA3\n"
        "[stepper_y]\nstep_pin: tool:PA4\ndir_pin: tool:PA5\nenable_pin: !tool:PA6\n"
    )
    async with open_bench(tmp_path, extra) as bench:
        await bench.sim("drift", board="tool", ppm=200)
        await bench.run("G28\nG1 X10 Y50 Z5 F6000\nG4 S60\nM400")
        # Y stays put only while the two CoreXY motors keep time with each other.
        travel = asyncio.create_task(bench.run("G1 X300 F3000\nG1 X20\nM400"))
        while not travel.done():
            assert (await bench.sim())["position"]["y"] == pytest.approx(50, abs=0.1)
            await bench.wait(0.5)
        await travel
        assert await position(bench) == pytest.approx([20, 50, 5], abs=0.05)


async def test_an_oscillator_that_is_2_percent_off_is_only_remarked_on(tmp_path):
    async with open_bench(tmp_path) as bench:
        await bench.sim("drift", ppm=20_000)
        await bench.clock.sleep(60)
        assert bench.driver.state == "ready"
        assert sum("too fast" in line for line in bench.console) == 1
