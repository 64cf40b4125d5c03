"""Klipper's `print_stats` and Moonraker's history as one job. Only the history numbers prints."""

from collections.abc import Mapping

from hotbed_motion.driver import Status
from hotbed_motion.drivers.network._moonraker.rpc import Json
from hotbed_motion.drivers.network._report import Job, JobState
from hotbed_proto.status_objects import PrintStats, VirtualSdcard

OPEN = "in_progress"
UNSEEN_S = 1.0
STATES: dict[str | None, JobState] = {
    "printing": "printing",
    "paused": "paused",
    "complete": "completed",
    "cancelled": "cancelled",
    "error": "error",
}
FAILURES = {
    "error": "The print has failed",
    "klippy_shutdown": "Klipper has shut down",
    "klippy_disconnect": "Klipper has restarted, or has stopped",
}


class Jobs:
    def __init__(self) -> None:
        self.recorded: Json = {}  # the newest entry of the history
        self._was_active = False
        self._watched_s = 0.0  # the duration of the last print that was seen running
        self._spent_id: object = None  # of a print that has ended, which the history learns later

    def current(self, objects: Mapping[str, Status]) -> Job | None:
        stats, card = PrintStats(objects), VirtualSdcard(objects)
        state, recorded = STATES.get(stats.state), self.recorded
        is_active, id = state in ("printing", "paused"), recorded.get("job_id")
        is_open = recorded.get("status") == OPEN and id != self._spent_id
        if is_active and not self._was_active and not is_open:
            self.recorded = recorded = {}  # that is the one before
        if self._was_active and not is_active:
            self._spent_id, self._watched_s = id, stats.total_duration
        self._was_active = is_active
        if state is None:
            return from_history(recorded)
        id = recorded["job_id"] if recorded.get("filename") == stats.filename else ""
        # Klipper reports four times a second, so the history misses a print that is shorter.
        is_short = state == "completed" and stats.total_duration < UNSEEN_S
        if is_short and stats.total_duration not in (
            self._watched_s,
            recorded.get("total_duration"),
        ):
            id = f"of {stats.total_duration} s"
        return Job(
            stats.filename,
            state,
            str(id),
            progress=card.progress,
            elapsed_s=stats.total_duration,
            printing_s=stats.print_duration,
            filament_mm=stats.filament_used,
            size=card.file_size or None,
            position=card.file_position,
            message=stats.message,
        )


def from_history(entry: Json) -> Job | None:
    """None unless it has ended. Any other status says only that Moonraker has stopped."""
    status = entry.get("status")
    if status not in ("completed", "cancelled", *FAILURES):
        return None
    return Job(
        str(entry["filename"]),
        "error" if status in FAILURES else "completed" if status == "completed" else "cancelled",
        str(entry["job_id"]),
        elapsed_s=entry.get("total_duration"),
        printing_s=entry.get("print_duration"),
        filament_mm=entry.get("filament_used"),
        message=FAILURES.get(str(status), ""),
    )
