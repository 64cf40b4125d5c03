"""Gives a motor a letter of G-code, and takes it away again."""

from typing import NamedTuple

from hotbed_kernel.planning._extra_axes import ExtraAxes, ExtraAxis
from hotbed_kernel.planning.planner import MAX_POSITION_MM, Planner, _check_positive
from hotbed_kernel.planning.stepper import Stepper

LETTERS = frozenset("ABCDGHIJKLMOPQRSTUVW")  # not X, Y, Z, E, F or the line number's N


class AxisSettings(NamedTuple):
    letter: str
    minimum: float
    maximum: float
    max_velocity: float
    max_accel: float
    lone_accel: float  # a further limit while the toolhead stands still, or 0
    corner_velocity: float  # the change of speed that may happen at once


def check(planner: Planner, settings: AxisSettings) -> None:
    if settings.letter not in LETTERS:
        raise ValueError("an axis is named by one letter, other than X, Y, Z, E, F and N")
    if settings.letter in planner._extra_axes:
        raise ValueError(f"another motor is already the axis {settings.letter}")
    _check_positive(max_velocity=settings.max_velocity, max_accel=settings.max_accel)


def add_axis(planner: Planner, stepper: Stepper, settings: AxisSettings, position: float) -> None:
    """The stepper must have no drive. Settles."""
    check(planner, settings)
    if not abs(position) < MAX_POSITION_MM:
        raise ValueError(f"a position must be within {MAX_POSITION_MM:g} mm")
    planner.settle()
    axis = ExtraAxis(settings, position, planner._motors._timing_only)
    planner._extra_axes[settings.letter] = axis
    planner._motors._paths[stepper] = axis.trajectory
    stepper.anchor(position)
    _restart(planner)


def remove_axis(planner: Planner, stepper: Stepper, letter: str) -> float:
    """Returns where the axis is. Settles."""
    planner.settle()
    axis = planner._extra_axes.pop(letter)
    del planner._motors._paths[stepper]
    _restart(planner)
    return axis.position


def _restart(planner: Planner) -> None:
    axes = planner._extra_axes.values()
    planner._lookahead._riders = ExtraAxes(axes) if axes else None
    planner._motors.restart()
