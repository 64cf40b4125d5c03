"""A print that was cut off goes on where it stopped. The simulators say where the nozzle went."""

import random
from unittest.mock import Mock

import pytest
from cut_bench import (
    FULL_STEP_MM,
    Verdict,
    begin_journal,
    judge,
    open_cuts,
    seeded_cut,
    sliced,
    survey,
)
from marlin_bench import driving, short_waits, simulated_marlin  # noqa: F401

from harness.waiting import until
from hotbed_motion._checkpoint import Checkpoint, Part, Place, Way
from hotbed_motion.driver import StateError
from hotbed_motion.drivers.klipper._spots import Area
from hotbed_motion.drivers.klipper._tracking import KlipperTracker
from hotbed_motion.drivers.klipper.driver import KlipperDriver
from hotbed_motion.node._recovery import Recoveries
from hotbed_motion.node.printing._checkpoints import CheckpointFiles, Subject
from hotbed_proto.contract import Empty
from hotbed_proto.farm import PrintEnding, PrintFact
from hotbed_proto.files import FileRef

MACROS = """
[gcode_macro NOTE]
variable_layer: 0
gcode:
[homing_override]
axes: xy
set_position_z: 0
gcode:
  G1 Z4 F600
  G28 X Y
"""


@pytest.mark.parametrize("seed", [5, 16])
async def test_a_seeded_cut_skips_nothing_and_keeps_clear_of_the_part(tmp_path, seed):
    verdict = await seeded_cut(tmp_path, seed)
    assert not verdict.faults(), verdict


async def test_a_resumed_print_has_the_state_that_the_file_and_a_person_gave_it(tmp_path):
    text, lines = sliced(is_relative=False, has_mesh=True, layers=4)
    text = text.replace("G28\n", "G28 X Y\nG28 Z\nEXCLUDE_OBJECT_DEFINE NAME=spare\n")
    text = text.replace(
        "M106", "SET_GCODE_VARIABLE MACRO=NOTE VARIABLE=layer VALUE=[7]\nM204 S900\nM106"
    )
    watched = {
        "bed_mesh": ("profile_name", "probed_matrix"),
        "exclude_object": ("objects", "excluded_objects"),
        "extruder": ("target",),
        "fan": ("speed",),
        "firmware_retraction": ("retract_length",),
        "gcode_macro NOTE": ("layer",),
        "gcode_move": ("speed_factor", "extrude_factor", "homing_origin", "absolute_extrude"),
        "heater_bed": ("target",),
        "toolhead": ("max_accel",),
    }
    async with open_cuts(tmp_path, MACROS) as cuts:
        bench = cuts.bench

        def state():
            return {(name, key): bench[name][key] for name, keys in watched.items() for key in keys}

        await bench.sim("bed", tilt_x=0.4)
        await cuts.print(text)
        await cuts.until(lambda: bench["print_stats"]["filament_used"] > 1)
        await bench.run(
            "M220 S110\nM221 S95\nM104 S205\nSET_GCODE_OFFSET X=0.1\nEXCLUDE_OBJECT NAME=spare\n"
            "SET_RETRACTION RETRACT_LENGTH=1.5"
        )
        await bench.wait(9)
        before, advance = state(), bench["extruder"]["pressure_advance"]
        await cuts.cut("crash")
        left_at = len(cuts.read_trace())
        report = await bench.sim()
        assert not any(motor["enabled"] for motor in report["motors"].values())
        assert await cuts.resume() == "holds"
        await cuts.until(lambda: not bench.driver._return._tracker.is_returning)
        assert state() == before and bench["extruder"]["pressure_advance"] == advance
        await cuts.until(lambda: bench["print_stats"]["state"] != "printing")
        assert bench.ends[-1].outcome == "completed" and cuts.store.latest is None
        judge(cuts, lines, left_at, verdict := Verdict(0, "move", "crash"))
        assert not verdict.faults(), verdict


async def test_z_is_not_trusted_in_a_hop_nor_once_someone_has_moved_it(tmp_path):
    def homing_upwards(config):
        old = "position_min: -2\nposition_endstop: 0\nposition_max: 350\nhoming_speed: 10"
        return config.replace(old, "position_endstop: 25\nposition_max: 25\nhoming_speed: 15")

    text, lines = sliced()
    async with open_cuts(tmp_path, edit=homing_upwards) as cuts:
        bench = cuts.bench
        await cuts.print(text)
        await cuts.until(lambda: bench["print_stats"]["filament_used"] > 6)
        await cuts.until(lambda: 0.05 < cuts.read_trace()[-1][2] % 0.3 < 0.25)
        await cuts.cut("power")
        left_at = len(cuts.read_trace())
        assert "Z was changing" in (await cuts.outlook()).refusals["holds"].why
        with pytest.raises(StateError, match="Z was changing"):
            await bench.driver.resume_print(cuts.file, Way("holds", cuts.part))
        await bench.sim("slip", name="stepper_z", mm=2)
        await cuts.resume(["home"])
        await cuts.prints_on(lines, left_at)
        judge(cuts, lines, left_at, verdict := Verdict(0, "hop", "power"))
        assert not verdict.faults(), verdict

        await cuts.cut("shutdown")
        await bench.run("G28 Z")
        assert set((await cuts.outlook()).refusals) == {"holds", "home", "probe"}


