"""Detects that someone is working on an idle printer, so that no job starts under their hands.

Most of it is read from the status, which shows the same whatever moved or heated the printer: a
client, a macro, a button, or another client of the same Klipper.
"""

import math
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from hotbed_motion._abilities import Watchful
from hotbed_motion.driver import Driver, Status
from hotbed_motion.node.printing._gcode import any_of
from hotbed_motion.node.printing._states import UNDER_WAY, Phase
from hotbed_proto.printer import Hold

IN_USE_S = 300.0
SETTLE_S = 3.0  # after a print or a restart, for the printer's last reports to come in
STILL_MM = 0.05  # a firmware reports its position rounded to whole steps
CALIBRATIONS = ("manual_probe", "bed_screws")
# These may leave the toolhead's position as it was.
_MOVING: re.Pattern[str] = any_of(
    r"G0*[0-3]|G2[89]|G30|M18|M84|FORCE_MOVE|MANUAL_STEPPER|STEPPER_BUZZ|SET_SERVO|BLTOUCH_DEBUG"
)


class _Look(NamedTuple):
    position: tuple[float, ...]
    live_position: tuple[float, ...]
    homed_axes: set[str]
    targets: dict[str, float]
    is_paused: bool


class Presence:
    def __init__(
        self,
        driver: Driver,
        in_use_s: float = IN_USE_S,
        was_in_use: bool = False,
        on_use: Callable[[bool], None] = lambda _: None,
        now: Callable[[], float] = time.monotonic,
    ) -> None:
        """`was_in_use` restarts the whole wait, since a board's clock is lost in a restart."""
        self.is_swapping = False  # a filament swap is under way
        self._driver = driver
        self._watchful = driver if isinstance(driver, Watchful) else None
        self._in_use_s = in_use_s
        self._on_use = on_use
        self._now = now
        self._used_at = now() if was_in_use else -math.inf
        self._seen: _Look | None = None
        self._settled_at = -math.inf
        self._scripts = 0
        self._phase = Phase.IDLE
        self._has_had_script = False  # since it was last left alone

    @property
    def has_script(self) -> bool:
        return self._scripts > 0

    def enter(self, phase: Phase) -> None:
        """Follows the print's phase, so that a print or an eject does not count as a person."""
        before, self._phase = self._phase, phase
        if phase in UNDER_WAY:
            self.dismiss()
        elif before in UNDER_WAY or before is Phase.EJECTING:
            self._has_had_script, self._seen = False, self._look()
            self._settled_at = self._now() + SETTLE_S

    def dismiss(self) -> None:
        """Ends the wait: whoever used the printer has finished."""
        self._used_at, self._has_had_script, self._seen = -math.inf, False, self._look()
        self._on_use(False)

    @contextmanager
    def script(self, text: str) -> Iterator[None]:
        """Wraps a client's script."""
        is_moving = bool(_MOVING.search(text))
        self._note_script(is_moving)
        self._scripts += 1
        try:
            yield
        finally:
            self._scripts -= 1
            self._note_script(is_moving)

    def _note_script(self, is_moving: bool) -> None:
        if self._phase is Phase.EJECTING:  # its effect can't be told from the eject's
            self._touch()
        elif self._phase not in UNDER_WAY:
            # What a script has done shows at the next `hold`, which the status reads at its beat.
            if not self._has_had_script or self._driver.state != "ready":
                self._follow()
            self._has_had_script = True
            if is_moving:
                self._touch()

    def hold(self) -> tuple[Hold, str] | None:
        """Why a ready and idle printer cannot take a job."""
        self._follow()
        occupation = self._watchful and self._watchful.occupation()
        if occupation == "calibration" or any(self._read(n).get("is_active") for n in CALIBRATIONS):
            self._touch()
            return "calibration", "a calibration is under way"
        if self.is_swapping:
            self._touch()
            return "calibration", "a filament swap is under way"
        if self._scripts or occupation:
            return "script", "a script is running"
        if self._now() < self._used_at + self._in_use_s:
            wait = f"wait until it has been left alone for {self._in_use_s / 60:g} min"
            return "in_use", f"someone has moved or heated it: mark its bed clear, or {wait}"
        self._on_use(False)
        return None

    def _touch(self) -> None:
        self._used_at = self._now()
        self._on_use(self._in_use_s > 0)

    def _follow(self) -> None:
        before, self._seen = self._seen, self._look()
        if before is None or self._seen is None:
            self._settled_at = self._now() + SETTLE_S
            return
        is_settled = self._has_had_script or self._now() >= self._settled_at
        # Until a script has run, any movement is only the end of the last print.
        if is_settled and _was_used(before, self._seen, counts_live=self._has_had_script):
            self._touch()

    def _look(self) -> _Look | None:
        if self._driver.state != "ready":
            return None
        head = self._read("toolhead")
        heaters = self._read("heaters").get("available_heaters") or ("extruder", "heater_bed")
        return _Look(
            tuple(head.get("position") or ()),
            tuple(self._read("motion_report").get("live_position") or ()),
            set(head.get("homed_axes") or ""),
            {name: self._read(name).get("target") or 0.0 for name in heaters},
            bool(self._read("pause_resume").get("is_paused")),
        )

    def _read(self, name: str) -> Status:
        return self._driver.status(name) or {}


def _was_used(before: _Look, now: _Look, counts_live: bool) -> bool:
    """An idle printer turns its heaters and motors off by itself, so that does not count."""
    return (
        _has_moved(before.position, now.position)
        or (counts_live and _has_moved(before.live_position, now.live_position))
        or bool(now.homed_axes - before.homed_axes)
        or any(target not in (0, before.targets.get(name)) for name, target in now.targets.items())
        or now.is_paused != before.is_paused
    )


def _has_moved(before: tuple[float, ...], now: tuple[float, ...]) -> bool:
    return any(abs(old - new) > STILL_MM for old, new in zip(before, now, strict=False))
