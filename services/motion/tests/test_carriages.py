"""Several carriages on one axis, and extra axes. The twin run compares them with Klipper."""

import random
import re
from contextlib import suppress
from pathlib import Path

import pytest
from cut_bench import Verdict, judge, open_cuts, sliced
from motion_bench import open_bench, problems

from hotbed_motion.driver import CommandError
from hotbed_motion.machine.kinematics._kinds._belts import read_belt
from hotbed_motion.rehearsal.messages import Setup
from hotbed_motion.rehearsal.run import Run

PRINTERS = Path(__file__).parents[3] / "tests/twin/printers"
CARTESIAN, GENERIC = (
    (PRINTERS / f"{name}.cfg").read_text().replace("@FOLDER@", "/nowhere")
    for name in ("cartesian", "generic")
)
MOTOR = "step_pin: PK0\ndir_pin: PK1\nmicrosteps: 16\nrotation_distance: 40\n"
RAIL = "endstop_pin: ^PK3\nposition_endstop: 230\nposition_max: 230\nhoming_speed: 100\n"
DUAL = f"[dual_carriage]\naxis: x\nsafe_distance: 40\nposition_min: 20\n{MOTOR}{RAIL}"
NAMED = f"[dual_carriage u]\n{RAIL}"
TURNTABLE = f"[manual_stepper table]\n{MOTOR}position_min: 0\nposition_max: 90\n"
UNSHAPED = "[input_shaper]\nshaper_freq_x: 0\nshaper_freq_y: 0\n"
STEP_MM = 0.0125


def any_command(chance):
    carriage, name = chance.randrange(2), chance.randrange(3)
    mode = chance.choice(["PRIMARY", "PRIMARY", "COPY", "MIRROR", "INACTIVE"])
    choices = {
        f"G1 X{chance.randrange(-40, 270, 10)} Y{chance.randrange(9)} F12000": 12,
        f"SET_DUAL_CARRIAGE CARRIAGE={carriage} MODE={mode}": 6,
        f"SAVE_DUAL_CARRIAGE_STATE NAME={name}": 1,
        f"RESTORE_DUAL_CARRIAGE_STATE NAME={name} MOVE={carriage} MOVE_SPEED=200": 3,
    }
    return chance.choices(list(choices), list(choices.values()))[0]


async def test_no_run_of_commands_brings_the_carriages_too_close(tmp_path):
    chance, printer = random.Random(19), CARTESIAN.replace("cartesian", "hybrid_corexy")
    async with open_bench(tmp_path, DUAL, config=printer) as bench:
        await bench.run("SAVE_DUAL_CARRIAGE_STATE NAME=0\nG28")  # that state has both at 0
        for _ in range(250):
            with suppress(CommandError):
                await bench.run(any_command(chance))
        for carriage, title, high in ((0, "stepper_x", 200), (1, "dual_carriage", 230)):
            await bench.run(f"SET_DUAL_CARRIAGE CARRIAGE={carriage}\nM400\nG4 P200\nM400")
            report, believed = await bench.sim(), bench["toolhead"]["position"][0]
            assert report["carriages"][title] == pytest.approx(believed, abs=4 * STEP_MM)
            assert high - 210 <= believed <= high
        # The limit was reached, on a grid of 10 mm. The simulator may look a little late.
        assert 40 - 4 * STEP_MM <= report["carriages_closest"] < 45


async def test_a_pause_may_use_the_other_carriage_and_a_rehearsal_knows_both(tmp_path):
    job = "G1 X100 F9000\nSET_DUAL_CARRIAGE CARRIAGE=1 MODE=MIRROR\nPAUSE\nG1 X110 A20\nM400\n"
    async with open_bench(
        tmp_path, DUAL + TURNTABLE.replace("PK", "PJ"), config=CARTESIAN
    ) as bench:

        async def findings(text):
            status = {name: bench[name] for name in bench.driver.objects()}
            setup = Setup(str(bench.file(text).path), str(bench.config), status, True)
            return [each.message for each in (await Run(setup).rehearse()).findings]

        await bench.run("G28\nMANUAL_STEPPER STEPPER=table GCODE_AXIS=A")
        assert await findings(job.replace("PAUSE", "")) == []
        assert "X goes from 0 to 190" in (await findings("G1 X195\n"))[0]
        assert "A goes from 0 to 90" in (await findings("G1 A95\n"))[0]
        await bench.run("SET_DUAL_CARRIAGE CARRIAGE=1")
        assert await findings("G1 X220\n") == []

        await bench.run("SET_DUAL_CARRIAGE CARRIAGE=0")
        await bench.print(job)
        await bench.print_state("paused")
        await bench.run("SAVE_DUAL_CARRIAGE_STATE\nSET_DUAL_CARRIAGE CARRIAGE=1\nG1 X150")
        await bench.run("RESTORE_DUAL_CARRIAGE_STATE\nRESUME")
        await bench.print_state("complete")
        report = await bench.sim()
        assert report["motors"]["manual_stepper table"]["net_steps"] == 20 / STEP_MM
        places = [report["carriages"][title] for title in ("stepper_x", "dual_carriage")]
        assert places == pytest.approx([110, 220], abs=2 * STEP_MM)