async def test_a_forced_resume_goes_on_too_high_and_never_too_low(tmp_path):
    text, _ = sliced()
    async with open_cuts(tmp_path) as cuts:
        bench = cuts.bench
        await cuts.print(text)
        await cuts.until(lambda: bench["print_stats"]["filament_used"] > 6)
        await cuts.until(lambda: 0.05 < cuts.read_trace()[-1][2] % 0.3 < 0.25)
        await cuts.cut("power")
        assert (await cuts.outlook()).refusals["holds"].can_be_forced
        low, high = cuts.store.latest.z_range
        with pytest.raises(StateError, match="towards the bed"):
            await bench.driver.resume_print(cuts.file, Way("home", cuts.part, is_forced=True))
        await bench.driver.resume_print(cuts.file, Way("holds", cuts.part, is_forced=True))
        await cuts.until(lambda: bench["print_stats"]["state"] != "printing")
        assert bench.ends[-1].outcome == "completed"
        await bench.run("M400")
        assert 0 < cuts.read_trace()[-1][2] - 10 <= high - low + FULL_STEP_MM


async def test_a_bug_in_the_tracker_costs_the_journal_and_not_the_print(tmp_path, monkeypatch):
    async with open_cuts(tmp_path) as cuts:
        bench = cuts.bench
        await cuts.print(sliced()[0])
        await cuts.until(lambda: bench["print_stats"]["filament_used"] > 6)
        assert cuts.store.latest
        monkeypatch.setattr(KlipperTracker, "_record", Mock(side_effect=KeyError))
        await cuts.until(lambda: cuts.store.latest is None)
        assert bench["print_stats"]["state"] == "printing"
        await cuts.until(lambda: bench["print_stats"]["state"] != "printing")
        assert bench.ends[-1].outcome == "completed"
        assert any("can't be resumed" in line for line in bench.console)


async def test_a_journal_that_stopped_early_is_refused_after_every_restart(tmp_path):
    place = Place(0, 0, (0, 0, 0), (0, 0, 0), 0, {}, True, "", {}, 0, (), (0, 0, 0), {}, {})
    file, store = FileRef("a", "", 9000, 0), CheckpointFiles(tmp_path)
    store.subject = Subject(PrintFact("one", file, 0), "", file.size)
    store.write(Checkpoint(place, 0, 100, (1, 1)))
    ended_later = PrintFact("one", file, 0, end=PrintEnding("interrupted", 600, file_position=5000))
    for left_open in (ended_later, None):
        store.close()
        store, prints = CheckpointFiles(tmp_path), Mock(last_id="one", left_open=left_open)
        driver = KlipperDriver(tmp_path / "printer.cfg", Mock(), Mock())
        recoveries = Recoveries(driver, store, prints, Mock(), tmp_path, Mock(), Mock())
        assert "stopped long before" in (await recoveries.offer(Empty())).offer.refusal


async def test_a_homing_script_that_would_home_z_is_stopped_and_the_offer_stands(tmp_path):
    async with open_cuts(tmp_path, "[homing_override]\ngcode:\n  G28 X Y\n  G28 Z") as cuts:
        bench = cuts.bench
        await cuts.print(sliced()[0])
        await cuts.until(lambda: bench["print_stats"]["filament_used"] > 4)
        await cuts.cut("shutdown")
        z = (await bench.sim())["position"]["z"]
        await cuts.resume(["holds"])
        await cuts.until(lambda: bench["print_stats"]["state"] == "error")
        assert "homes Z" in bench["print_stats"]["message"]
        assert (await bench.sim())["position"]["z"] > z + 1
        assert not bench["extruder"]["target"] and cuts.store.latest


ON_BELTS = "rotation_distance: 16\nposition_endstop: 90\narm_length: 250"
ON_PILLARS = f"{ON_BELTS}\narm_x_length: 140"
ON_SHOULDERS = (
    "gear_ratio: 50:1\nposition_endstop: 200\nupper_arm_length: 170\nlower_arm_length: 320"
)
HANGING = {  # the rest of [printer], and the options of each motor
    "delta": ("delta_radius: 120", dict.fromkeys("abc", ON_BELTS)),
    "rotary_delta": (
        "shoulder_radius: 35\nshoulder_height: 410",
        dict.fromkeys("abc", ON_SHOULDERS),
    ),
    "deltesian": (
        "",
        dict.fromkeys(("left", "right"), ON_PILLARS)
        | {"y": "rotation_distance: 16\nposition_endstop: 0\nposition_max: 120"},
    ),
}


