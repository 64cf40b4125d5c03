"""A guided calibration. The node runs it, so no page need stay open, and everyone sees it."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from hotbed_proto.contract import Empty, PrinterEndpoint
from hotbed_proto.printer import Command

CALIBRATION = "calibration"  # a status object whose field `run` is a `CalibrationRun`, or None

Kind = Literal[
    "probe_offset", "endstop_offset", "mesh", "screws_tilt", "bed_screws", "pid", "shaper"
]
# `asking` waits for a person with a sheet of paper. After a restart, `done` becomes `saved` or
# `dropped`, by what the config holds then.
Stage = Literal["running", "asking", "done", "stopped", "failed", "saved", "dropped"]


class Calibrate(Struct):
    kind: Kind
    heater: Annotated[str, Meta(max_length=200)] = ""  # for `pid`: its status object
    target: Annotated[float, Meta(gt=0, le=1000)] | None = None  # for `pid`, in °C


class StartCalibration(Calibrate):
    user: str | None = None


class CalibrationRun(Struct):
    id: str
    kind: Kind
    user: str | None
    heater: str = ""
    stage: Stage = "running"
    message: str = ""  # why it stopped or failed
    lines: list[str] = []  # the last that the printer has said
    results: dict[str, dict[str, str]] = {}  # the options to be saved, by section


class Curve(Struct):
    name: str
    y: list[float]


class Plot(Struct):
    title: str
    unit: str  # of `x`
    x: list[float]
    curves: list[Curve]
    gains: list[Curve] = []  # what each input shaper lets through, from 0 to 1


class Calibrations(Struct):
    offered: list[Kind]
    run: CalibrationRun | None
    plots: list[Plot]


class CalibrationStep(Struct):
    id: Annotated[str, Meta(max_length=64)]
    action: Literal["move", "accept", "adjusted", "abort", "close"]
    mm: Annotated[float, Meta(ge=-5, le=5)] = 0.0  # for `move`; below zero, towards the bed


CALIBRATIONS = PrinterEndpoint(
    "calibration/state",
    Empty,
    Calibrations,
    "What can be calibrated, and the latest run with its plots.",
    repeatable=True,
)
START_CALIBRATION = Command(
    "calibration/start",
    StartCalibration,
    CalibrationRun,
    "Begin one. It does not wait for the end.",
)
STEP_CALIBRATION = Command(
    "calibration/step",
    CalibrationStep,
    Empty,
    "Take a step of that run, if it is still the latest.",
)
