"""[extruder], [extruder1] and so on: a hotend, and usually the motor that feeds it."""

import math

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning.settings import ExtruderLimits, Limits
from hotbed_kernel.values import NonNegative, Positive
from hotbed_motion.core.device import Device
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import Status
from hotbed_motion.machine.extrusion.filament_motor import FilamentMotor
from hotbed_motion.machine.extrusion.tools import Tools
from hotbed_motion.machine.heat.heaters import Heaters
from hotbed_motion.machine.movement.toolhead import Toolhead

MOTOR_OPTIONS = {"step_pin", "dir_pin", "rotation_distance"}


class ExtruderOptions(Options, kw_only=True, frozen=True):
    nozzle_diameter: Positive
    filament_diameter: Positive
    max_extrude_cross_section: Positive | None = None
    max_extrude_only_velocity: Positive | None = None
    max_extrude_only_accel: Positive | None = None
    max_extrude_only_distance: NonNegative = 50.0
    instantaneous_corner_velocity: NonNegative = 1.0


class Extruder(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        has_motor = MOTOR_OPTIONS & section.options.keys()
        self._options, self.motor, self.heater = machine.each(
            lambda: read_options(section, ExtruderOptions),
            lambda: FilamentMotor(section, machine) if has_motor else None,
            lambda: machine.part(Heaters).add(section, f"T{section.name[8:] or 0}"),
        )
        toolhead, tools = machine.part(Toolhead), machine.part(Tools)
        self._planner = toolhead.planner
        self.number = self._planner.add_extruder(self._limits(toolhead.configured_limits))
        tools.extruders[section.name] = self
        if self.motor:
            self.motor.wire(None, self.number)  # Klipper names a queue only once it is changed
            tools.motors[section.name] = self.motor
        self.heater.measured.listen(self._tell_planner)

    def _limits(self, toolhead: Limits) -> ExtruderLimits:
        options = self._options
        # By default, extrude-only moves may be as fast as the fastest, widest printing move.
        usual_section = 4 * options.nozzle_diameter**2
        ratio = usual_section / (math.pi * options.filament_diameter**2 / 4)
        limits = ExtruderLimits(
            options.nozzle_diameter,
            options.filament_diameter,
            options.max_extrude_cross_section or usual_section,
            options.max_extrude_only_velocity or toolhead.max_velocity * ratio,
            options.max_extrude_only_accel or toolhead.max_accel * ratio,
            options.max_extrude_only_distance,
            options.instantaneous_corner_velocity,
        )
        self.section.settings.update(limits._asdict())
        return limits

    async def start(self) -> None:
        self._tell_planner()
        if self.motor:
            self.motor.start()

    @property
    def can_extrude(self) -> bool:
        least = self.heater.options.min_extrude_temp
        return least <= 0 or self.heater.temperature >= least

    def _tell_planner(self) -> None:
        self._planner.allow_extrusion(self.number, self.can_extrude)

    def status(self) -> Status:
        motor = self.motor.status() if self.motor else {}
        return {**self.heater.status(), "can_extrude": self.can_extrude, **motor}
