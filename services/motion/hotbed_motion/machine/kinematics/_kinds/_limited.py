"""Kalico's kinematics with limits for each axis. They are the usual machines in all else."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning._envelopes import AxisLimits
from hotbed_kernel.planning.planner import Planner
from hotbed_kernel.planning.settings import Box, Limits
from hotbed_kernel.values import Positive
from hotbed_motion.core.gcode.commands import command
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.kinematics.linear import LinearKinematics


class AccelOptions(Options, kw_only=True, frozen=True):
    """The options of limited_cartesian, limited_corexy and limited_corexz."""

    max_x_accel: Positive | None = None
    max_y_accel: Positive | None = None
    scale_xy_accel: bool = False


class VelocityOptions(Options, kw_only=True, frozen=True):
    """Further options of limited_cartesian and limited_corexz."""

    max_x_velocity: Positive | None = None
    max_y_velocity: Positive | None = None


class LimitedKinematics(LinearKinematics):
    def __init__(self, kind: str, section: Section, limits: Limits, machine: Machine) -> None:
        plain = kind.removeprefix("limited_")
        self._axes = axes = AxisLimits()
        axes.is_corexy = plain == "corexy"
        axes.is_scaled = read_options(section, AccelOptions).scale_xy_accel
        settings, velocities = section.settings, [math.inf, math.inf]
        if not axes.is_corexy:
            read_options(section, VelocityOptions)
            velocities = [
                settings.setdefault(f"max_{a}_velocity", limits.max_velocity) for a in "xy"
            ]
        super().__init__(plain, section, limits, machine)
        axes.velocities = [*velocities, settings["max_z_velocity"]]
        axes.accels = [settings.setdefault(f"max_{a}_accel", limits.max_accel) for a in "xyz"]
        self._configured = list(axes.velocities), list(axes.accels)
        # Z's limits can be raised later, so the box must not hold them.
        assert isinstance(self.reach, Box)
        self.reach = self.reach._replace(max_z_velocity=math.inf, max_z_accel=math.inf)
        self._gcode = machine.gcode
        self._gcode.add_all(self, "")

    def _take_planner(self, planner: Planner) -> None:
        super()._take_planner(planner)
        self._axes.attach(planner._toolhead)

    def _reset_limits(self) -> None:
        self._axes.velocities, self._axes.accels = self._configured

    @contextmanager
    def _xy_unlimited(self) -> Iterator[None]:
        self._axes.frees_xy = True
        try:
            yield
        finally:
            self._axes.frees_xy = False

    @command("SET_KINEMATICS_LIMIT", "Set or show the limits of each axis")
    def set_limits(
        self,
        x_velocity: Positive | None = None,
        y_velocity: Positive | None = None,
        z_velocity: Positive | None = None,
        x_accel: Positive | None = None,
        y_accel: Positive | None = None,
        z_accel: Positive | None = None,
        scale: bool | None = None,
    ) -> None:
        axes = self._axes
        velocities, accels = (x_velocity, y_velocity, z_velocity), (x_accel, y_accel, z_accel)
        if not axes.is_corexy:
            axes.velocities = _updated(axes.velocities, velocities)
        elif any(velocities):
            self._gcode.respond("limited_corexy has no velocity to set: use SET_VELOCITY_LIMIT")
        axes.accels = _updated(axes.accels, accels)
        if scale is not None:
            axes.is_scaled = scale
        elif not any(velocities + accels):
            self._gcode.respond("\n".join(self._report()))

    def _report(self) -> Iterator[str]:
        axes = self._axes
        for axis, velocity, accel in zip("xyz", axes.velocities, axes.accels, strict=True):
            speed = "" if velocity == math.inf else f"max_{axis}_velocity: {velocity:g} "
            yield f"{speed}max_{axis}_accel: {accel:g}"
        yield f"scale_xy_accel: {axes.is_scaled}"
        x, y, _ = axes.accels
        if axes.is_corexy:
            word, accel, angle = "least", x * y / math.hypot(x, y), math.atan2(x, y)
        else:
            word, accel, angle = "most", math.hypot(x, y), math.atan2(y, x)
        yield f"The {word} acceleration is {accel:.0f}, at {math.degrees(angle):.0f}° to the X axis"


def _updated(old: Sequence[float], given: Sequence[float | None]) -> list[float]:
    return [new or value for value, new in zip(old, given, strict=True)]
