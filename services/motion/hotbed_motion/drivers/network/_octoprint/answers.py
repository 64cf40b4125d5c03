"""The parts of OctoPrint's answers that hotbed reads, and what they mean. No I/O."""

import re
from typing import Any

from msgspec import Struct, field

from hotbed_motion.driver import State
from hotbed_motion.drivers.network._cameras import Camera, cameras_of
from hotbed_motion.drivers.network._report import Heater, Job, JobState

_TOOL = re.compile(r"tool(\d{1,2})")
_HEATERS = {"bed": "heater_bed", "chamber": "chamber"}
_ACTIVE = ("Starting", "Printing", "Pausing", "Paused", "Resuming", "Finishing", "Cancelling")
_COPYING = ("Starting to send", "Sending", "Transferring")
_CONNECTING = ("Opening", "Detecting", "Connecting")
_HOW_TO_CONNECT = "A firmware restart asks OctoPrint to connect."


class Version(Struct):
    text: str


class Refusal(Struct):
    error: str


class Volume(Struct, rename="camel"):
    width: float
    depth: float
    height: float
    origin: str = ""


class Extruder(Struct, rename="camel"):
    nozzle_diameter: float | None = None


class Profile(Struct, rename="camel"):
    model: str | None = None
    current: bool = False
    default: bool = False
    heated_bed: bool = True
    heated_chamber: bool = False
    volume: Volume | None = None
    extruder: Extruder = field(default_factory=Extruder)


class Profiles(Struct):
    profiles: dict[str, Profile]

    @property
    def in_use(self) -> Profile:
        profiles = self.profiles.values()
        return max(profiles, key=lambda each: (each.current, each.default), default=Profile())


class Webcam(Struct, rename="camel"):
    webcam_enabled: bool = True
    stream_url: str | None = None
    snapshot_url: str | None = None
    flip_h: bool | None = None
    flip_v: bool | None = None
    rotate90: bool | None = None

    def cameras(self, address: str) -> list[Camera]:
        """The snapshot's address is meant for OctoPrint itself, and may not work from here."""
        listed = {
            "enabled": self.webcam_enabled,
            "service": "mjpeg",
            "rotation": 270 if self.rotate90 else 0,  # OctoPrint turns it anticlockwise
            "flip_horizontal": self.flip_h,
            "flip_vertical": self.flip_v,
        }
        ways = [{"snapshot_url": self.snapshot_url}, {"stream_url": self.stream_url}]
        found = cameras_of([listed | way for way in ways], address)
        return (
            [Camera(found[0].offered, [url for each in found for url in each.urls])]
            if found
            else []
        )


class Settings(Struct):
    webcam: Webcam = field(default_factory=Webcam)


class Connection(Struct):
    current: dict[str, Any]


class File(Struct, frozen=True):
    path: str | None = None
    origin: str | None = None
    size: int | None = None
    date: float | None = None

    @property
    def name(self) -> str:
        return self.path or "unknown"


class Length(Struct):
    length: float | None = None


class Selected(Struct):
    file: File = File()
    filament: dict[str, Length | None] | None = None


class Progress(Struct, rename="camel"):
    completion: float | None = None  # in percent
    filepos: int | None = None
    print_time: float | None = None
    print_time_left: float | None = None


class Current(Struct):
    """The answer of `/api/job`."""

    state: str
    job: Selected
    progress: Progress
    error: str | None = None

    @property
    def is_copying(self) -> bool:
        return self.state.startswith(_COPYING)

    @property
    def is_active(self) -> bool:
        return self.state.startswith(_ACTIVE) and not self.is_copying

    @property
    def is_ending(self) -> bool:
        return self.state in ("Finishing", "Cancelling")

    @property
    def condition(self) -> tuple[State, str]:
        if self.state.startswith(_CONNECTING):
            return "startup", "OctoPrint is connecting to its printer"
        if self.is_active or self.is_copying or self.state == "Operational":
            return "ready", ""
        why = self.error or self.state
        # After any other error the printer may still be heating, so that is no shutdown.
        if "M112" in why:
            return "shutdown", f"OctoPrint has sent an emergency stop. {_HOW_TO_CONNECT}"
        return "error", f"OctoPrint is not connected to its printer ({why}). {_HOW_TO_CONNECT}"

    def as_job(self, state: JobState, id: str) -> Job:
        progress = self.progress
        fraction = None if progress.completion is None else min(progress.completion / 100, 1.0)
        lengths = [each.length or 0.0 for each in (self.job.filament or {}).values() if each]
        return Job(
            self.job.file.name,
            state,
            id,
            fraction,
            progress.print_time,
            remaining_s=progress.print_time_left,
            # OctoPrint does not count filament. This is the file's, in proportion.
            filament_mm=sum(lengths) * fraction if lengths and fraction else None,
            size=self.job.file.size,
            position=progress.filepos,
        )


class LastPrint(Struct, rename="camel"):
    success: bool = False
    print_time: float | None = None


class Prints(Struct):
    success: int = 0
    failure: int = 0
    last: LastPrint = field(default_factory=LastPrint)


class Record(Struct):
    """A stored file. OctoPrint gives a print no id, but counts each file's prints as they end."""

    date: float | None = None
    prints: Prints = field(default_factory=Prints)

    @property
    def next_id(self) -> str:
        return self._id(1)

    @property
    def last_id(self) -> str:
        return self._id(0) if self.prints.success or self.prints.failure else ""

    def _id(self, ahead: int) -> str:
        return f"{self.date}/{self.prints.success + self.prints.failure + ahead}"


class Reading(Struct):
    actual: float | None = None
    target: float | None = None


class Readings(Struct):
    temperature: dict[str, Reading] = {}

    def heaters(self, profile: Profile) -> dict[str, Heater]:
        lacking = {"bed": not profile.heated_bed, "chamber": not profile.heated_chamber}
        return {
            name: Heater(reading.actual, reading.target or 0.0)
            for key, reading in self.temperature.items()
            if (name := _heater_name(key)) and reading.actual is not None and not lacking.get(key)
        }


class Stored(Struct):
    path: str


class Uploaded(Struct):
    files: dict[str, Stored]


class Disk(Struct):
    free: int | None = None


class Login(Struct):
    name: str
    session: str


def _heater_name(key: str) -> str | None:
    tool = _TOOL.fullmatch(key)
    return f"extruder{int(tool[1]) or ''}" if tool else _HEATERS.get(key)
