"""`kinematics: generic_cartesian`: the config says which carriages each motor moves."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import product
from typing import NamedTuple

from hotbed_kernel.config.options import Located, Options, Pin, read_options
from hotbed_kernel.config.problems import ConfigError, suggestion
from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning.settings import Box, Limits
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError
from hotbed_motion.machine.kinematics._carriage_sections import (
    _AxisOptions,
    _ExtraOptions,
    _PrimaryOptions,
)
from hotbed_motion.machine.kinematics._dual_carriages import DualCarriages
from hotbed_motion.machine.kinematics._kinds._belts import drive_of, moves_every_axis, read_belt
from hotbed_motion.machine.kinematics._pairs import Pair
from hotbed_motion.machine.kinematics.base import HomingPlan, Kinematics
from hotbed_motion.machine.kinematics.linear import _Carriage, _plans, read_z_limits
from hotbed_motion.machine.motors.axis_motor import AxisMotor, EndstopOptions
from hotbed_motion.machine.motors.motor import Motor
from hotbed_motion.machine.motors.rail import Rail

_MOST_CARRIAGES = 32
_STUCK = "the motors can't move X, Y and Z independently with these carriages"
_Belts = Mapping[Motor, Mapping[str, float]]


class _BeltOptions(Options, kw_only=True, frozen=True):
    """Of `[stepper NAME]`, which is a motor of `generic_cartesian` and has no endstop or range."""

    carriages: Located


class _Attachment(NamedTuple):
    """A motor of a carriage, with the endstop that stops it."""

    name: str
    endstop_pin: Pin | None
    motor: Motor


class _CarriageRail(Rail):
    def __init__(self, section: Section, attachments: list[_Attachment], machine: Machine) -> None:
        self._attachments = attachments
        super().__init__(section.name, machine)

    def _find_motors(self, name: str, machine: Machine) -> list[_Attachment]:
        return self._attachments


class _GenericKinematics(Kinematics):
    def __init__(self, kind: str, section: Section, limits: Limits, machine: Machine) -> None:
        super().__init__()
        self._machine = machine
        z_limits = read_z_limits(section, limits)
        self._sections = _carriage_sections(machine)
        self._primaries = {name: self._primary_of(each) for name, each in self._sections.items()}
        self._axes = {name: self._axis_of(name) for name in self._sections}
        mains = [self._main_carriage(axis, section) for axis in range(3)]
        self._belts = self._read_motors()
        duals = [name for name, each in self._sections.items() if each.kind == "dual_carriage"]
        self._carriages = {name: self._build_carriage(name) for name in (*mains, *duals)}
        self.rails = [carriage.rail for carriage in self._carriages.values()]
        if duals:
            self._duals = DualCarriages(self._pairs({self._axes[name] for name in duals}), machine)
        if not self._can_move(self._belts):
            raise section.error(f'{_STUCK}: check "carriages" of each [stepper ...]')
        spans = [[c.span for c in self._carriages.values() if c.axis == a] for a in range(3)]
        x, y, z = (min(span.position_min for span in each) for each in spans)
        far_x, far_y, far_z = (max(span.position_max for span in each) for each in spans)
        self.reach = Box((x, y, z), (far_x, far_y, far_z), *z_limits)
        machine.gcode.add_all(self, "")

    @property
    def motors(self) -> list[Motor]:
        return list(self._belts)

    def _primary_of(self, section: Section) -> Located | None:
        if section.kind == "carriage":
            return None
        if section.kind == "extra_carriage":
            name: Located | None = read_options(section, _ExtraOptions).primary_carriage
        else:
            name = read_options(section, _PrimaryOptions).primary_carriage
        if name is None:
            return None
        if name not in self._sections:
            raise name.error(f'there is no carriage "{name}"{suggestion(name, self._sections)}')
        primary = self._sections[name]
        is_own_rail = section.kind == "extra_carriage" and primary.kind == "dual_carriage"
        if "primary_carriage" in primary.options and not is_own_rail:
            raise name.error(f'"{name}" can\'t be its primary_carriage, since it has one itself')
        return name

    def _axis_of(self, name: str) -> int:
        section = self._sections[name]
        if primary := self._primaries[name]:
            axis = self._axis_of(primary)
        elif given := read_options(section, _AxisOptions).axis:
            axis = "xyz".index(given)
        elif section.kind == "carriage" and name in ("x", "y", "z"):
            axis, section.settings["axis"] = "xyz".index(name), name
        else:
            raise section.error('option "axis" is missing')
        if axis == 2 and section.kind == "dual_carriage":
            raise section.error("only X and Y can have a dual carriage")
        return axis

    def _main_carriage(self, axis: int, printer: Section) -> str:
        mains = (name for name, each in self._sections.items() if each.kind == "carriage")
        found = [name for name in mains if self._axes[name] == axis]
        if not found:
            raise printer.error(f'needs a [carriage NAME] with "axis: {"xyz"[axis]}"', "kinematics")
        if len(found) > 1:
            message = (
                f"has the axis of [carriage {found[0]}]; a second one is a [dual_carriage NAME]"
            )
            raise self._sections[found[1]].error(message)
        return found[0]

    def _read_motors(self) -> dict[Motor, Mapping[str, float]]:
        belts: dict[Motor, Mapping[str, float]] = {}
        sections = [
            each for each in self._machine.config.of_kind("stepper") if each.label != "stepper"
        ]
        for section in sections:
            with self._machine.gather():
                device = self._machine.load(section, AxisMotor)
                assert isinstance(device, AxisMotor)
                if device.endstop_pin:
                    raise section.error("endstop_pin belongs in its carriage", "endstop_pin")
                text = read_options(section, _BeltOptions).carriages
                try:
                    belts[device.motor] = read_belt(text, self._axes)
                except ValueError as error:
                    raise text.error(f"carriages {error}") from None
                device.motor.drive = drive_of(belts[device.motor], self._axes)
        if len(belts) < len(sections):
            raise ConfigError()
        return belts

    def _build_carriage(self, name: str) -> _Carriage:
        section, attachments = self._sections[name], []
        extras = (n for n, each in self._sections.items() if each.kind == "extra_carriage")
        for part in (name, *(extra for extra in extras if self._primaries[extra] == name)):
            pin = read_options(self._sections[part], EndstopOptions).endstop_pin
            motors = [motor for motor, belt in self._belts.items() if part in belt]
            if not motors:
                raise self._sections[part].error('is in the "carriages" of no [stepper ...]')
            if len({motor.output.board for motor in motors}) > 1:
                raise self._sections[part].error(
                    "has motors on different boards, which its endstop can't stop together"
                )
            switch = section.name if part == name else part
            attachments += [_Attachment(switch, pin, motor) for motor in motors]
        return _Carriage(name, _CarriageRail(section, attachments, self._machine), self._axes[name])

    def _pairs(self, axes: set[int]) -> list[Pair]:
        pairs = {}
        for name in filter(self._carriages.__contains__, self._sections):
            if self._axes[name] in axes and not self._primaries[name]:
                pairs[name] = Pair(self._carriages[name])
        for name, carriage in self._carriages.items():
            if primary := self._primaries[name]:
                if other := pairs[primary].second:
                    raise primary.error(f'"{primary}" already has the dual carriage "{other.name}"')
                pairs[primary] = Pair.of(pairs[primary].first, carriage)
        return list(pairs.values())

    def _can_move(self, belts: _Belts) -> bool:
        """With any choice of one carriage on each axis."""
        on_axes = ([n for n, c in self._carriages.items() if c.axis == axis] for axis in range(3))
        extras = [name for name in self._sections if name not in self._carriages]
        for chosen in product(*on_axes):
            moving = {*chosen, *(name for name in extras if self._primaries[name] in chosen)}
            parts = ({name: belt[name] for name in moving & belt.keys()} for belt in belts.values())
            if not moves_every_axis(drive_of(part, self._axes) for part in parts):
                return False
        return True

    def wire(self) -> None:
        for carriage in self._carriages.values():
            with self._machine.gather():
                carriage.wire()

    def homing_plans(self, axes: str) -> list[HomingPlan]:
        return _plans(axes, list(self._carriages.values()), self._duals)

    @contextmanager
    def _homing(self, plan: HomingPlan) -> Iterator[None]:
        if not self._can_move(self._belts):
            raise CommandError(f"Can't home: since SET_STEPPER_CARRIAGES, {_STUCK}")
        queue = self.motors[0].queue
        before = queue.planner.position
        with super()._homing(plan):
            yield
        # A gantry's two sides stop one after the other, which looks like a move of other axes.
        now = queue.planner.position
        x, y, z = (now[axis] if axis in plan.home else before[axis] for axis in range(3))
        if (x, y, z) != now[:3]:
            with queue.planning():
                queue.planner.set_position((x, y, z, now[3]))

    @command("SET_STEPPER_CARRIAGES", "Change how far a motor moves each of its carriages")
    def set_carriages(
        self, line: Command, stepper: str, carriages: str, disable_checks: bool = False
    ) -> None:
        names = {motor.name.removeprefix("stepper "): motor for motor in self._belts}
        if not (motor := names.get(stepper.removeprefix("stepper "))):
            raise line.error(f"STEPPER must be one of: {', '.join(names)}")
        spelt = {name.lower(): name for name in self._axes}
        try:
            given = read_belt(carriages.lower(), {low: self._axes[n] for low, n in spelt.items()})
        except ValueError as error:
            raise line.error(f"CARRIAGES {error}") from None
        belts = {**self._belts, motor: {spelt[name]: weight for name, weight in given.items()}}
        if belts[motor].keys() != self._belts[motor].keys():
            raise line.error(f"CARRIAGES must name just these: {', '.join(self._belts[motor])}")
        if not (disable_checks or self._can_move(belts)):
            raise line.error(_STUCK)
        self._belts, weights = belts, drive_of(belts[motor], self._axes)
        motor.drive = self._duals.reweigh(motor, weights) if self._duals else weights
        with motor.queue.planning():
            motor.queue.planner.set_drive(motor.stepper, motor.drive)


def _carriage_sections(machine: Machine) -> dict[str, Section]:
    """By name, with each [carriage] first."""
    found: dict[str, Section] = {}
    for kind in ("carriage", "dual_carriage", "extra_carriage"):
        for section in machine.config.of_kind(kind):
            name = section.name.split()[-1]
            if section.name == kind:
                raise section.error(f"needs a name with generic_cartesian, as in [{kind} my_name]")
            if name in found:
                raise section.error(f"has the name of [{found[name].name}]")
            if len(found) == _MOST_CARRIAGES:
                raise section.error(f"is one too many: there may be {_MOST_CARRIAGES} carriages")
            found[name] = section
    return found


load = _GenericKinematics
OPTIONS = {"stepper": (_BeltOptions,)}
