"""How far a print has come and how long it has left, for every dialect."""

from dataclasses import dataclass

from hotbed_proto.preflight import PRINT_ESTIMATE
from hotbed_proto.printer import Status


@dataclass(frozen=True)
class Progress:
    """Of the running print, or else of the last one."""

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
    stats, card = status.get("print_stats", {}), status.get("virtual_sdcard", {})
    estimate = status.get(PRINT_ESTIMATE, {})
    return Progress(
        stats.get("state") or "",
        stats.get("filename") or "",
        card.get("progress") or 0.0,
        card.get("file_position") or 0,
        card.get("file_size") or 0,
        stats.get("total_duration") or 0.0,
        stats.get("print_duration") or 0.0,
        estimate.get("remaining"),
        estimate.get("basis"),
    )
