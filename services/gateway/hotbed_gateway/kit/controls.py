"""A printer's buttons as G-code, for every dialect.

Only numbers, and names that the printer itself reports, reach a script. The printer checks their
ranges.
"""

import re
from collections.abc import Iterable, Mapping

from hotbed_proto.errors import Invalid, NotFound, NotReady
from hotbed_proto.kit.printer_client import Printer
from hotbed_proto.manual_moves import MANUAL_MOVE, ManualMove
from hotbed_proto.printer import GCODE_SCRIPT, RunScript, Status
from hotbed_proto.status_objects import Heaters, Host

AXES = ("x", "y", "z")
BED = "heater_bed"
MAX_NUMBER = 1e6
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
    return f"{value:.4f}".rstrip("0").removesuffix(".")


async def jog(
    printer: Printer,
    distances: Mapping[str, float],
    speed_mm_s: float | None = None,
    *,
    absolute: bool = False,
) -> None:
    """Move by a distance in mm on each axis.

    Like `home`, `extrude` and `select_tool`, it is refused during a print.
    """
    if not distances:
        raise Invalid("Name at least one of the axes x, y and z")
    words = " ".join(f"{_axis(axis)}{number(mm, axis)}" for axis, mm in distances.items())
    if speed_mm_s is None:
        speed_mm_s = Z_MM_S if "Z" in words else TRAVEL_MM_S
    script = f"{'G90' if absolute else 'G91'}\nG1 {words} {_feed_rate(speed_mm_s)}"
    await printer.call(MANUAL_MOVE, ManualMove(script))


async def home(printer: Printer, axes: Iterable[str] = ()) -> None:
    """Home the axes, or all of them if none is given."""
    letters = sorted({_axis(axis) for axis in axes})
    script = " ".join(["G28", *(letters if len(letters) < len(AXES) else ())])
    await printer.call(MANUAL_MOVE, ManualMove(script, keep_state=False))


async def extrude(printer: Printer, length_mm: float, speed_mm_s: float | None = None) -> None:
    feed_rate = _feed_rate(FILAMENT_MM_S if speed_mm_s is None else speed_mm_s)
    script = f"M83\nG1 E{number(length_mm, 'the length')} {feed_rate}"
    await printer.call(MANUAL_MOVE, ManualMove(script))


async def select_tool(printer: Printer, index: int) -> None:
    """Select a tool by its number.

    The owner's `T1` macro is used if there is one, since that also parks and fetches tools.
    """
    status = await _status(printer)
    names = extruders(status)
    if index not in range(len(names)):
        raise NotFound(f"This printer has no tool {index}")
    has_macro = f"T{index}" in status.get("gcode", {}).get("commands", ())
    script = f"T{index}" if has_macro else f"ACTIVATE_EXTRUDER EXTRUDER={names[index]}"
    await printer.call(MANUAL_MOVE, ManualMove(script, keep_state=False))


async def set_temperatures(printer: Printer, targets: Mapping[str, float]) -> None:
    """By the heaters' status objects, in °C. It does not wait for the heat."""
    known = heaters(await _status(printer))
    lines = []
    for name, target in targets.items():
        if name not in known:
            raise NotFound(f'This printer has no heater "{name[:80]}"')
        celsius = number(target, "a temperature")
        lines.append(f"SET_HEATER_TEMPERATURE HEATER={name.split()[-1]} TARGET={celsius}")
    await _run(printer, "\n".join(lines))


async def set_speed_factor(printer: Printer, percent: float) -> None:
    await _run(printer, f"M220 S{number(percent, 'the speed factor')}")


async def set_flow_factor(printer: Printer, percent: float) -> None:
    await _run(printer, f"M221 S{number(percent, 'the flow factor')}")


async def set_fan(printer: Printer, fraction: float) -> None:
    """The part's fan, from 0 to 1."""
    await _run(printer, fan_command(await _status(printer), 0, fraction))


def fans(status: Status) -> list[str]:
    """The status objects of the fans that a person may set, by number."""
    return ["fan"] * ("fan" in status) + sorted(n for n in status if n.startswith("fan_generic "))


def fan_command(status: Status, index: int, fraction: float) -> str:
    if not 0 <= float(number(fraction, "a fan's speed")) <= 1:
        raise Invalid("A fan's speed must be from off to full")
    if index not in range(len(names := fans(status))):
        raise NotFound(f"This printer has no fan {index}")
    if names[index] == "fan":
        return f"M106 S{round(fraction * 255)}"
    return f"SET_FAN_SPEED FAN={names[index].split()[-1]} SPEED={fraction:.3f}"


def _axis(name: object) -> str:
    if not isinstance(name, str) or name.lower() not in AXES:
        raise Invalid(f"{name!r:.40} is not an axis: use x, y or z")
    return name.upper()


def _feed_rate(speed_mm_s: float) -> str:
    if float(number(speed_mm_s, "the speed")) <= 0:
        raise Invalid("The speed must be above 0")
    return f"F{number(speed_mm_s * 60, 'the speed')}"


async def _status(printer: Printer) -> Status:
    await printer.connect()
    if printer.state != "ready":
        raise NotReady(Host(printer.status).state_message)
    return printer.status


async def _run(printer: Printer, script: str) -> None:
    await printer.call(GCODE_SCRIPT, RunScript(script))
