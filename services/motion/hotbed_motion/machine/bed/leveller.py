"""Levels a gantry or a bed that has several Z motors."""

from typing import Annotated

from msgspec import Meta

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning.settings import Linear
from hotbed_kernel.values import NonNegative, Point
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import Command
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError, Status
from hotbed_motion.machine.bed.probe import Reading
from hotbed_motion.machine.bed.survey import Survey
from hotbed_motion.machine.movement.stepper_enable import StepperEnable
from hotbed_motion.machine.movement.toolhead import Toolhead

_MAX_RETRIES_BY_COMMAND = 30


class RetryOptions(Options, kw_only=True, frozen=True):
    retries: Annotated[int, Meta(ge=0)] = 0
    retry_tolerance: NonNegative = 0.0


class _WorseningOptions(Options, kw_only=True, frozen=True):
    """Kalico's: a round that is worse by no more than this does not count as worse."""

    increasing_threshold: NonNegative = 0.0


class Leveller(Device):
    """A subclass says how far each motor must rise."""

    def __init__(
        self, section: Section, machine: Machine, points: tuple[Point, ...], motor_count: int
    ) -> None:
        super().__init__(section, machine)
        self._retry = read_options(section, RetryOptions)
        self._worsening = read_options(section, _WorseningOptions) if machine._is_kalico else None
        self._survey = Survey(section, machine)
        self._points = points
        self._toolhead = machine.part(Toolhead)
        self._motors = [m for m in self._toolhead.kinematics.motors if m.drive == Linear(z=1)]
        if len(self._motors) != motor_count:
            raise section.error(f"needs {motor_count} Z motors, and there are {len(self._motors)}")
        self._is_applied = False
        machine.part(StepperEnable).all_off.listen(self._forget)

    def rises(self, readings: list[Reading]) -> list[float]:
        raise NotImplementedError

    def _forget(self) -> None:
        self._is_applied = False

    def status(self) -> Status:
        return {"applied": self._is_applied}

    async def level(self, line: Command) -> None:
        self._forget()
        line.get("RETRIES", Annotated[int, Meta(le=_MAX_RETRIES_BY_COMMAND)])
        retry = line.override(self._retry)
        slack = line.override(self._worsening).increasing_threshold if self._worsening else 0.0
        spreads: list[float] = []
        worsenings = 0  # the rounds that got worse, minus those that improved

        async def conclude(readings: list[Reading]) -> bool:
            nonlocal worsenings
            heights = [reading.bed[2] for reading in readings]
            spreads.append(round(max(heights) - min(heights), 6))
            is_worse = len(spreads) > 1 and spreads[-1] > spreads[-2] + slack
            worsenings = worsenings + 1 if is_worse else max(worsenings - 1, 0)
            # Motors in the wrong order make it worse each time, and would bend the gantry.
            if worsenings > 1:
                raise CommandError("Levelling makes it worse: check the order of the Z motors")
            await self._adjust(self.rises(readings), self._survey._lift_speed(line))
            if retry.retries:
                self.machine.gcode.respond(
                    f"Retries: {len(spreads) - 1}/{retry.retries} Probed points range:"
                    f" {spreads[-1]:.6f} tolerance: {retry.retry_tolerance:.6f}"
                )
            self._is_applied = not retry.retries or spreads[-1] <= retry.retry_tolerance
            if not self._is_applied and len(spreads) > retry.retries:
                raise CommandError("Too many retries: the points are still out of tolerance")
            return not self._is_applied

        await self._survey.run(line, self._points, conclude)

    async def _adjust(self, rises: list[float], speed: float) -> None:
        """Move only away from the bed. All but the lowest rise together, and stop one by one."""
        pairs = sorted(zip(rises, self._motors, strict=True), key=lambda pair: pair[0])
        lines = (
            f"{motor.name} = {rise:.6f}" for rise, motor in zip(rises, self._motors, strict=True)
        )
        self.machine.gcode.respond("\n".join(["Making the following Z adjustments:", *lines]))
        toolhead = self._toolhead
        speed = min(speed, toolhead.section.settings["max_z_velocity"])
        accel = toolhead.section.settings["max_z_accel"]
        for n in range(1, len(pairs)):
            motors = [motor for _, motor in pairs[n:]]
            await toolhead.queue.move_alone(motors, pairs[n][0] - pairs[n - 1][0], speed, accel)
        toolhead.set_position(z=toolhead.planner.position[2] - min(rises))
