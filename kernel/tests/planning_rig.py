"""A planner with four motors, and a board's view of the records that it makes."""

import math
import struct
from itertools import pairwise

from hotbed_kernel.planning.kinematics import delta_towers
from hotbed_kernel.planning.planner import Planner
from hotbed_kernel.planning.reports import Stop
from hotbed_kernel.planning.settings import (
    BoardSettings,
    Box,
    Delta,
    ExtruderLimits,
    Filament,
    Limits,
    Linear,
    StepperSettings,
)

QUEUE_STEP, SET_DIR, RESET_CLOCK = 21, -3, 130
WRAP = 1 << 32
LIMITS = Limits(300, 3000)
BOX = Box((-200, -200, -5), (200, 200, 200), max_z_velocity=20, max_z_accel=400)
EXTRUDER = ExtruderLimits(0.4, 1.75, 0.64, 60, 1500)
TOWERS = delta_towers(140, (210, 331, 90), (290, 290, 291))
DELTA = Delta(TOWERS, (280, 281, 279.5), 140, -5, max_z_velocity=150, max_z_accel=2000)
DRIVES = {
    "cartesian": (Linear(x=1), Linear(y=1), Linear(z=1)),
    "corexy": (Linear(1, 1, 0), Linear(1, -1, 0), Linear(z=1)),
    "corexz": (Linear(1, 0, 1), Linear(y=1), Linear(1, 0, -1)),
    "hybrid_corexy": (Linear(1, -1, 0), Linear(y=1), Linear(z=1)),
    "hybrid_corexz": (Linear(1, 0, -1), Linear(y=1), Linear(z=1)),
    "delta": TOWERS,
}


def integers(data):
    value = None
    for byte in data:
        bits = byte & 0x7F
        value = bits - 128 * (bits >= 96) if value is None else value * 128 + bits
        if byte < 0x80:
            yield value
            value = None


class Motor:
    """Steps as the firmware does: with a 32-bit clock, which is widened by the record's own."""

    def __init__(self):
        self.clock = self.sign = None
        self.position = 0
        self.runs = []

    def queue(self, record_clock, interval, count, add):
        assert 1 <= count <= 0xFFFF and -0x8000 <= add <= 0x7FFF
        assert (self.clock + interval - record_clock) % WRAP == 0
        assert not self.runs or record_clock > self.clock
        assert count == 1 or min(interval + add, interval + add * (count - 1)) > 0
        self.runs.append((record_clock, interval, count, add, self.sign))
        self.clock = record_clock + (count - 1) * interval + add * count * (count - 1) // 2
        self.position += count * self.sign

    def steps(self):
        """The clock and the direction of each step."""
        return [
            (first + k * interval + add * k * (k + 1) // 2, sign)
            for first, interval, count, add, sign in self.runs
            for k in range(count)
        ]


class Rig:
    def __init__(
        self, kind="cartesian", limits=LIMITS, step=0.05, frequency=64e6, offset=0, **options
    ):
        options.setdefault("history_s", math.inf)
        reach, drives = options.pop("machine", (DELTA if kind == "delta" else BOX, None))
        self.planner = Planner(limits, reach, **options)
        self.gcode = self.planner.gcode
        self.frequency, self.offset = frequency, offset
        self.planner.add_board(BoardSettings(QUEUE_STEP, SET_DIR, RESET_CLOCK, frequency, offset))
        self.planner.add_extruder(EXTRUDER)
        self.drives = [*(drives or DRIVES[kind]), Filament(0)]
        self.steppers = [
            self.planner.add_stepper(
                StepperSettings(0, oid, step / (10 if oid == 3 else 1), False, d)
            )
            for oid, d in enumerate(self.drives)
        ]
        self.motors = [Motor() for _ in self.drives]
        self.planner.set_position((0, 0, 0, 0), "xyz")

    def feed(self, text):
        data = text.encode() if isinstance(text, str) else text
        assert self.gcode.feed(data, final=True) == (Stop.END_OF_DATA, len(data), len(data))
        return self

    def generate(self, until):
        batch = self.planner.generate(until)
        records = list(struct.iter_unpack("<QBB22s", batch.records[0]))
        assert [clock for clock, *_ in records] == sorted(clock for clock, *_ in records)
        for clock, size, flags, data in records:
            command, oid, *arguments = integers(data[:size])
            assert flags == (command == QUEUE_STEP)
            motor = self.motors[oid]
            if command == QUEUE_STEP:
                motor.queue(clock, *arguments)
            elif command == SET_DIR:
                motor.sign = {0: -1, 1: 1}[arguments[0]]
            else:
                assert command == RESET_CLOCK
                [motor.clock] = arguments
        return batch

    def finish(self):
        self.planner.flush()
        self.generate(math.inf)
        assert not self.planner.has_steps
        return self

    def phases(self):
        self.planner.flush()
        return self.planner.phases(0, math.inf)

    def corners(self):
        """Where each move ends, in machine coordinates."""
        phases = self.phases()
        turns = [
            after.position
            for before, after in pairwise(phases)
            if after.direction != before.direction
        ]
        return [*turns, self.planner.position]

    def positions(self):
        return [motor.position for motor in self.motors]

    def time_of(self, clock):
        return (clock - self.offset) / self.frequency

    def clock_of(self, time):
        return round(self.offset + time * self.frequency)
