"""Throws damaged G-code and frames at the compiled kernel: python kernel_fuzzing.py SEED ROUNDS

test_sanitized.py runs it under the address sanitizer. Only the documented errors may come out.
"""

import sys
from contextlib import suppress
from functools import partial
from random import Random

from planning_rig import DRIVES, Rig
from test_planning_joints import MACHINES, rig_at

from hotbed_kernel.mcu.frames import Framer
from hotbed_kernel.mcu.link import Link
from hotbed_kernel.planning import _gcode_axes, interpreter
from hotbed_kernel.planning._envelopes import AxisLimits
from hotbed_kernel.planning.errors import MoveError, StepRateError
from hotbed_kernel.planning.reports import Stop
from hotbed_kernel.planning.settings import Mesh, Shaper, Skew, StepperSettings
from hotbed_kernel.planning.shapers import MAX_DAMPING

COMMANDS = [*sorted(interpreter.BUILT_INS), *["G1"] * 25, "G2", "G3", "N5 G0", "M117", ";", ""]
ODD_NUMBERS = [
    "nan",
    "inf",
    "1e308",
    "0",
    "-0",
    ".",
    "-",
    ".000000001",
    "999999999",
    "-999999999",
    "1e-9",
    "1..2",
]
JUNK = [b"\0", b"\r", b"\n", b"(", b"*", b";", b"\xef\xbb", b"\xff", b"G", b"9" * 40]
MAX_SECONDS = 300  # of motion in a round: a damaged feed rate can ask for a day


def damaged(random, data):
    data = bytearray(data)
    for _ in range(random.choice([0, 1, 8])):
        at = random.randrange(len(data) + 1)
        data[at : at + random.randrange(4)] = random.choice([*JUNK, random.randbytes(3)])
    return bytes(data[: random.choice([None, random.randrange(len(data) + 1)])])


def random_line(random, extra_letters=""):
    words = [random.choice(COMMANDS)]
    for letter in random.sample("XXYYZEFIJKSPT" + extra_letters, random.randrange(6)):
        usual = random.uniform(500, 30000) if letter in "FPST" else random.uniform(-1, 1)
        scale = random.choice([1e-6, 0.1, 1, 30]) if letter in "XYIJ" else 1
        odd = random.random() < 0.03
        words.append(letter + (random.choice(ODD_NUMBERS) if odd else f"{usual * scale:.7f}"))
    return " ".join(words)


def meddle(random, rig):
    """What a macro or a client might do between two lines."""
    planner, stepper = rig.planner, random.choice(rig.steppers)
    shaper = Shaper(random.choice(list(MAX_DAMPING)), random.uniform(3, 200))
    mesh = Mesh(
        [[random.uniform(-1, 1) for _ in range(3)] for _ in range(2)], (-9, -9), (9, 9), 1, 3
    )
    smoothing = random.choice(
        [(0, 0.04), (0.04, 0), (0.001, 1e-9), (0.04, 0.04), (1, 0.04), (1, 0.2)]
    )
    random.choice(
        [
            lambda: planner.set_shapers(shaper, random.choice([None, shaper])),
            lambda: planner.set_pressure_advance(rig.steppers[3], *smoothing),
            lambda: planner.set_mesh(random.choice([None, mesh])),
            lambda: planner.set_skew(Skew(0.01, 0.02)),
            lambda: planner.dwell(random.choice([0, 0.001, 40])),
            lambda: planner.move_alone([stepper], random.uniform(-5, 5), 20, 500),
            lambda: planner.set_clock(0, random.uniform(-1e5, 1e5), rig.frequency),
            lambda: setattr(planner, "excluding", random.random() < 0.3),
            lambda: stepper.steps_at(rig.clock_of(random.uniform(0, planner.planned_time))),
            lambda: planner.motion_at(random.uniform(-1, planner.planned_time + 1)),
            lambda: (planner.abort(), stepper.resync(random.randrange(1000))),
            planner.mark,
        ]
    )()


def plain_rig(random):
    return Rig(random.choice(list(DRIVES)), step=random.choice([0.005, 0.1]), history_s=0.5)


def jointed_rig(random):
    machine, _ = MACHINES[random.choice(list(MACHINES))]
    return rig_at(*machine)


def rig_with_extras(random):
    """It has limits for each axis, and two motors that G-code moves as A and B."""
    rig, limits = plain_rig(random), AxisLimits()
    limits.velocities = [random.uniform(20, 500) for _ in "xyz"]
    limits.accels = [random.uniform(100, 9000) for _ in "xyz"]
    limits.is_corexy, limits.is_scaled = random.random() < 0.5, random.random() < 0.5
    limits.attach(rig.planner._toolhead)
    for oid, letter in enumerate("AB", len(rig.steppers)):
        stepper = rig.planner.add_stepper(StepperSettings(0, oid, 0.01, False, None))
        axis = _gcode_axes.AxisSettings(letter, -5, 5, 50, 1000, random.choice([0, 100]), 1)
        _gcode_axes.add_axis(rig.planner, stepper, axis, 0)
        rig.steppers.append(stepper)
    return rig


def fuzz_gcode(random, make_rig):
    """Returns how many steps came of it."""
    rig = make_rig(random)
    planner, offset, stop = rig.planner, 0, None
    planner._blending_tolerance = random.choice([0, 0, 1e-6, 0.05, 1])
    lines = [random_line(random, "".join(planner._extra_axes) * 2) for _ in range(60)]
    data = damaged(random, "\n".join(lines).encode())
    while stop is not Stop.END_OF_DATA:
        try:
            stop, _, offset = rig.gcode.feed(data, offset, planner.planned_time + 0.2, True)
        except MoveError as error:
            assert offset <= error.offset < error.end <= len(data)
            offset = error.end
        if stop is Stop.END_OF_DATA or random.random() < 0.5:
            if planner.flush() > MAX_SECONDS:
                break
            meddle(random, rig)
        until = min(planner.ready_time + random.uniform(-1, 1), MAX_SECONDS)
        Framer().pack(planner.generate(until).records[0])
    return sum(stepper.total_steps for stepper in rig.steppers)


def fuzz_joints(random):
    """A turntable can't follow a move that all but meets its centre, and that ends the round."""
    try:
        return fuzz_gcode(random, jointed_rig)
    except StepRateError:
        return 0


def fuzz_frames(random):
    """Returns how many bytes of events came of it."""
    link, framer, events = Link(), Framer(), 0
    for now in range(1, 30):
        link.send(1, random.randbytes(random.randrange(1, 59)))
        link.transmit(now)
        blocks = [framer.frame(random.randbytes(random.randrange(60))) for _ in range(3)]
        link.receive(damaged(random, b"".join(blocks)), now + 0.01)
        events += len(link.take_events())
        with suppress(ValueError):
            framer.pack(damaged(random, random.randbytes(8) + b"\x16" * 56))
    return events


if __name__ == "__main__":
    seed, rounds = map(int, sys.argv[1:])
    seeds = range(seed, seed + rounds)
    print(interpreter.__file__)
    fuzzers = {
        partial(fuzz_gcode, make_rig=plain_rig): seeds,
        partial(fuzz_gcode, make_rig=rig_with_extras): seeds[::3],
        fuzz_joints: seeds[::3],
        fuzz_frames: seeds,
    }
    print(*(sum(fuzz(Random(n)) for n in share) for fuzz, share in fuzzers.items()))
