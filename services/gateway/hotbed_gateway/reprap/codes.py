"""RepRapFirmware's G-code, turned into what hotbed does. No I/O."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

from hotbed_gateway.kit import controls
from hotbed_proto._adjustments import HeaterMode, HeatSettings, SetHeater
from hotbed_proto._capabilities import Capabilities
from hotbed_proto.errors import Invalid, NotFound, Unsupported
from hotbed_proto.printer import Status
from hotbed_proto.status_objects import Heater, Toolhead

Verb = Literal[
    "gcode",
    "by_hand",
    "say",
    "print",
    "select",
    "simulate",
    "go",
    "pause",
    "cancel",
    "restart",
    "heat",
]
ACTIONS: dict[str, Verb] = {
    "M24": "go",
    "M25": "pause",
    "M226": "pause",
    "M0": "cancel",
    "M1": "cancel",
    "M2": "cancel",
    "M999": "restart",
}
ON_FILES: dict[str, Verb] = {"M32": "print", "M23": "select", "M37": "simulate"}
# The first of these commands that the printer has.
EQUIVALENTS = {
    "G29": ("G29", "BED_MESH_CALIBRATE"),
    "G32": ("G32", "QUAD_GANTRY_LEVEL", "Z_TILT_ADJUST", "DELTA_CALIBRATE"),
    "M561": ("BED_MESH_CLEAR",),
    "M122": ("M122", "STATUS"),
}
OWN_HARDWARE = ("M550", "M551", "M552", "M586", "M587", "M589", "M997")
TAKE_TEXT = ("M23", "M28", "M30", "M32", "M36", "M117", "M118")
NO_TARGET = "Warning: a heater that was turned off keeps no target; set its temperature"
NO_STANDBY = "Warning: this printer has no standby temperatures"
SAVE, RESTORE = "SAVE_GCODE_STATE NAME=_M120", "RESTORE_GCODE_STATE NAME=_M120"

# A printer that does not run Klipper gets these as they are.
_FIRMWARES_OWN = (*EQUIVALENTS, "M116", "M120", "M121", "M290", "M292")
_MODES: dict[str, HeaterMode] = {"0": "off", "1": "standby", "2": "active"}
_CODE = re.compile(
    r"\s*(?:N\d+\s*)?([GMT])0*(-?\d+(?:\.\d+)?)(?![\d_])(.*)", re.IGNORECASE | re.ASCII
)
_NEXT_CODE = re.compile(r'"[^"]*"|;.*|(\s)(?=[GM]\d)', re.IGNORECASE)
_WORD = re.compile(r'([A-Z])\s*("(?:[^"]|"")*"|[-+\d.:]*)|;.*', re.IGNORECASE)


@dataclass
class Step:
    verb: Verb
    text: str = ""
    _heater: SetHeater | None = None


def translate(script: str, status: Status) -> list[Step]:
    """Turn a script into steps.

    Consecutive lines of plain G-code form one step, so that no other client's lines come between.
    """
    lines = [code for line in re.split(r"[\r\n]+", script.strip()) for code in _codes(line)]
    steps: list[Step] = []
    is_jog = len(lines) > 2 and (_split(lines[0])[0], _split(lines[-1])[0]) == ("M120", "M121")
    for step in (
        step for line in (lines[1:-1] if is_jog else lines) for step in _steps(line, status)
    ):
        if is_jog and step.verb == "gcode":
            step.verb = "by_hand"
        if steps and step.verb == steps[-1].verb and step.verb in ("gcode", "by_hand"):
            steps[-1].text += f"\n{step.text}"
        else:
            steps.append(step)
    return steps


def macros(status: Status) -> list[str]:
    names = (
        name.removeprefix("gcode_macro ") for name in status if name.startswith("gcode_macro ")
    )
    return sorted(name for name in names if not name.startswith("_"))


def _codes(line: str) -> list[str]:
    """A line may hold several, as in `G91 G1 X5`."""
    codes = []
    while (match := _CODE.match(line)) and _split(line)[0] not in TAKE_TEXT:
        gap = next((each for each in _NEXT_CODE.finditer(line, match.start(3)) if each[1]), None)
        if gap is None:
            break
        codes.append(line[: gap.start()])
        line = line[gap.end() :]
    return [*codes, line] if line.strip() else codes


def _split(line: str) -> tuple[str, str]:
    match = _CODE.match(line)
    return (f"{match[1].upper()}{match[2]}", match[3].strip()) if match else ("", "")


def _steps(line: str, status: Status) -> Iterator[Step]:
    code, rest = _split(line)
    words = {match[1].upper(): _unquoted(match[2]) for match in _WORD.finditer(rest) if match[1]}
    known = status.get("gcode", {}).get("commands", {})
    if code in ACTIONS:
        yield Step(ACTIONS[code])
    elif code == "M37":
        if not words:
            return  # it would end a simulation
        if not words.get("P"):
            raise Unsupported(
                'M37 takes a file, as in M37 P"part.gcode"; there is no simulation mode'
            )
        yield Step("simulate", words["P"])
    elif code in ON_FILES:
        quoted = re.match(r'P?("(?:[^"]|"")*")', rest, re.IGNORECASE)
        yield Step(
            ON_FILES[code], _unquoted(quoted[1]) if quoted else rest.partition(";")[0].strip()
        )
    elif code in OWN_HARDWARE:
        raise Unsupported(f"{code} is for a Duet's own board")
    elif code in _FIRMWARES_OWN and not Capabilities(status).klipper_gcode:
        yield Step("gcode", line)
    elif code == "G29" and words.get("S") in ("1", "2"):
        yield Step(
            "gcode", "BED_MESH_PROFILE LOAD=default" if words["S"] == "1" else "BED_MESH_CLEAR"
        )
    elif code in EQUIVALENTS and "marlin" not in status:
        if (name := next(filter(known.__contains__, EQUIVALENTS[code]), None)) is None:
            raise Unsupported(f"This printer has nothing that does {code}")
        yield Step("gcode", name)
    elif code in ("M568", "M140", "M141", "M144") or (
        code == "G10" and words.keys() & {"R", "S"} and words.get("L", "1") == "1"
    ):
        yield from _heat(code, words, status)
    elif text := _plain(code, words, status, line):
        yield Step("gcode", text)


def _plain(code: str, words: dict[str, str], status: Status, line: str) -> str:
    known = status.get("gcode", {}).get("commands", {})
    if code in ("M120", "M121"):
        return SAVE if code == "M120" else RESTORE
    if code == "M98":
        return _macro(words.get("P", ""), status)
    if code == "M290":
        mode = "Z" if words.get("R") == "0" else "Z_ADJUST"
        is_homed = Toolhead(status).homed_axes == "xyz"
        mm = _number(words, "Z" if "Z" in words else "S")
        return f"SET_GCODE_OFFSET {mode}={mm:.4f} MOVE={is_homed:d}"
    if code == "M106":
        return _fan(words, status)
    if code == "M221" and "S" in words:
        return f"M221 S{_number(words, 'S'):.2f}"
    if code == "G10" and words.get("L") == "20":
        return " ".join(
            ["G92", *(f"{axis}{_number(words, axis):.4f}" for axis in "XYZ" if axis in words)]
        )
    if code == "G10" and words:  # the printer would take it for a retraction
        raise Unsupported("This printer has no tool or workplace offsets that G10 could set")
    if code == "M116":
        names = [name for name in controls.heaters(status) if Heater(status, name).target]
        return "\n".join(
            f'TEMPERATURE_WAIT SENSOR="{name}" MINIMUM={Heater(status, name).target - 2}'
            for name in names
        )
    if code in ("T-1", "M292"):  # there is always a tool, and never a message box
        return ""
    is_klipper = "marlin" not in status and Capabilities(status).klipper_gcode
    if code.startswith("T") and code not in known and is_klipper:
        tool = _pick(controls.extruders(status), float(code[1:]), "tool")
        return f"ACTIVATE_EXTRUDER EXTRUDER={tool}"
    return line


def _heat(code: str, words: dict[str, str], status: Status) -> Iterator[Step]:
    heater = controls.chamber(status) if code == "M141" else controls.bed(status)
    if code in ("M568", "G10"):
        active = Toolhead(status).extruder
        heater = (
            _pick(controls.extruders(status), _number(words, "P"), "tool")
            if "P" in words
            else active
        )
    if not heater:
        raise NotFound(f"This printer has no heater for {code}")
    if HeatSettings(status):
        yield Step("heat", _heater=_heater_change(code, words, heater))
        return
    # A node of version 0.1 remembers no temperatures.
    is_on = words.get("S") == "1" if code == "M144" else words.get("A") == "2"
    is_off = not is_on and (code == "M144" or words.get("A") in ("0", "1"))
    if is_on and (code == "M144" or "S" not in words):
        if not Heater(status, heater).target:
            yield Step("say", NO_TARGET)
    elif is_off or "S" in words:
        target = 0.0 if is_off else max(_number(words, "S"), 0.0)  # -273.15 is off
        yield Step(
            "gcode", f"SET_HEATER_TEMPERATURE HEATER={heater.split()[-1]} TARGET={target:.2f}"
        )
    elif "R" in words and _number(words, "R") > 0:
        yield Step("say", NO_STANDBY)


def _heater_change(code: str, words: dict[str, str], heater: str) -> SetHeater:
    if code == "M144":
        return SetHeater(heater, mode="active" if words.get("S") == "1" else "standby")
    active, standby = (_number(words, letter) if letter in words else None for letter in "SR")
    mode = _MODES.get(words.get("A", "")) if code == "M568" else None
    if active is not None and active < 0:  # -273.15 is off, and the temperature is remembered
        active, mode = None, "off"
    elif active is not None and code in ("M140", "M141"):
        mode = "active"
    return SetHeater(heater, active, standby and max(standby, 0.0), mode)


def _fan(words: dict[str, str], status: Status) -> str:
    level = _number(words, "S") if "S" in words else 1.0
    number = int(_number(words, "P")) if "P" in words else 0
    return controls.fan_command(status, number, level if level <= 1 else level / 255)


def _macro(path: str, status: Status) -> str:
    name = path.rpartition("/")[2].removesuffix(".g")
    homing = {"homeall": "G28", "homex": "G28 X", "homey": "G28 Y", "homez": "G28 Z"}
    for macro in macros(status):
        if macro.upper() == name.upper():
            return macro
    if name in homing:
        return homing[name]
    raise NotFound(f"Macro file {path[:200]} not found")


def _pick(names: list[str], index: float, what: str) -> str:
    if index not in range(len(names)):
        raise NotFound(f"This printer has no {what} {index:g}")
    return names[int(index)]


def _number(words: dict[str, str], letter: str) -> float:
    with suppress(KeyError, ValueError):
        return float(controls.number(float(words[letter].partition(":")[0]), letter))
    raise Invalid(f"The parameter {letter} must be a number")


def _unquoted(text: str) -> str:
    return text[1:-1].replace('""', '"').replace("''", "'") if text.startswith('"') else text
