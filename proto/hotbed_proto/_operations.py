"""A printer's buttons as typed requests, and the G-code that does each on Klipper.

The node composes that G-code for a driver with no way of its own. The gateway composes it for a
node of version 0.1, which knows no operations.
"""

from typing import Annotated, ClassVar, Literal, assert_never

from msgspec import Meta, Struct

from hotbed_proto._capabilities import Capability
from hotbed_proto.contract import Empty
from hotbed_proto.manual_moves import ManualMove
from hotbed_proto.printer import Command, RunScript, Status
from hotbed_proto.status_objects import StepperEnable

MAX_NUMBER = 1e6
MAX_CELSIUS = 500  # where hotbed does not know the heater's own limit

Axis = Literal["x", "y", "z"]
Number = Annotated[float, Meta(ge=-MAX_NUMBER, le=MAX_NUMBER)]
Speed = Annotated[float, Meta(gt=0, le=MAX_NUMBER)]  # in mm/s
ObjectName = Annotated[str, Meta(pattern=r"^[^\x00-\x1f]{1,200}\Z")]  # of a status object


class _Operation(Struct, frozen=True, tag=str.lower):
    NEEDS: ClassVar[Capability]


class Jog(_Operation, frozen=True):
    NEEDS = "jog"
    distances: Annotated[dict[Axis, Number], Meta(min_length=1)]  # in mm
    speed: Speed
    absolute: bool = False  # the distances are from the origin


class Home(_Operation, frozen=True):
    NEEDS = "home"
    axes: list[Axis] = []  # all, if none is named


class Extrude(_Operation, frozen=True):
    NEEDS = "extrude"
    length: Number  # in mm; below zero, it retracts
    speed: Speed


class SelectTool(_Operation, frozen=True):
    NEEDS = "select_tool"
    index: Annotated[int, Meta(ge=0, le=999)]
    extruder: ObjectName


class Heat(_Operation, frozen=True):
    NEEDS = "heat"
    targets: dict[ObjectName, Number]  # in °C. Nothing waits for the heat


class SetFan(_Operation, frozen=True):
    NEEDS = "fan"
    fraction: Annotated[float, Meta(ge=0, le=1)]
    fan: ObjectName = "fan"


class SetSpeed(_Operation, frozen=True):
    NEEDS = "speed"
    percent: Number


class SetFlow(_Operation, frozen=True):
    NEEDS = "flow"
    percent: Number


class SetMotors(_Operation, frozen=True):
    NEEDS = "motors"
    on: bool


Operation = Jog | Home | Extrude | SelectTool | Heat | SetFan | SetSpeed | SetFlow | SetMotors


class Operate(Struct):
    operation: Operation
    print_id: str | None = None  # as in `RunScript`


OPERATE = Command(
    "control", Operate, Empty, "Jog, home, heat and the like, in the printer's own way."
)


def is_move(operation: Operation) -> bool:
    """Whether it would spoil a running print."""
    if isinstance(operation, SetMotors):
        return not operation.on
    return isinstance(operation, Jog | Home | Extrude | SelectTool)


def decimal(value: float) -> str:
    """A number with no exponent, whose `e` would be read as a parameter."""
    return f"{value:.4f}".rstrip("0").removesuffix(".")


def for_klipper(operation: Operation, status: Status) -> ManualMove | RunScript:
    """`status` needs only `gcode` and `stepper_enable`."""
    script = _klipper_gcode(operation, status)
    if is_move(operation):
        return ManualMove(script, keep_state=isinstance(operation, Jog | Extrude))
    return RunScript(script)


def _klipper_gcode(operation: Operation, status: Status) -> str:
    match operation:
        case Jog(distances, speed, absolute):
            words = " ".join(f"{axis.upper()}{decimal(mm)}" for axis, mm in distances.items())
            return f"{'G90' if absolute else 'G91'}\nG1 {words} F{decimal(speed * 60)}"
        case Home(axes):
            letters = sorted({axis.upper() for axis in axes})
            return " ".join(["G28", *(letters if len(letters) < 3 else ())])
        case Extrude(length, speed):
            return f"M83\nG1 E{decimal(length)} F{decimal(speed * 60)}"
        case SelectTool(index, extruder):
            # The owner's macro is used if there is one, since that also parks and fetches tools.
            has_macro = f"T{index}" in status.get("gcode", {}).get("commands", ())
            return f"T{index}" if has_macro else f"ACTIVATE_EXTRUDER EXTRUDER={extruder}"
        case Heat(targets):
            return "\n".join(
                f"SET_HEATER_TEMPERATURE HEATER={name.rpartition(' ')[2]} TARGET={decimal(celsius)}"
                for name, celsius in targets.items()
            )
        case SetFan(fraction, "fan"):
            return f"M106 S{round(fraction * 255)}"
        case SetFan():
            name = operation.fan.rpartition(" ")[2]
            return f"SET_FAN_SPEED FAN={name} SPEED={operation.fraction:.3f}"
        case SetSpeed(percent):
            return f"M220 S{decimal(percent)}"
        case SetFlow(percent):
            return f"M221 S{decimal(percent)}"
        case SetMotors(on):
            names = StepperEnable(status).steppers
            enable = "\n".join(f'SET_STEPPER_ENABLE STEPPER="{name}" ENABLE=1' for name in names)
            return (enable or "M17") if on else "M84"
    assert_never(operation)
