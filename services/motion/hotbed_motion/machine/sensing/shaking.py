"""Runs a resonance test's moves on the toolhead."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import NamedTuple

from hotbed_kernel.planning.settings import Limits
from hotbed_kernel.resonance.sweep import Sweep, strokes
from hotbed_kernel.values import converter
from hotbed_motion.core.machine import Interrupted, Machine
from hotbed_motion.driver import CommandError
from hotbed_motion.machine.movement.toolhead import Toolhead

STROKES_AT_ONCE = 8
_NAMED = {"x": "1,0", "y": "0,1", "z": "0,0,1"}


class Direction(NamedTuple):
    name: str
    unit: tuple[float, ...]

    @classmethod
    def parse(cls, text: str) -> "Direction":
        text = text.lower()
        try:
            parts = converter(tuple[float, ...])(_NAMED.get(text, text))
        except ValueError:
            parts = ()
        if len(parts) not in (2, 3) or not 0 < (length := math.hypot(*parts)) < math.inf:
            raise CommandError("AXIS must be X, Y, Z or a direction such as 1,-1")
        unit = tuple(part / length for part in (*parts, 0.0)[:3])
        return cls(text if text in _NAMED else "axis=" + ",".join(f"{u:.3f}" for u in unit), unit)

    @property
    def axes(self) -> str:
        return "".join(axis for axis, share in zip("xyz", self.unit, strict=True) if share)


def check_z_limits(toolhead: Toolhead, direction: Direction, sweep: Sweep) -> None:
    """The planner would keep to them, and so shake at other frequencies than those asked for."""
    for option, needed in (("max_z_velocity", sweep.top_speed), ("max_z_accel", sweep.top_accel)):
        needed *= abs(direction.unit[2])
        if needed > toolhead.section.settings.get(option, math.inf):
            raise CommandError(
                f"This test needs {option} of {math.ceil(needed)}: raise it, or lower ACCEL_PER_HZ"
            )


@contextmanager
def unshaped(machine: Machine) -> Iterator[None]:
    queue = machine.part(Toolhead).queue
    with queue.planning():
        queue.planner._switch_shaping(is_on=False)
    try:
        yield
    finally:
        if machine.shutdown_reason is None:
            with queue.planning():
                queue.planner._switch_shaping(is_on=True)


async def shake(toolhead: Toolhead, direction: Direction, sweep: Sweep) -> None:
    """Around where the toolhead is. Returns once the last move is planned."""
    machine, queue, planner = toolhead.machine, toolhead.queue, toolhead.planner
    usual, (x, y, z, e), (dx, dy, dz) = planner.limits, planner.position, direction.unit
    remaining, announced_hz = strokes(sweep), 0
    while batch := list(islice(remaining, STROKES_AT_ONCE)):
        if machine.gcode.interrupting:
            raise Interrupted("The resonance test was interrupted by a cancel")
        with queue.planning(), toolhead.kinematics._xy_unlimited():
            try:
                for offset, speed, accel, _ in batch:
                    planner.limits = Limits(speed, accel, 0.0, usual.square_corner_velocity)
                    planner.move((x + offset * dx, y + offset * dy, z + offset * dz, e), speed)
            finally:
                planner.limits = usual
        if (hz := int(batch[-1].hz)) > announced_hz:
            announced_hz = hz
            machine.gcode.respond(f"Testing frequency {hz} Hz")
        await queue.room()
