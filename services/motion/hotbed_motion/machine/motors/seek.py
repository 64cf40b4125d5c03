"""A move that ends when endstops trigger: the one step that homing and probing share."""

import asyncio
import math
from dataclasses import dataclass

from hotbed_kernel.planning.settings import Position
from hotbed_kernel.planning.stepper import Stepper
from hotbed_motion.board.errors import HomingTimeoutError
from hotbed_motion.driver import CommandError
from hotbed_motion.machine.motors.queue import StepQueue
from hotbed_motion.machine.motors.rail import Switch

ARMING_LEAD_S = 0.001  # so that an endstop that is already triggered stops the first step
SLOWEST_POLL_S = 0.001


@dataclass
class Contact:
    """Each motor's position in mm: where it set off, met its endstop, and came to rest."""

    start: dict[Stepper, float]
    trigger: dict[Stepper, float]
    rest: dict[Stepper, float]
    missed: list[Switch]  # those that never triggered

    def stood_still(self, switch: Switch) -> bool:
        return all(self.start[m.stepper] == self.trigger[m.stepper] for m in switch.motors)


async def seek(
    queue: StepQueue, switches: list[Switch], target: Position, speed: float, triggered: bool = True
) -> Contact:
    """Head for `target`. The toolhead's position is then where the motors came to rest."""
    planner = queue.planner
    await queue.wait_for_moves()
    motors = [motor for switch in switches for motor in switch.motors]
    start = {motor.stepper: motor.stepper.position for motor in motors}
    polls = [_poll_time(switch, planner.position, target, speed) for switch in switches]
    start_time = queue.settle()
    with queue.planning():
        planner.hold_until(start_time + ARMING_LEAD_S)
        planner.move(target, speed)
        end_time = planner.settle()
        armed = [
            switch.endstop.arm(
                [m.output for m in switch.motors], start_time, poll, triggered=triggered
            )
            for switch, poll in zip(switches, polls, strict=True)
        ]
    results = await asyncio.gather(*(each.wait(end_time) for each in armed), return_exceptions=True)

    queue.abort()
    at_trigger, missed = {}, []
    for switch, time in zip(switches, results, strict=True):
        if time is None:
            missed.append(switch)
        for motor in switch.motors:
            stepper, output = motor.stepper, motor.output
            if isinstance(time, float):
                at_trigger[stepper] = stepper.position_of(
                    stepper.steps_at(output.board.mapping.clock_at(time))
                )
            output.reset_clock()
            stepper.resync(await output.position())
    rest = {stepper: stepper.position for stepper in start}
    with queue.planning():
        # without floating-point noise
        x, y, z = (round(value, 9) for value in planner.locate(rest))
        planner.set_position((x, y, z, target[3]))
    for result in results:
        if isinstance(result, BaseException):
            raise CommandError(str(result)) if isinstance(result, HomingTimeoutError) else result
    return Contact(start, rest | at_trigger, rest, missed)


def _poll_time(switch: Switch, start: Position, target: Position, speed: float) -> float:
    """Look once for each step of the fastest motor."""
    steps = max(
        abs(m.position_at(target) - m.position_at(start)) / m.step_distance for m in switch.motors
    )
    seconds = math.dist(start[:3], target[:3]) / speed
    return min(seconds / steps, SLOWEST_POLL_S) if steps else SLOWEST_POLL_S
