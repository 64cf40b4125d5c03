"""How far a print has come and how long it has left, for every dialect."""

from dataclasses import dataclass

from hotbed_proto.preflight import estimate_of
from hotbed_proto.printer import Status
from hotbed_proto.status_objects import PrintStats, VirtualSdcard


@dataclass(frozen=True)
class Progress:
    """The progress of the running print, or else of the last one."""

    state: str  # `print_stats.state`; empty while the printer is away or starting
    filename: str
    fraction: float  # of the file's bytes
    position: int
    size: int
    total_s: float  # since the start
    printing_s: float  # without the first heating and the pauses
    left_s: float | None  # this and the next are as in `PrintEstimate`
    basis: str | None

    @property
    def is_active(self) -> bool:
        return self.state in ("printing", "paused")


def progress(status: Status) -> Progress:
    stats, card, estimate = PrintStats(status), VirtualSdcard(status), estimate_of(status)
    return Progress(
        stats.state or "",
        stats.filename,
        card.progress,
        card.file_position,
        card.file_size,
        stats.total_duration,
        stats.print_duration,
        estimate.remaining,
        estimate.basis,
    )
