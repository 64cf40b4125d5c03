"""Types for the status objects that hotbed's own code reads: `PrintStats(status).state`.

A status travels as plain dictionaries, because a printer may have any object, and clients get each
one whole. These classes name only the fields that we rely on, so that mypy checks their use.
Nothing is validated: a field that is missing or null has the default that is given here.
"""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal, TypedDict

from hotbed_proto.print_aids import FILAMENT_SWAP
from hotbed_proto.printer import State
from hotbed_proto.replies import REPLIES

PrintState = Literal["standby", "printing", "paused", "complete", "cancelled", "error"]
Position = Sequence[float]  # X, Y, Z and E, in mm
Sections = Mapping[str, Mapping[str, Any]]  # options by section of printer.cfg
_ORIGIN = (0, 0, 0, 0)
_NOTHING: Sections = {}


class StatusObject:
    """One object of a status, as it is at this moment. It is false if the printer lacks it."""

    NAME: ClassVar[str] = ""  # empty where a printer may have several, such as heaters

    def __init__(self, status: Mapping[str, Mapping[str, Any]], name: str | None = None) -> None:
        fields = status.get(name or self.NAME, {})
        vars(self).update({field: value for field, value in fields.items() if value is not None})

    def __bool__(self) -> bool:
        return bool(vars(self))


class Host(StatusObject):
    NAME = "webhooks"
    state: State | None = None
    state_message: str = ""


class ConfigFile(StatusObject):
    NAME = "configfile"
    config: Sections = _NOTHING  # as written
    settings: Sections = _NOTHING  # as understood, with defaults, and with names in lower case

    @property
    def _has_round_bed(self) -> bool:
        """With X0 Y0 in its middle."""
        kinematics = self.settings.get("printer", {}).get("kinematics")
        return kinematics in ("delta", "polar", "rotary_delta")


class PrintStats(StatusObject):
    NAME = "print_stats"
    state: PrintState | None = None
    filename: str = ""
    message: str = ""
    total_duration: float = 0.0
    print_duration: float = 0.0
    filament_used: float = 0.0
    info: Mapping[str, int | None] = {}  # `current_layer` and `total_layer`


class VirtualSdcard(StatusObject):
    NAME = "virtual_sdcard"
    progress: float = 0.0
    file_position: int = 0
    file_size: int = 0


class PauseResume(StatusObject):
    NAME = "pause_resume"
    is_paused: bool = False


class DisplayStatus(StatusObject):
    NAME = "display_status"
    message: str = ""


class IdleTimeout(StatusObject):
    NAME = "idle_timeout"
    # Printing means that any command is running
    state: Literal["Idle", "Ready", "Printing"] | None = None
    idle_timeout: float = 0


class Toolhead(StatusObject):
    NAME = "toolhead"
    extruder: str = ""
    homed_axes: str = ""
    position: Position = _ORIGIN
    axis_minimum: Position = _ORIGIN
    axis_maximum: Position = _ORIGIN
    max_velocity: float = 0
    max_accel: float = 0
    square_corner_velocity: float = 0


class GcodeMove(StatusObject):
    NAME = "gcode_move"
    gcode_position: Position = _ORIGIN
    homing_origin: Position = _ORIGIN
    speed: float = 0  # in mm a minute
    speed_factor: float = 1
    extrude_factor: float = 1


class MotionReport(StatusObject):
    NAME = "motion_report"
    live_velocity: float = 0


class StepperEnable(StatusObject):
    NAME = "stepper_enable"
    steppers: Mapping[str, bool] = {}


class StepperDriver(StatusObject):
    run_current: float = 0


class ManualProbe(StatusObject):
    NAME = "manual_probe"
    is_active: bool = False


class BedMesh(StatusObject):
    NAME = "bed_mesh"
    profile_name: str = ""


class Heaters(StatusObject):
    NAME = "heaters"
    available_heaters: Sequence[str] = ()
    available_sensors: Sequence[str] = ()


class Heater(StatusObject):
    temperature: float = 0
    target: float = 0
    power: float = 0


class Thermometer(StatusObject):
    temperature: float | None = None


class Fan(StatusObject):
    speed: float = 0
    rpm: float | None = None


class FilamentSwap(StatusObject):
    NAME = FILAMENT_SWAP
    active: bool = False


class Replies(StatusObject):
    NAME = REPLIES
    last: int | None = None


class MarlinLink(StatusObject):
    NAME = "marlin"
    port: str | None = None
    baud: int | None = None
    resends: int = 0


class CardFile(TypedDict):
    name: str
    size: int | None


class BoardSd(StatusObject):
    NAME = "board_sd"
    is_ready: bool = False
    files: Sequence[CardFile] = ()
