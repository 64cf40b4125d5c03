"""A printer's buttons as typed operations, for every dialect.

Only numbers, and names that the printer itself reports, are passed on. The printer checks their
ranges. With `_print`, the node refuses unless that print is under way, as in `RunScript`.
"""

import re
from collections.abc import Iterable, Mapping
from typing import cast

from hotbed_proto import _operations as ops
from hotbed_proto._capabilities import Capabilities, Capability, require
from hotbed_proto.errors import Invalid, NotFound, NotReady
from hotbed_proto.kit.printer_client import Printer
from hotbed_proto.manual_moves import MANUAL_MOVE, ManualMove
from hotbed_proto.printer import GCODE_SCRIPT, Status
from hotbed_proto.status_objects import Heaters, Host

AXES = ("x", "y", "z")
BED = "heater_bed"
MAX_NUMBER = ops.MAX_NUMBER
TRAVEL_MM_S = 100.0
Z_MM_S = 5.0
FILAMENT_MM_S = 5.0

_EXTRUDER = re.compile(r"extruder(\d*)")
_CHAMBER = re.compile(r"heater_generic .*chamber.*", re.IGNORECASE)


def heaters(status: Status) -> list[str]:
    """The status objects of all heaters."""
    return list(Heaters(status).available_heaters)


def extruders(status: Status) -> list[str]:
    """The status objects of the tools, in the order of their numbers."""
    found = filter(None, map(_EXTRUDER.fullmatch, status))
    return [match[0] for match in sorted(found, key=lambda match: int(match[1] or 0))]


def bed(status: Status) -> str | None:
    return BED if BED in heaters(status) else None


def chamber(status: Status) -> str | None:
    """The status object of the chamber's heater."""
    return next(filter(_CHAMBER.fullmatch, heaters(status)), None)


def number(value: object, name: str) -> str:
    """Format a number for G-code. It has no exponent, whose `e` would be read as a parameter."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise Invalid(f"{name} must be a number")
    if not abs(value) <= MAX_NUMBER:
        raise Invalid(f"{name} must be between -{MAX_NUMBER:.0f} and {MAX_NUMBER:.0f}")
    return ops.decimal(value)


async def jog(
    printer: Printer,
    distances: Mapping[str, float],
    speed_mm_s: float | None = None,
    *,
    absolute: bool = False,
    _print: str | None = None,
) -> None:
    """Move by a distance in mm on each axis.

    Like `home`, `extrude` and `select_tool`, it is refused during a print.
    """
    if not distances:
        raise Invalid("Name at least one of the axes x, y and z")
    checked = {_axis(axis): _checked(mm, axis) for axis, mm in distances.items()}
    if speed_mm_s is None:
        speed_mm_s = Z_MM_S if "z" in checked else TRAVEL_MM_S
    await _operate(printer, ops.Jog(checked, _speed(speed_mm_s), absolute), _print)


async def home(printer: Printer, axes: Iterable[str] = (), *, _print: str | None = None) -> None:
    """Home the axes, or all of them if none is given."""
    named = sorted({_axis(axis) for axis in axes})
    await _operate(printer, ops.Home(named if len(named) < len(AXES) else []), _print)


async def extrude(
    printer: Printer,
    length_mm: float,
    speed_mm_s: float | None = None,
    *,
    _print: str | None = None,
) -> None:
    speed = _speed(FILAMENT_MM_S if speed_mm_s is None else speed_mm_s)
    await _operate(printer, ops.Extrude(_checked(length_mm, "the length"), speed), _print)


async def select_tool(printer: Printer, index: int) -> None:
    """Select a tool by its number."""
    names = extruders(await _status(printer, "select_tool"))
    if index not in range(len(names)):
        raise NotFound(f"This printer has no tool {index}")
    await _operate(printer, ops.SelectTool(index, names[index]))


async def set_temperatures(
    printer: Printer, targets: Mapping[str, float], *, _print: str | None = None
) -> None:
    """By the heaters' status objects, in °C. It does not wait for the heat."""
    known = heaters(await _status(printer, "heat"))
    for name in targets:
        if name not in known:
            raise NotFound(f'This printer has no heater "{name[:80]}"')
    checked = {name: _checked(target, "a temperature") for name, target in targets.items()}
    await _operate(printer, ops.Heat(checked), _print)


async def set_speed_factor(printer: Printer, percent: float, *, _print: str | None = None) -> None:
    await _operate(printer, ops.SetSpeed(_checked(percent, "the speed factor")), _print)


async def set_flow_factor(printer: Printer, percent: float, *, _print: str | None = None) -> None:
    await _operate(printer, ops.SetFlow(_checked(percent, "the flow factor")), _print)


async def set_fan(
    printer: Printer, fraction: float, _index: int = 0, *, _print: str | None = None
) -> None:
    """The part's fan, from 0 to 1."""
    await _operate(printer, _fan(await _status(printer, "fan"), _index, fraction), _print)


async def _set_motors(printer: Printer, *, on: bool, _print: str | None = None) -> None:
    await _operate(printer, ops.SetMotors(on), _print)


def fans(status: Status) -> list[str]:
    """The status objects of the fans that a person may set, by number."""
    return ["fan"] * ("fan" in status) + sorted(n for n in status if n.startswith("fan_generic "))


def fan_command(status: Status, index: int, fraction: float) -> str:
    return ops.for_klipper(_fan(status, index, fraction), status).script


def _fan(status: Status, index: int, fraction: float) -> ops.SetFan:
    require(Capabilities(status).can, "fan")
    if not 0 <= _checked(fraction, "a fan's speed") <= 1:
        raise Invalid("A fan's speed must be from off to full")
    if index not in range(len(names := fans(status))):
        raise NotFound(f"This printer has no fan {index}")
    return ops.SetFan(fraction, names[index])


def _checked(value: object, name: str) -> float:
    return float(number(value, name))


def _axis(name: object) -> ops.Axis:
    if not isinstance(name, str) or name.lower() not in AXES:
        raise Invalid(f"{name!r:.40} is not an axis: use x, y or z")
    return cast(ops.Axis, name.lower())


def _speed(mm_s: float) -> float:
    if _checked(mm_s, "the speed") <= 0:
        raise Invalid("The speed must be above 0")
    number(mm_s * 60, "the speed")
    return mm_s


async def _status(printer: Printer, needed: Capability) -> Status:
    await printer.connect()
    if printer.state != "ready":
        raise NotReady(Host(printer.status).state_message)
    require(Capabilities(printer.status).can, needed)
    return printer.status


async def _operate(printer: Printer, operation: ops.Operation, print_id: str | None = None) -> None:
    await printer.connect()
    if Capabilities(printer.status):
        await printer.call(ops.OPERATE, ops.Operate(operation, print_id))
    # A node of version 0.1 takes only G-code.
    elif isinstance(gcode := ops.for_klipper(operation, printer.status), ManualMove):
        await printer.call(MANUAL_MOVE, gcode)
    else:
        await printer.call(GCODE_SCRIPT, gcode)
