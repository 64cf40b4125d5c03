"""What a printer with several carriages on one axis asks of the planner."""

from collections.abc import Mapping

from hotbed_kernel.planning.kinematics import drive_position
from hotbed_kernel.planning.planner import Planner
from hotbed_kernel.planning.settings import Linear
from hotbed_kernel.planning.stepper import Stepper
from hotbed_kernel.planning.toolhead import BoxEnvelope


def steer(planner: Planner, drives: Mapping[Stepper, Linear]) -> None:
    """Gives these motors new weights. Each keeps its fraction of a step. Settles."""
    planner.settle()
    for stepper, drive in drives.items():
        motor = planner._motors.by_stepper[stepper]
        assert isinstance(motor.drive, Linear)
        fraction = stepper.position - drive_position(motor.drive, planner.position)
        stepper.anchor(drive_position(drive, planner.position) + fraction)
        motor.drive = drive
    planner._motors.restart()


def keep_shaper(planner: Planner, stepper: Stepper, axis: int) -> None:
    """From now on, the motor takes a new shaper of this axis only while it follows the axis."""
    motors = planner._motors
    motors.by_stepper[stepper]._own_impulses.setdefault(axis, motors.impulses[axis])


def set_range(planner: Planner, axis: int, low: float, high: float) -> None:
    """For the moves from now on. `axis_range` stays as it is."""
    box = planner._box
    assert isinstance(box, BoxEnvelope)
    minimum, maximum = box.minimum, box.maximum
    minimum[axis], maximum[axis] = low, high
    box.minimum, box.maximum = minimum, maximum
