"""Slicing: the slicers that are installed, each printer's profiles, and the jobs."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from hotbed_proto.contract import Empty, Endpoint, JobQueue, Topic
from hotbed_proto.files import Blob

DEFAULT_SLICER = "cura"
MODEL_SUFFIX = ".stl"

Value = bool | int | float | Annotated[str, Meta(max_length=16_384)]
Values = Annotated[dict[str, Value], Meta(max_length=1000)]
Label = Annotated[str, Meta(max_length=1000)]
Point = tuple[float, float]
Afterwards = Literal["nothing", "select", "print"]
Stage = Literal["queued", "started", "slicing", "done", "failed", "cancelled"]


def is_model_name(path: str) -> bool:
    return path.lower().endswith(MODEL_SUFFIX)


class Slicer(Struct):
    key: str
    name: str
    installed: bool


class Profile(Struct):
    key: str
    name: Label = ""
    description: Label = ""
    # the values that differ from the defaults derived from the printer's config
    values: Values = {}
    default: bool = False


class OfSlicer(Struct):
    printer: str
    slicer: str


class OneProfile(OfSlicer):
    key: str


class SaveProfile(OfSlicer):
    profile: Profile


class Slice(Struct):
    printer: str
    model: str  # this and `gcode` are paths in the printer's `gcodes` root
    gcode: str
    slicer: str = DEFAULT_SLICER
    profile: str = ""  # the default one, unless given
    overrides: Values = {}
    position: Point | None = None  # of the model's centre; the bed's centre, unless given
    afterwards: Afterwards = "nothing"
    user: str | None = None


class SliceJob(Struct):
    """A request that has passed every check, with all that a worker needs."""

    id: str
    request: Slice
    model: Blob
    shift: tuple[float, float, float]  # takes the model to its place on the bed
    centre: Point  # of that place
    settings: dict[str, str]  # under the slicer's own names
    printer_mark: str  # changes when the printer restarts or prints


class Slicing(Struct):
    id: str
    printer: str
    slicer: str
    model: str
    gcode: str
    stage: Stage
    progress: float = 0.0  # from 0 to 1
    seconds: float = 0.0  # since it started
    reason: str = ""  # why it failed


SLICERS = Endpoint(
    "slicer.list", Empty, list[Slicer], "The slicers that can be used.", repeatable=True
)
PROFILES = Endpoint(
    "slicer.profiles.list", OfSlicer, list[Profile], "A printer's profiles.", repeatable=True
)
SAVE_PROFILE = Endpoint(
    "slicer.profiles.save", SaveProfile, Profile, "Add or replace a profile.", repeatable=True
)
DELETE_PROFILE = Endpoint("slicer.profiles.delete", OneProfile, Empty, "Forget a profile.")
SLICE = Endpoint(
    "slicer.slice",
    Slice,
    Slicing,
    "Check a model and queue it. An earlier job for the same G-code file is cancelled.",
    timeout_s=120,
)
JOBS = JobQueue("slicer", SliceJob, "Models to be sliced.", attempts=2)
SLICING = Topic("slicer.slicing", Slicing, "A job has made progress, or has ended.")