@pytest.mark.parametrize("kind", HANGING)
async def test_a_delta_can_only_home_and_comes_back_from_above(tmp_path, kind):
    def as_delta(config):
        printer, motors = HANGING[kind]
        towers = "".join(
            f"[stepper_{name}]\nstep_pin: PD{n}\ndir_pin: PD{n + 1}\nenable_pin: !PD{n + 2}\n"
            f"endstop_pin: ^PD{n + 3}\nmicrosteps: 16\nhoming_speed: 80\n{options}\n"
            for (name, options), n in zip(motors.items(), (0, 4, 8), strict=True)
        )
        head = f"kinematics: {kind}\n{printer}\nmax_velocity: 300\nmax_accel: 3000\n"
        rest = config[config.index("[extruder]") : config.index("[probe]")]
        return f"{config[: config.index('kinematics')]}{head}{towers}{rest}"

    text, lines = sliced()
    async with open_cuts(tmp_path, edit=as_delta) as cuts:
        await cuts.print(text)
        await cuts.until(lambda: cuts.bench["print_stats"]["filament_used"] > 6)
        await cuts.cut("power")
        left_at = len(cuts.read_trace())
        assert set((await cuts.outlook()).refusals) == {"holds", "probe"}
        if kind == "rotary_delta":  # off centre, an arm hangs lower than one homing move lifts it
            await cuts.resume(["home"])
            await cuts.until(lambda: cuts.bench["print_stats"]["state"] == "error")
            assert "No trigger" in cuts.bench["print_stats"]["message"]
        await cuts.resume(["home"])
        await cuts.prints_on(lines, left_at)
        judge(cuts, lines, left_at, verdict := Verdict(0, "move", "power"))
        assert not verdict.faults(), verdict


def test_a_spot_to_probe_is_clear_of_the_part_its_gantry_and_the_purge_line():
    reach = (0, 0, 0), (300, 300, 300)
    low = Area(reach, (20, 0), None, Part(5, 1, ((100, 100), (200, 200)), [(2, 15)]))
    assert not low.refusal((280, 150)) and "purge" in low.refusal((25, 150))
    assert "away from the part" in low.refusal((260, 150))  # the nozzle is nearer than the probe
    tall = Area(reach, (0, 0), None, Part(80, 1, ((100, 100), (200, 200))))
    assert "gantry" in tall.refusal((280, 150)) and "must lie" in tall.refusal((400, 10))
    assert not 20 < tall.propose()[1] < 280
    assert Area(reach, (0, 0), None, Part(80, 1, ((140, 30), (160, 270)))).propose() is None


async def test_a_journal_that_is_cut_short_gives_the_entry_before_or_none(tmp_path):
    def checkpoint(start):
        place = Place(start, 0, (0, 0, 0), (0, 0, 0), 0, {}, True, "", {}, 0, (), (0, 0, 0), {}, {})
        return Checkpoint(place, 0, start, (1, 1), memory={"mesh": start // 3})

    dice = random.Random(0)
    for count in range(2, 12):
        store = CheckpointFiles(tmp_path)
        store.clear()
        store.subject = Subject(PrintFact(str(count), FileRef("a", "", 1, 0), 0), "", 1)
        for start in range(count):
            store.write(checkpoint(start))
            await store.written()
        assert CheckpointFiles(tmp_path).latest == checkpoint(count - 1)
        files = sorted((tmp_path / "recovery-v1").iterdir())
        assert len(files) <= 4
        victim = dice.choice(files)
        victim.write_bytes(
            (whole := victim.read_bytes())[: dice.randrange(len(whole.rstrip(b"\0")) - 1)]
        )
        if found := CheckpointFiles(tmp_path).latest:
            assert found.place.start >= count - 2 and found.z_doubt
        else:
            assert victim.name.startswith("memory")


async def test_marlin_goes_on_after_a_reset_and_repeats_but_never_skips(tmp_path):
    moves = [f"G1 X{20 + n % 2 * 10} Y{20 + n / 4:g} E{n + 1}" for n in range(90)]
    start = "M140 S30\nM104 S180\nG28\nM109 S180\nM900 K0.05\nM106 S99\nG92 E0\nG1 Z1.5 F1800\n"
    async with simulated_marlin(tmp_path, speed=20) as port:
        store = CheckpointFiles(tmp_path)
        async with driving(tmp_path, port, store=store) as bench:
            file = begin_journal(bench, store, start + "\n".join(moves))
            await bench.driver.start_print(file)
            await until(lambda: store.latest and store.latest.place.e > 10)
            await bench.sim("reset")
            await bench.state("shutdown")
            await bench.state("ready")
            accepted = [line for line in await bench.commands("G1 X") if line in moves]
            part = await survey(bench, store.latest, file)
            assert part.top == 1.5 and part.body[0] == (0, 0)
            assert set(bench.driver.ways_back(store.latest, part, None).refusals) == {
                "home",
                "probe",
            }
            logged = len(await bench.commands())
            await bench.driver.resume_print(file, Way("holds", part))
            await bench.print_state("complete")
            sent, report = (await bench.commands())[logged:], await bench.sim()
    again = [line for line in sent if line in moves]
    assert again == moves[-len(again) :] and 16 <= len(accepted) + len(again) - len(moves) <= 22
    assert sent.index("G28 X Y R0") < sent.index("M900 K0.05") < sent.index(again[0])
    assert report["position"]["z"] == pytest.approx(1.5, abs=FULL_STEP_MM) and report["fan"]
