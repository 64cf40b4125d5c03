"""The linear delta: three carriages on upright towers."""

from math import sqrt

from hotbed_kernel.config.options import read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning.kinematics import delta_home, delta_towers
from hotbed_kernel.planning.settings import Delta, Limits
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import Status
from hotbed_motion.machine.kinematics.base import DeltaOptions, HomingPlan, Kinematics
from hotbed_motion.machine.kinematics.linear import HOMING_REACH, read_z_limits
from hotbed_motion.machine.motors.axis_motor import TowerOptions
from hotbed_motion.machine.motors.rail import Rail

ANGLES = {"stepper_a": 210.0, "stepper_b": 330.0, "stepper_c": 90.0}


class DeltaKinematics(Kinematics):
    reach: Delta

    def __init__(self, section: Section, limits: Limits, machine: Machine) -> None:
        super().__init__()
        self._machine = machine
        z_limits = read_z_limits(section, limits)
        self.options = options = read_options(section, DeltaOptions)
        towers = [read_options(machine.config.required(name), TowerOptions) for name in ANGLES]
        self.rails = [Rail(name, machine) for name in ANGLES]
        first = self.rails[0]
        if towers[0].arm_length is None or first.options.position_endstop is None:
            raise first.section.error('needs "arm_length" and "position_endstop"')
        self.angles, arms, endstops = [], [], []
        for rail, tower in zip(self.rails, towers, strict=True):
            arm, endstop = tower.arm_length or towers[0].arm_length, rail.options.position_endstop
            if arm <= options.delta_radius:
                raise rail.section.error("arm_length must be above delta_radius", "arm_length")
            arms.append(arm)
            endstops.append(first.options.position_endstop if endstop is None else endstop)
            self.angles.append(ANGLES[rail.section.name] if tower.angle is None else tower.angle)
            rail.section.settings.update(
                homing_positive_dir=True,
                arm_length=arm,
                position_endstop=endstops[-1],
                angle=self.angles[-1],
            )
        radius = section.settings["print_radius"] = options.print_radius or options.delta_radius
        self.reach = Delta(
            delta_towers(options.delta_radius, self.angles, arms),
            (endstops[0], endstops[1], endstops[2]),
            radius,
            options.minimum_z_position,
            *z_limits,
        )
        for rail, drive in zip(self.rails, self.reach.towers, strict=True):
            rail.drive_by(drive)

    def wire(self) -> None:
        for rail, position in zip(self.rails, self.reach.endstops, strict=True):
            with self._machine.gather():
                rail.wire(position)

    def homing_plans(self, axes: str) -> list[HomingPlan]:
        x, y, z = delta_home(self.reach)
        longest_arm = max(tower.arm_length for tower in self.reach.towers)
        start = {0: x, 1: y, 2: z - HOMING_REACH * (z + longest_arm)}
        return [HomingPlan("xyz", self.rails, start, {0: x, 1: y, 2: z})]

    def status(self) -> Status:
        # Above this height, a carriage would hit its endstop before its arm stood upright.
        pairs = zip(self.reach.towers, self.reach.endstops, strict=True)
        radius = self.options.delta_radius
        heights = (z + sqrt(t.arm_length**2 - radius**2) - t.arm_length for t, z in pairs)
        return {"cone_start_z": min(heights)}
