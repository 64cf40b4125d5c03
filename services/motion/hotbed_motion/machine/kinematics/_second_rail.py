"""The [dual_carriage] of a cartesian or hybrid printer, which has a rail and a motor of its own."""

from hotbed_kernel.config.options import read_options
from hotbed_kernel.planning.settings import Linear
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.kinematics._carriage_sections import _AxisOptions
from hotbed_motion.machine.kinematics._dual_carriages import DualCarriages
from hotbed_motion.machine.kinematics._pairs import Pair
from hotbed_motion.machine.kinematics.linear import _Carriage
from hotbed_motion.machine.motors.rail import Rail

NAME = "dual_carriage"
DRIVES = {  # by kinematics and axis; the belt of a hybrid's second carriage runs the other way
    "cartesian": {"x": Linear(x=1), "y": Linear(y=1)},
    "hybrid_corexy": {"x": Linear(x=1, y=1)},
    "hybrid_corexz": {"x": Linear(x=1, z=1)},
}


def add_second_rail(kind: str, carriages: list[_Carriage], machine: Machine) -> DualCarriages:
    """Appends its carriage to those of X, Y and Z."""
    section = machine.config.required(NAME)
    if kind not in DRIVES:
        raise section.error(f"needs one of these kinematics: {', '.join(DRIVES)}")
    axis = read_options(section, _AxisOptions).axis
    if axis is None and len(DRIVES[kind]) == 1:
        axis = section.settings["axis"] = "x"
    if axis is None or axis not in DRIVES[kind]:
        raise section.error(f'needs "axis", which is {" or ".join(DRIVES[kind])}', "axis")
    second = _Carriage(NAME, Rail(NAME, machine), "xyz".index(axis))
    second.rail.drive_by(DRIVES[kind][axis])
    carriages.append(second)
    return DualCarriages([Pair.of(carriages[second.axis], second)], machine)
