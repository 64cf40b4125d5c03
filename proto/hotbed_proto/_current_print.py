"""Which print a printer is busy with, how its last one failed, and requests meant for one print."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from hotbed_proto.contract import Empty, PrinterEndpoint
from hotbed_proto.printer import Command, Status

CURRENT_PRINT = "current_print"  # the status object, with the fields of `CurrentPrint`

PrintId = Annotated[
    str, Meta(max_length=64, description='The id of the print that it is meant for; "" for none.')
]


class FailedPrint(Struct, frozen=True):
    id: str
    file: str
    outcome: Literal["failed", "interrupted"]
    message: str
    progress: float | None = None  # of the file's bytes
    height: float | None = None  # of the last line that was laid, in mm

    def __str__(self) -> str:
        verb = "failed" if self.outcome == "failed" else "was interrupted"
        where = "" if self.height is None else f" at {self.height:g} mm"
        return f"The print of {self.file} {verb}{where}"


class CurrentPrint(Struct, frozen=True):
    id: str = ""  # of the print that is starting, running or paused
    layer: int | None = None  # from 1, by the slicer's comments
    layers: int | None = None
    failed: FailedPrint | None = None  # until the bed is marked clear, or another print begins


class ForPrint(Struct):
    id: PrintId


class LayerText(Struct):
    """A stretch of the running print's file. Each character stands for one byte."""

    print: str
    start: int
    end: int
    gcode: str
    lead_in: str  # G-code that leaves the modes and the position as they are at `start`
    is_one_layer: bool  # otherwise the file marks no layers, and it may hold several


PAUSE_PRINT = Command("print/pause", ForPrint, Empty, "Pause that print, and no other.")
RESUME_PRINT = Command("print/resume", ForPrint, Empty, "Resume that print, and no other.")
CANCEL_PRINT = Command("print/cancel", ForPrint, Empty, "Cancel that print, and no other.")
READ_LAYER = PrinterEndpoint(
    "print/layer", Empty, LayerText, "The G-code of the layer being printed.", repeatable=True
)


def current_print(status: Status) -> CurrentPrint | None:
    """None if the printer is offline, or its node is too old to report this."""
    fields = status.get(CURRENT_PRINT)
    return msgspec.convert(fields, CurrentPrint) if fields else None
