"""Timelapses. A node runs the macros of `timelapse.cfg`, and the farm keeps frames and videos."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from hotbed_proto.contract import Empty, Endpoint, PrinterEndpoint, Topic
from hotbed_proto.farm import OfPrinter
from hotbed_proto.roots import Change

FRAME_MACRO = "gcode_macro TIMELAPSE_TAKE_FRAME"
MAX_PARK_S = 5.0
MAX_RENDER_S = 4 * 3600.0

Seconds = Annotated[float, Meta(ge=0, le=MAX_PARK_S)]
Position = Annotated[float, Meta(ge=-10_000, le=10_000)]
Speed = Annotated[int, Meta(ge=1, le=2000)]
Filament = Annotated[float, Meta(ge=0, le=50)]
ParkingPlace = Literal[
    "center", "front_left", "front_right", "back_left", "back_right", "custom", "x_only", "y_only"
]
StepKind = Literal["start", "frame", "render", "save", "complete"]


class MacroSetup(Struct, frozen=True, kw_only=True):
    """The settings that a node needs. They reach G-code, so none of them is free text."""

    enabled: bool = True
    mode: Literal["layermacro", "hyperlapse"] = "layermacro"
    hyperlapse_cycle: Annotated[int, Meta(ge=1, le=86_400)] = 30
    stream_delay_compensation: Seconds = 0.05
    gcode_verbose: bool = False
    parkhead: bool = False
    parkpos: ParkingPlace = "back_left"
    park_time: Seconds = 0.1
    park_custom_pos_x: Position = 10.0
    park_custom_pos_y: Position = 10.0
    park_custom_pos_dz: Annotated[float, Meta(ge=0, le=1000)] = 0.0
    park_travel_speed: Speed = 100
    park_retract_speed: Speed = 15
    park_extrude_speed: Speed = 15
    park_retract_distance: Filament = 1.0
    park_extrude_distance: Filament = 1.0
    fw_retract: bool = False


def is_parked(status: Mapping[str, Mapping[str, Any]]) -> bool:
    """Whether a pause is only for a frame, and so needs nobody's attention."""
    return bool(status.get(FRAME_MACRO, {}).get("is_paused"))


def state_apart_from_parking(status: Mapping[str, Mapping[str, Any]]) -> str:
    """The print's state for whatever sends messages, to which a parked head is still printing."""
    state: str = status.get("print_stats", {}).get("state") or ""
    return "printing" if state == "paused" and is_parked(status) else state


class TimelapseStep(Struct):
    id: Annotated[str, Meta(max_length=64)]
    kind: StepKind
    print_id: Annotated[str, Meta(max_length=128)]  # a new one drops the last print's frames
    filename: Annotated[str, Meta(max_length=255)]


class TimelapseChanges(Struct):
    printer: str
    settings: dict[str, Any]


class LastFrame(Struct):
    framecount: int
    lastframefile: str


class TimelapseOrder(Struct):
    printer: str
    kind: Literal["render", "save"]


class TimelapseNews(Struct):
    printer: str
    event: dict[str, Any]  # as in Moonraker's `notify_timelapse_event`


MACRO_SETUP = Endpoint(
    "farm.timelapse.setup",
    Empty,
    MacroSetup,
    "A node whose printer has the timelapse macros asks for their settings.",
    repeatable=True,
)
TIMELAPSE_STEP = Endpoint(
    "farm.timelapse.step",
    TimelapseStep,
    Empty,
    "A node asks for a frame or a video, or tells of its print.",
    repeatable=True,
    timeout_s=20,
)
REFRESH_TIMELAPSE = PrinterEndpoint(
    "timelapse/refresh",
    Empty,
    Empty,
    "The timelapse's settings have changed.",
    repeatable=True,
    timeout_s=1.0,
)
TIMELAPSE_SETTINGS = Endpoint(
    "farm.timelapse.settings",
    TimelapseChanges,
    dict[str, Any],
    "Change some of a printer's timelapse settings, or none, and give them all.",
    repeatable=True,
)
LAST_FRAME = Endpoint(
    "farm.timelapse.last", OfPrinter, LastFrame, "A printer's newest frame.", repeatable=True
)
ORDER_TIMELAPSE = Endpoint(
    "farm.timelapse.order",
    TimelapseOrder,
    dict[str, Any],
    "Make a video or a ZIP archive of a printer's frames, and wait for it.",
    timeout_s=MAX_RENDER_S,
)
TIMELAPSE_NEWS = Topic("farm.timelapse", TimelapseNews, "A frame was taken, or a render went on.")
VIDEOS_CHANGED = Topic("farm.videos", Change, "Something in a `timelapse` root has changed.")
