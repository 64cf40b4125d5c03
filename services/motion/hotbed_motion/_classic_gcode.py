"""Operations in the G-code that Marlin, RepRapFirmware and their kin have in common."""

import re
from typing import assert_never

from hotbed_motion.driver import UnsupportedError
from hotbed_proto._operations import (
    Extrude,
    Heat,
    Home,
    Jog,
    Operation,
    SelectTool,
    SetFan,
    SetFlow,
    SetMotors,
    SetSpeed,
    decimal,
)

_EXTRUDER = re.compile(r"extruder(\d*)")


def classic_gcode(operation: Operation) -> list[str]:
    """The lines leave the axes absolute, and the extruder relative after an extrusion."""
    match operation:
        case Jog(distances, speed, absolute):
            words = " ".join(f"{axis.upper()}{decimal(mm)}" for axis, mm in distances.items())
            move = f"G1 {words} F{decimal(speed * 60)}"
            return ["G90", move] if absolute else ["G91", move, "G90"]
        case Home(axes):
            return [" ".join(["G28", *sorted({axis.upper() for axis in axes})])]
        case Extrude(length, speed):
            return ["M83", f"G1 E{decimal(length)} F{decimal(speed * 60)}"]
        case SelectTool(index):
            return [f"T{index}"]
        case Heat(targets):
            return [_heat(name, decimal(celsius)) for name, celsius in targets.items()]
        case SetFan(fraction, "fan"):
            return [f"M106 S{round(fraction * 255)}"]
        case SetFan():
            raise UnsupportedError("hotbed can set only this printer's part fan")
        case SetSpeed(percent):
            return [f"M220 S{decimal(percent)}"]
        case SetFlow(percent):
            return [f"M221 S{decimal(percent)}"]
        case SetMotors(on):
            return ["M17" if on else "M84"]
    assert_never(operation)


def _heat(name: str, celsius: str) -> str:
    if name == "heater_bed":
        return f"M140 S{celsius}"
    if tool := _EXTRUDER.fullmatch(name):
        return f"M104 T{tool[1] or 0} S{celsius}"
    if "chamber" in name:
        return f"M141 S{celsius}"
    raise UnsupportedError(f"hotbed can't set this printer's heater {name}")
