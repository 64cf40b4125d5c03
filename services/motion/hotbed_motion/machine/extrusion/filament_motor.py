"""A motor that feeds filament: of an [extruder], or an [extruder_stepper]."""

from typing import Annotated

from msgspec import Meta

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning.settings import Filament
from hotbed_kernel.values import NonNegative
from hotbed_motion.core.gcode.commands import command
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError, Status
from hotbed_motion.machine.motors.motor import Motor
from hotbed_motion.machine.movement.toolhead import Toolhead

MAX_SMOOTH_TIME_S = 0.2


class AdvanceOptions(Options, kw_only=True, frozen=True):
    pressure_advance: NonNegative = 0.0
    pressure_advance_smooth_time: Annotated[float, Meta(gt=0, le=MAX_SMOOTH_TIME_S)] = 0.04


class FilamentMotor:
    def __init__(self, section: Section, machine: Machine) -> None:
        options = read_options(section, AdvanceOptions)
        self.motor = Motor(section, machine)
        self._machine = machine
        self._label = section.label
        self._advance = options.pressure_advance
        self._smooth_time = options.pressure_advance_smooth_time
        self._rotation_distance = self.motor.options.rotation_distance
        self._follows: str | None = None

    def wire(self, extruder: str | None, number: int | None) -> None:
        self._queue = self._machine.part(Toolhead).queue
        self._queue.motors.append(self.motor)
        self._follows = extruder
        self.motor.drive = None if number is None else Filament(number)
        self._machine.gcode.add_all(self, self._label)

    def start(self) -> None:
        self.set_pressure_advance(self._advance)

    def follow(self, extruder: str | None, number: int | None) -> None:
        self.motor.drive = None if number is None else Filament(number)
        with self._queue.planning():
            self._queue.planner.set_drive(self.motor.stepper, self.motor.drive)
        self._follows = extruder

    def status(self) -> Status:
        return {
            "pressure_advance": self._advance,
            "smooth_time": self._smooth_time,
            "motion_queue": self._follows,
        }

    @command("SET_PRESSURE_ADVANCE", "Set an extruder's pressure advance", key="EXTRUDER")
    def set_pressure_advance(
        self,
        advance: NonNegative | None = None,
        smooth_time: Annotated[float, Meta(ge=0, le=MAX_SMOOTH_TIME_S)] | None = None,
    ) -> None:
        settings = (
            self._advance if advance is None else advance,
            self._smooth_time if smooth_time is None else smooth_time,
        )
        with self._queue.planning():
            self._queue.planner.set_pressure_advance(self.motor.stepper, *settings)
        self._advance, self._smooth_time = settings
        if advance is None and smooth_time is None:
            self._machine.gcode.respond(
                f"pressure_advance: {self._advance:.6f}\n"
                f"pressure_advance_smooth_time: {self._smooth_time:.6f}"
            )

    @command("SET_EXTRUDER_ROTATION_DISTANCE", "Set the filament fed by a turn", key="EXTRUDER")
    def set_rotation_distance(self, distance: float | None = None) -> None:
        """A negative distance turns the motor the other way."""
        if distance == 0:
            raise CommandError("The rotation distance can't be zero")
        if distance is not None:
            step = abs(distance) / self.motor.steps_per_rotation
            inverted = self.motor.output.dir_inverted != (distance < 0)
            with self._queue.planning():
                self._queue.planner.set_step_distance(self.motor.stepper, step, inverted)
            self._rotation_distance = distance
        self._machine.gcode.respond(
            f"Extruder '{self._label}' rotation distance set to {self._rotation_distance:.6f}"
        )