@pytest.mark.parametrize(
    ("extra", "first_line", "reason"),
    [
        (f"{DUAL}[printer]\nkinematics: cartesian\n{UNSHAPED}", "", "several carriages"),
        (TURNTABLE, "MANUAL_STEPPER STEPPER=table GCODE_AXIS=A\n", "the axis A"),
    ],
    ids=["carriages", "axis"],
)
async def test_a_print_that_was_cut_off_is_not_resumed_blindly(tmp_path, extra, first_line, reason):
    async with open_cuts(tmp_path, extra) as cuts:
        await cuts.print(first_line + sliced(layers=2)[0])
        await cuts.until(lambda: cuts.store.latest and not cuts.store.latest.is_before_first_line)
        await cuts.cut("crash")
        refusals = (await cuts.outlook()).refusals
        assert reason in refusals["holds"].why and len(refusals) == 3
        assert not any(each.can_be_forced for each in refusals.values())


def as_generic(corexy):
    """The same machine, with each [stepper_…] split into a carriage and its motor."""
    belts = {"x": "x+y", "y": "x-y", "z": "z"}

    def split(section):
        axis, options = section[1], section[2].splitlines()
        rail = [line for line in options if line.startswith(("endstop", "position", "homing"))]
        motor = [f"carriages: {belts[axis]}", *(line for line in options if line not in rail)]
        return "\n".join([f"[carriage {axis}]", *rail, f"[stepper {axis}]", *motor, ""])

    generic = corexy.replace("kinematics: corexy", "kinematics: generic_cartesian")
    return re.sub(r"\[stepper_(.)\]\n((?:.+\n)+)", split, generic)


async def test_generic_cartesian_with_single_carriages_resumes_after_a_power_cut(tmp_path):
    text, lines = sliced(layers=3)
    async with open_cuts(tmp_path, edit=as_generic) as cuts:
        await cuts.print(text)
        await cuts.until(lambda: cuts.store.latest and not cuts.store.latest.is_before_first_line)
        await cuts.cut("power")
        left_at = len(cuts.read_trace())
        assert await cuts.resume(["probe"]) == "probe"
        await cuts.prints_on(lines, left_at)
        judge(cuts, lines, left_at, verdict := Verdict(0, "generic", "power"))
        assert not verdict.faults(), verdict


@pytest.mark.parametrize(
    ("printer", "extra", "cause"),
    [
        (CARTESIAN, f"{DUAL}[printer]\nkinematics: corexy", "needs one of these kinematics"),
        (CARTESIAN, DUAL.replace("axis: x", "axis: z"), 'needs "axis", which is x or y'),
        (CARTESIAN, f"{DUAL}[input_shaper]\nshaper_freq_y: 40", "each carriage has its own shaper"),
        (CARTESIAN, f"[carriage x]\n{RAIL}", 'needs "kinematics: generic_cartesian"'),
        (CARTESIAN, "[input_shaper]\nshaper_type: zv(3)", "zv takes no parameters"),
        (GENERIC, "[stepper b]\ncarriages: x+gantry", "independently"),
        (GENERIC, "[stepper b]\ncarriages: x+gantrie", 'names "gantrie"'),
        (GENERIC, "[stepper b]\nendstop_pin: PK9", "belongs in its carriage"),
        (GENERIC, "[carriage z]\naxis: x", "a second one is a [dual_carriage NAME]"),
        (GENERIC, f"{NAMED}primary_carriage: x", 'is in the "carriages" of no'),
        (GENERIC, f"{NAMED}primary_carriage: u", "has one itself"),
        (GENERIC, f"{NAMED}primary_carriage: z", "only X and Y"),
        (GENERIC, NAMED, '"axis" is missing'),
        (
            GENERIC,
            f"[mcu b]\nserial: b\n[stepper c]\ncarriages: z\n{MOTOR.replace('PK', 'b:PK')}",
            "boards",
        ),
    ],
    ids=lambda value: value[-24:] if "\n" not in value else "",
)
def test_a_mistake_in_the_carriages_gives_one_error_that_names_it(tmp_path, printer, extra, cause):
    (error,), _ = problems(tmp_path, extra, config=printer)
    assert cause in error


def test_a_belt_is_read_as_it_was_written_or_else_refused():
    chance, axes = random.Random(19), {"x": 0, "u": 0, "y_1": 1, "z": 2}
    for _ in range(300):
        names = chance.sample([chance.choice("xu"), "y_1", "z"], chance.randint(1, 3))
        weights = {
            name: chance.choice([1, -1, round(chance.uniform(-3, 3), 3) or 1]) for name in names
        }
        terms = (
            f"{w:+}*{name}".replace("+1*", "+").replace("-1*", "-") for name, w in weights.items()
        )
        text = chance.choice(["", " "]).join(terms)
        assert read_belt(text.removeprefix(chance.choice("+ ")), axes) == weights
        at = chance.randrange(len(text))
        with pytest.raises(ValueError, match=r"names|sum"):
            read_belt(text[:at] + chance.choice(["++", "**", "?", "+x-u+"]) + text[at:], axes)
