"""What a printer on the network says of itself. None means that it does not say."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from hotbed_motion.driver import State, Status
from hotbed_proto._network import OfferedCamera

JobState = Literal["printing", "paused", "completed", "cancelled", "error"]


@dataclass(frozen=True)
class Description:
    """What stays the same while hotbed is connected."""

    model: str = ""
    firmware: str = ""  # with its version
    serial: str = ""
    volume_mm: tuple[float, float, float] | None = None
    is_bed_round: bool = False  # with X0 Y0 in its middle
    nozzle_mm: float | None = None
    has_camera: bool = False  # `Remote.snapshot` works
    cameras: tuple[OfferedCamera, ...] = ()  # instead, if they have names


@dataclass(frozen=True)
class Job:
    """The print that runs, or the last one for as long as the printer shows it."""

    name: str  # for a file of ours, exactly what `Remote.upload` returned
    state: JobState  # preparing, pausing and cancelling count as printing
    id: str = ""  # whatever tells this run from another of the same file, such as its start time
    progress: float | None = None  # from 0 to 1
    elapsed_s: float | None = None
    printing_s: float | None = None  # without heating and pauses
    remaining_s: float | None = None
    filament_mm: float | None = None
    size: int | None = None
    position: int | None = None  # in the file, in bytes
    layer: int | None = None
    layers: int | None = None
    message: str = ""  # why it has paused or failed

    @property
    def is_active(self) -> bool:
        return self.state in ("printing", "paused")


@dataclass(frozen=True)
class Heater:
    temperature: float
    target: float | None = None  # None makes it a plain thermometer
    power: float | None = None  # from 0 to 1


@dataclass(frozen=True)
class Slot:
    """A place for a spool, as in an AMS."""

    number: int  # as `StartOptions.slots` names it
    material: str = ""  # empty if the slot is
    colour: str = ""  # RRGGBB
    remaining: float | None = None  # from 0 to 1
    is_active: bool = False  # it feeds the nozzle now


@dataclass(frozen=True)
class Report:
    """The whole state. A protocol that sends only changes has to add them up first."""

    state: State = "ready"  # also while it prints; `message` has the cause of any other state
    message: str = ""
    job: Job | None = None
    is_busy: bool = False  # with something that is not a print, so that none may start
    is_cut_off: bool = False  # the server has lost its printer, which can print without it
    # By Klipper's names: `extruder`, `extruder1`, `heater_bed`, or any other, such as `chamber`.
    heaters: Mapping[str, Heater] = field(default_factory=dict)
    fan: float | None = None  # the part's, from 0 to 1
    speed_factor: float | None = None  # 1 is 100 %
    flow_factor: float | None = None
    position: tuple[float, float, float] | None = None
    homed_axes: str | None = None
    slots: tuple[Slot, ...] = ()
    # Status objects as they are, which take the place of those that are made from the above.
    objects: Mapping[str, Status] = field(default_factory=dict)
