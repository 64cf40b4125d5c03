"""MANUAL_STEPPER GCODE_AXIS: lends a motor to the toolhead's planner, as an axis of G1."""

import math

from hotbed_kernel.config.options import Options
from hotbed_kernel.planning import _gcode_axes
from hotbed_kernel.values import NonNegative, Positive
from hotbed_motion.core.gcode.commands import Command
from hotbed_motion.machine.motors.motor import Motor
from hotbed_motion.machine.movement.toolhead import Toolhead

UNLIMITED = 999_999.9


class AxisLimits(Options, kw_only=True, frozen=True):
    limit_velocity: Positive = UNLIMITED
    limit_accel: Positive = UNLIMITED
    instantaneous_corner_velocity: NonNegative = 1.0


class _GcodeAxis:
    def __init__(
        self,
        motor: Motor,
        toolhead: Toolhead,
        span: tuple[float | None, float | None],
        accel: float,
    ) -> None:
        self.letter = ""  # while it is an axis
        self._motor, self._own_queue, self._toolhead = motor, motor.queue, toolhead
        low, high = span
        self._span = -math.inf if low is None else low, math.inf if high is None else high
        self._accel = accel

    @property
    def position(self) -> float:
        return self._toolhead.planner._extra_axes[self.letter].position

    async def run(self, line: Command, letter: str) -> None:
        """No letter takes the motor back."""
        limits = line.override(AxisLimits())
        if self.letter and letter:
            raise line.error(f"it is the axis {self.letter}: first release it with GCODE_AXIS=")
        if self.letter:
            await self._release()
        elif letter:
            settings = _gcode_axes.AxisSettings(
                letter,
                *self._span,
                min(limits.limit_velocity, UNLIMITED),
                min(limits.limit_accel, UNLIMITED),
                self._accel,
                limits.instantaneous_corner_velocity,
            )
            try:
                _gcode_axes.check(self._toolhead.planner, settings)
            except ValueError as error:
                raise line.error(str(error)) from None
            await self._lend(settings)

    async def _lend(self, settings: _gcode_axes.AxisSettings) -> None:
        queue, position = self._toolhead.queue, self._own_queue.planner.position[0]
        await queue.wait_for(self._own_queue)
        await queue._take_over(self._motor)
        with queue.planning():
            _gcode_axes.add_axis(queue.planner, self._motor.stepper, settings, position)
        self.letter = self._toolhead._axis_letters[self._motor.name] = settings.letter

    async def _release(self) -> None:
        queue, stepper = self._toolhead.queue, self._motor.stepper
        await self._own_queue._take_over(self._motor)
        with queue.planning():
            position = _gcode_axes.remove_axis(queue.planner, stepper, self.letter)
        self.letter = ""
        del self._toolhead._axis_letters[self._motor.name]
        with self._own_queue.planning():
            self._own_queue.planner.set_position((position, 0, 0, 0))
