"""[path_blending] on the simulator. kernel/tests/test_planning_blending.py has the geometry."""

import math
from pathlib import Path

import pytest
from cut_bench import Verdict, judge, open_cuts, sliced
from motion_bench import open_bench, problems

from hotbed_motion.driver import CommandError
from hotbed_motion.machine.movement.toolhead import Toolhead

PRINTERS = Path(__file__).parents[3] / "tests/twin/printers"
SECTION = "[path_blending]\n"
OVERRIDE = "[homing_override]\ngcode:\n  G28\n  G1 X50 Y50 Z5 F6000\n  G1 X70\n  G1 Y70\n  G1 X50\n"
SQUARE = "G1 Y50\nG1 X70\nG1 Y70\nG1 X50\nM400"


def printer(name):
    return (PRINTERS / f"{name}.cfg").read_text().replace("@FOLDER@", "/nowhere")


async def test_the_tolerance_can_be_changed_and_homing_never_blends(tmp_path):
    async with open_bench(tmp_path, SECTION + OVERRIDE) as bench:
        planner = bench.driver._session.machine.part(Toolhead).planner

        async def misses_the_corner_by(script):
            start = planner.planned_time
            await bench.run(script)
            times = [phase.time + phase.duration / 2 for phase in planner.phases(start, math.inf)]
            times += [phase.time for phase in planner.phases(start, math.inf)]
            return min(math.dist(planner.motion_at(time)[0][:2], (70, 70)) for time in times)

        assert await misses_the_corner_by("G28\nM400") == pytest.approx(0, abs=1e-9)
        assert await misses_the_corner_by(SQUARE) == pytest.approx(0.05)
        await bench.run("SET_PATH_BLENDING TOLERANCE=0.2")
        assert await misses_the_corner_by(SQUARE) == pytest.approx(0.2)
        for value in "-1", "2", "nan", "wide":
            with pytest.raises(CommandError, match="TOLERANCE"):
                await bench.run(f"SET_PATH_BLENDING TOLERANCE={value}")
        await bench.run("SET_PATH_BLENDING")
        assert "tolerance: 0.2" in bench.console[-1]
        assert bench["path_blending"] == {"tolerance": 0.2}
        await bench.run("SET_PATH_BLENDING TOLERANCE=0")
        assert await misses_the_corner_by(SQUARE) == pytest.approx(0, abs=1e-9)


async def test_a_blended_print_pauses_and_resumes_after_a_power_cut(tmp_path):
    text, lines = sliced(layers=3, pieces=30)
    async with open_cuts(tmp_path, SECTION) as cuts:
        bench = cuts.bench
        await cuts.print(f"SET_PATH_BLENDING TOLERANCE=0.03\n{text}")
        await cuts.until(lambda: bench["print_stats"]["filament_used"] > 0.5)
        await bench.driver.pause()
        await bench.run("M400")
        await bench.driver.resume()
        await bench.wait(4)
        await cuts.cut("power")
        left_at = len(cuts.read_trace())
        await cuts.resume(["probe"])
        await cuts.prints_on(lines, left_at)
        assert bench["path_blending"] == {"tolerance": 0.03}
        judge(cuts, lines, left_at, verdict := Verdict(0, "blended", "power"))
        assert not verdict.faults(), verdict


async def test_a_mirrored_carriage_keeps_in_step_through_rounded_corners(tmp_path):
    dual = "[dual_carriage]\naxis: x\nsafe_distance: 40\nposition_min: 20\nposition_max: 230\n"
    dual += "step_pin: PK0\ndir_pin: PK1\nmicrosteps: 16\nrotation_distance: 40\n"
    dual += "endstop_pin: ^PK3\nposition_endstop: 230\nhoming_speed: 100\n"
    async with open_bench(tmp_path, SECTION + dual, config=printer("cartesian")) as bench:
        await bench.run("G28\nSET_DUAL_CARRIAGE CARRIAGE=1 MODE=MIRROR\nG1 X50 Y70 F9000")
        await bench.run(f"{SQUARE}\nG4 P200\nM400")
        carriages = (await bench.sim())["carriages"]
        assert carriages["stepper_x"] == pytest.approx(50, abs=0.05)
        assert carriages["dual_carriage"] == pytest.approx(180, abs=0.05)


async def test_a_polar_printer_keeps_its_corners_and_says_so(tmp_path):
    async with open_bench(tmp_path, SECTION, config=printer("polar")) as bench:
        assert "keeps its corners" in str(bench["configfile"]["warnings"])
        await bench.run("G28\nG1 X50 Y0 Z20 F3000\nM400")
        planner = bench.driver._session.machine.part(Toolhead).planner
        start = planner.planned_time
        await bench.run("G1 Y20\nG1 X49.99\nG1 Y30\nG1 X30\nM400")
        passed = {phase.position[:2] for phase in planner.phases(start, math.inf)}
        assert passed >= {(50, 20), (49.99, 20), (49.99, 30)}


def test_a_tolerance_out_of_range_is_an_error_in_the_config(tmp_path):
    assert "tolerance" in str(problems(tmp_path, f"{SECTION}tolerance: 5\n"))
