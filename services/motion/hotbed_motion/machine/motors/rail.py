"""An axis, or a delta's tower: its motors, its endstops, and how it homes."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count, takewhile
from typing import Protocol, runtime_checkable

from hotbed_kernel.config.options import Pin, read_options
from hotbed_kernel.config.problems import ConfigError
from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning.settings import Drive
from hotbed_motion.board.chip import Endstop
from hotbed_motion.board.errors import PinError
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.motors.axis_motor import AxisMotor, HomingOptions
from hotbed_motion.machine.motors.motor import Motor
from hotbed_motion.machine.wiring.boards import Wiring


@runtime_checkable
class KnowsItsPosition(Protocol):
    """An endstop, such as a probe, that needs no `position_endstop` option."""

    position_endstop: float


class _Attached(Protocol):
    """A motor of a rail, with the name and the pin of its endstop, if it has one of its own."""

    @property
    def name(self) -> str: ...

    @property
    def endstop_pin(self) -> Pin | None: ...

    @property
    def motor(self) -> Motor: ...


@dataclass
class Switch:
    """An endstop, and the motors that it stops."""

    name: str
    endstop: Endstop
    motors: list[Motor]


def _check_boards(switch: Switch, section: Section) -> None:
    """Refuse motors on several boards, which would stop at different times and rack the axis."""
    boards: dict[str, Motor] = {}
    for motor in switch.motors:
        first = boards.setdefault(motor.name.rstrip("0123456789"), motor)
        if first.output.board is not motor.output.board:
            raise section.error(
                f"can't stop {first.name} and {motor.name} together, since they are on different"
                " boards. Put the motors of one axis on one board."
            )


def read_homing(section: Section) -> tuple[HomingOptions, float, float]:
    """With the speeds of the second touch and of retracting."""
    options = read_options(section, HomingOptions)
    second = options.second_homing_speed or options.homing_speed / 2
    retracting = options.homing_retract_speed or options.homing_speed
    section.settings.update(second_homing_speed=second, homing_retract_speed=retracting)
    return options, second, retracting


class Rail:
    position_endstop: float  # set by `wire`, since a probe may supply it

    def __init__(self, name: str, machine: Machine) -> None:
        self.section: Section = machine.config.required(name)
        self.options, self.second_speed, self.retract_speed = read_homing(self.section)
        self._devices = self._find_motors(name, machine)
        self.motors = [device.motor for device in self._devices]
        self.switches: list[Switch] = []
        self._machine = machine

    def _find_motors(self, name: str, machine: Machine) -> Sequence[_Attached]:
        sections = machine.config.sections
        extra = takewhile(sections.__contains__, (f"{name}{n}" for n in count(1)))
        devices = [machine.load(sections[each], AxisMotor) for each in (name, *extra)]
        return [device for device in devices if isinstance(device, AxisMotor)]

    def drive_by(self, drive: Drive) -> None:
        for motor in self.motors:
            motor.drive = drive

    def wire(self, default_position: float | None = None) -> None:
        wiring, by_pin = self._machine.part(Wiring), {}
        if not self._devices[0].endstop_pin:
            raise self.section.error('option "endstop_pin" is missing')
        for device in self._devices:
            if not device.endstop_pin:
                self.switches[0].motors.append(device.motor)
                continue
            try:
                pin = wiring.input(device.endstop_pin, share=self.section.name)
            except PinError:
                if self._machine.failed and "virtual" in device.endstop_pin:
                    raise ConfigError() from None  # its chip's own section has the mistake
                raise
            if pin not in by_pin:
                by_pin[pin] = Switch(device.name, pin.chip.endstop(pin), [])
                self.switches.append(by_pin[pin])
            by_pin[pin].motors.append(device.motor)
        endstop, position = self.switches[0].endstop, self.options.position_endstop
        if isinstance(endstop, KnowsItsPosition):
            position = endstop.position_endstop
        elif position is None:
            position = default_position
        if position is None:
            raise self.section.error('option "position_endstop" is missing')
        self.position_endstop = position
