"""A parking ends with a resume, which also undoes a pause that came in the meantime."""

import math
import re
import time

from hotbed_motion.driver import Driver
from hotbed_motion.node.background import Background
from hotbed_motion.node.printing._life import PrintLife
from hotbed_proto._timelapse import FRAME_MACRO
from hotbed_proto.errors import HotbedError

STATUS_LAG_S = 1.0  # Klipper's console is ahead of its status

_ALREADY_PAUSED = re.compile(r"// (The print is|Print) already paused")


class LostPauses:
    """Pauses the print again once the parking is over."""

    def __init__(self, driver: Driver, prints: PrintLife, background: Background) -> None:
        self._driver = driver
        self._prints = prints
        self._background = background
        self._asked_at = -math.inf
        self._is_owed = self._was_paused = False
        prints.pause_requests.add(self._note_request)
        prints.console.listeners.add(self._hear)
        prints.ends.add(lambda _end: self._forget())

    def follow(self) -> None:
        is_paused = self._is_paused("pause_resume")
        if self._is_paused(FRAME_MACRO):
            self._is_owed |= time.monotonic() - self._asked_at < STATUS_LAG_S
        elif self._is_owed or (self._was_paused and not is_paused):
            if self._is_owed and not is_paused:
                self._background.spawn(self._pause())
            self._forget()
        self._was_paused = is_paused

    def _is_paused(self, name: str) -> bool:
        return bool((self._driver.status(name) or {}).get("is_paused"))

    def _hear(self, line: str) -> None:
        """This tells of a sensor's or a macro's pause, and of a frame in someone else's pause."""
        if _ALREADY_PAUSED.match(line) and self._prints.busy:
            self._asked_at = time.monotonic()
            self.follow()

    def _note_request(self, _news: None) -> None:
        self._is_owed |= self._prints.busy and self._is_paused(FRAME_MACRO)

    def _forget(self) -> None:
        self._asked_at, self._is_owed = -math.inf, False

    async def _pause(self) -> None:
        try:
            await self._prints.pause()
        except HotbedError as error:
            self._prints.console.respond(f"!! The print was not paused: {error.message}")
