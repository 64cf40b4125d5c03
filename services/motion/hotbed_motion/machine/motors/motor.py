"""A stepper motor: its options, its pins and its place in the planner."""

from collections.abc import Sequence
from math import prod, tau
from typing import TYPE_CHECKING, Annotated

from msgspec import Meta

from hotbed_kernel.config.options import Located, Options, Pin, read_options
from hotbed_kernel.config.problems import ConfigError, suggestion
from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning.kinematics import drive_position
from hotbed_kernel.planning.settings import Drive, Linear, Tower, _Joint
from hotbed_kernel.planning.stepper import Stepper
from hotbed_kernel.values import Count, Positive, converter
from hotbed_motion.board import chip
from hotbed_motion.board.stepper import StepperOutput
from hotbed_motion.core.device import Device, Signal
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.wiring.boards import Wiring

if TYPE_CHECKING:
    from hotbed_motion.machine.motors.queue import StepQueue


class MotorOptions(Options, kw_only=True, frozen=True):
    step_pin: Pin
    dir_pin: Pin
    enable_pin: Pin | None = None
    rotation_distance: Annotated[float, Meta(ge=1e-4)]
    microsteps: Annotated[int, Meta(ge=1, le=4096)]
    full_steps_per_rotation: Count = 200
    gear_ratio: tuple[str, ...] = ()
    step_pulse_duration: Annotated[float, Meta(ge=0, le=0.001)] | None = None


class _AngularOptions(MotorOptions, kw_only=True, frozen=True):
    """Of a motor whose position is an angle, in radians."""

    rotation_distance: float = tau
    gear_ratio: tuple[str, ...]


class EnableLine:
    """An enable pin, which is on while any of the motors that share it is."""

    def __init__(self, pin: chip.Pin) -> None:
        self._output = pin.chip.digital_out(pin)
        self.motor_count = 0
        self._users = 0

    def set(self, time: float, on: bool) -> None:
        self._users += 1 if on else -1
        if self._users == int(on):
            self._output.set(time, on)


class Motor:
    # Both are set when its queue starts.
    stepper: Stepper
    queue: "StepQueue"

    def __init__(self, section: Section, machine: Machine, *, _is_angular: bool = False) -> None:
        self.name = section.name
        self._is_angular = _is_angular
        options = read_options(section, _AngularOptions if _is_angular else MotorOptions)
        self.options = options
        if _is_angular:
            del section.settings["rotation_distance"]
        if options.full_steps_per_rotation % 4:
            raise section.error("full_steps_per_rotation must be a multiple of 4")
        gears = section.settings["gear_ratio"] = [_teeth(t, section) for t in options.gear_ratio]
        gearing = prod(driven / driving for driven, driving in gears)
        self.steps_per_rotation = options.full_steps_per_rotation * options.microsteps * gearing
        if not 1e-9 < self.step_distance < 1e3:
            message = f"a step of {self.step_distance:g} mm can't be right: check rotation_distance"
            raise section.error(message, "rotation_distance")
        self.drive: Drive = None
        self.phase_offset = 0  # the driver's microstep at `net_steps` 0, if the driver can tell
        self._steps_elsewhere = 0  # taken for another queue, and so not counted by `stepper`
        self.enabled = False
        self.switched: Signal[float, bool] = Signal()  # the machine time, and whether it is now on
        wiring, motors = machine.part(Wiring), machine.part(Motors)
        step_pin, dir_pin = wiring.output(options.step_pin), wiring.output(options.dir_pin)
        self.output = StepperOutput(step_pin, dir_pin, options.step_pulse_duration)
        self._line = None
        if options.enable_pin:
            self._line = motors.line(wiring.output(options.enable_pin, share="enable"))
        motors.by_name[self.name] = self

    @property
    def step_distance(self) -> float:
        return self.options.rotation_distance / self.steps_per_rotation

    @property
    def has_own_enable_pin(self) -> bool:
        return self._line is not None and self._line.motor_count == 1

    @property
    def _moves_z(self) -> bool:
        if isinstance(self.drive, _Joint):
            return bool(self.drive.axes[2])
        return not isinstance(self.drive, Linear) or bool(self.drive.z)

    def position_at(self, place: Sequence[float]) -> float:
        """Where this motor of the kinematics is, in mm, when the toolhead is at a place."""
        assert isinstance(self.drive, Linear | Tower | _Joint)
        return drive_position(self.drive, place)

    def switch(self, time: float, on: bool) -> None:
        if on != self.enabled:
            self.enabled = on
            if self._line:
                self._line.set(time, on)
            self.switched.send(time, on)


class Motors(Device):
    """All of a printer's motors, by section."""

    SECTION = "motors"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self.by_name: dict[str, Motor] = {}
        self._lines: dict[chip.Pin, EnableLine] = {}

    def named(self, name: Located) -> Motor:
        """The motor that an option names. Call this in `wire`."""
        if name in self.by_name:
            return self.by_name[name]
        if name in self.machine.failed:
            raise ConfigError()
        raise name.error(f'there is no stepper "{name}"{suggestion(name, self.by_name)}')

    def line(self, pin: chip.Pin) -> EnableLine:
        if pin not in self._lines:
            self._lines[pin] = EnableLine(pin)
        self._lines[pin].motor_count += 1
        return self._lines[pin]

    def stop(self) -> None:
        for motor in self.by_name.values():
            motor.enabled = False


def _teeth(text: str, section: Section) -> list[float]:
    try:
        driven, driving = map(converter(Positive), text.split(":"))
    except ValueError:
        raise section.error(f'gear_ratio is written as 80:16, not "{text}"', "gear_ratio") from None
    return [driven, driving]
