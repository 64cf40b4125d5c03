"""Reads a client's script for a printer that does not run Klipper. No I/O.

Mainsail, Fluidd and Duet Web Control press their buttons by sending G-code. Those lines become
operations and actions, and the others stay as they are, for the printer's firmware.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from hotbed_kernel.gcode import letter_parameters, named_parameters, split_line, without_comment
from hotbed_proto import _operations as ops
from hotbed_proto.errors import Invalid, NotFound, Unsupported
from hotbed_proto.printer import Status
from hotbed_proto.status_objects import Heaters, Toolhead

Verb = Literal["pause", "resume", "cancel", "restart", "firmware_restart", "print", "select", "go"]

DEFAULT_MM_S = 25.0
VERBS: dict[str, Verb] = {
    "PAUSE": "pause",
    "M25": "pause",
    "RESUME": "resume",
    "M24": "go",
    "CANCEL_PRINT": "cancel",
    "M524": "cancel",
    "RESTART": "restart",
    "FIRMWARE_RESTART": "firmware_restart",
}
# Web clients send these too. Other firmware would pass over them, and seem to have obeyed.
_KLIPPERS_OWN = re.compile(
    r"(SET|BED_MESH|PID|SDCARD|QUERY|EXCLUDE)_\w+|SAVE_CONFIG|TEMPERATURE_WAIT"
)
_MODES = ("G90", "G91", "M82", "M83")
_AXES: tuple[ops.Axis, ...] = ("x", "y", "z")


@dataclass(frozen=True)
class Action:
    verb: Verb
    filename: str = ""


Step = ops.Operation | Action | str  # text is for the firmware


def translate(script: str, status: Status, *, takes_gcode: bool) -> list[Step]:
    steps: list[Step] = []
    for step in _steps(_lines(script), status, takes_gcode):
        if isinstance(step, str) and steps and isinstance(steps[-1], str):
            steps[-1] += f"\n{step}"
        else:
            steps.append(step)
    return steps


@dataclass(frozen=True)
class _Line:
    name: str
    rest: str
    text: str

    @property
    def words(self) -> dict[str, str]:
        return letter_parameters(self.rest)

    @property
    def parameters(self) -> dict[str, str]:
        try:
            return named_parameters(self.rest)
        except ValueError as error:
            raise Invalid(f"{self.name}: {error}") from None

    def number(self, values: dict[str, str], key: str, default: float | None = None) -> float:
        if key not in values and default is not None:
            return default
        try:
            number = float(values.get(key, ""))
        except ValueError:
            number = math.nan
        if not abs(number) <= ops.MAX_NUMBER:
            raise Invalid(f"{self.name} needs a number for {key}, of up to {ops.MAX_NUMBER:.0f}")
        return number


def _lines(script: str) -> list[_Line]:
    texts = re.split(r"[\r\n]+", script.removeprefix("\ufeff"))
    return [line for text in texts if (line := _Line(*split_line(text), text.strip())).name]


def _steps(lines: list[_Line], status: Status, takes_gcode: bool) -> Iterator[Step]:
    names = [line.name for line in lines]
    is_wrapped = names[:1] == ["SAVE_GCODE_STATE"] and names[-1:] == ["RESTORE_GCODE_STATE"]
    if is_wrapped:
        lines, names = lines[1:-1], names[1:-1]
    if (is_wrapped or not takes_gcode) and (moves := _moves(lines)):
        yield from moves
        return
    for line in lines:
        step = _klipper_command(line, status)
        if step is None and not takes_gcode:
            step = _classic_command(line, status)
        yield step or line.text
    if is_wrapped and "G91" in names:
        yield "G90"


def _moves(lines: list[_Line]) -> list[Step]:
    """A jog or an extrusion as clients spell it. Empty if the lines are anything else."""
    moves: list[Step] = []
    modes: dict[str, str] = {}
    for line in lines:
        if line.name in _MODES:
            modes[line.name[0]] = line.name
            continue
        words = line.words
        if line.name not in ("G0", "G1"):
            return []
        speed = line.number(words, "F", DEFAULT_MM_S * 60) / 60
        if speed <= 0:
            raise Invalid(f"{line.name} needs a speed above 0")
        letters = words.keys() - {"F"}
        if letters == {"E"} and (modes.get("M") == "M83" or modes.get("G") == "G91"):
            moves.append(ops.Extrude(line.number(words, "E"), speed))
        elif letters and letters <= set("XYZ") and "G" in modes:
            distances = {a: line.number(words, a.upper()) for a in _AXES if a.upper() in letters}
            moves.append(ops.Jog(distances, speed, absolute=modes["G"] == "G90"))
        else:
            return []
    return moves


def _klipper_command(line: _Line, status: Status) -> Step | None:
    heaters = Heaters(status).available_heaters
    match line.name:
        case name if name in VERBS:
            return Action(VERBS[name])
        case "SDCARD_PRINT_FILE":
            return Action("print", line.parameters.get("FILENAME", "").removeprefix("/"))
        case "M23":
            return Action("select", without_comment(line.rest).removeprefix("/"))
        case "TURN_OFF_HEATERS":
            return ops.Heat(dict.fromkeys(heaters, 0.0))
        case "SET_HEATER_TEMPERATURE":
            given = line.parameters
            heater = _named(list(heaters), given.get("HEATER", ""), "heater")
            return ops.Heat({heater: line.number(given, "TARGET", 0.0)})
        case "SET_FAN_SPEED":
            given = line.parameters
            fans = [name for name in status if name.startswith("fan_generic ")]
            fraction = min(max(line.number(given, "SPEED"), 0.0), 1.0)
            return ops.SetFan(fraction, _named(fans, given.get("FAN", ""), "fan"))
        case "ACTIVATE_EXTRUDER":
            tools = [name for name in status if re.fullmatch(r"extruder\d*", name)]
            tool = _named(tools, line.parameters.get("EXTRUDER", ""), "extruder")
            return ops.SelectTool(int(tool.removeprefix("extruder") or 0), tool)
        case name if _KLIPPERS_OWN.fullmatch(name) or name.endswith("_GCODE_STATE"):
            raise Unsupported(f"This printer does not support {name[:80]}, a command of Klipper's")
    return None


def _classic_command(line: _Line, status: Status) -> Step | None:
    words = line.words
    match line.name:
        case "M104":
            tool = int(line.number(words, "T")) if "T" in words else None
            name = Toolhead(status).extruder if tool is None else f"extruder{tool or ''}"
            return ops.Heat({name or "extruder": line.number(words, "S", 0.0)})
        case "M140":
            return ops.Heat({"heater_bed": line.number(words, "S", 0.0)})
        case "M106" if words.get("P", "0") == "0":
            return ops.SetFan(min(max(line.number(words, "S", 255.0) / 255, 0.0), 1.0))
        case "M107" if words.get("P", "0") == "0":
            return ops.SetFan(0.0)
        case "M220":
            return ops.SetSpeed(line.number(words, "S"))
        case "M221":
            return ops.SetFlow(line.number(words, "S"))
        case "G28":
            return ops.Home([axis for axis in _AXES if axis.upper() in "".join(words)])
        case "M17" | "M18" | "M84" if not words:
            return ops.SetMotors(line.name == "M17")
    return None


def _named(objects: list[str], short_name: str, what: str) -> str:
    for name in objects:
        if name.rpartition(" ")[2].lower() == short_name.lower():
            return name
    raise NotFound(f'This printer has no {what} "{short_name[:80]}"')
