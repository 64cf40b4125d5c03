"""A macro pauses the print until one of its variables is cleared. The node times that."""

import asyncio
import logging

from hotbed_motion.driver import CommandError, Driver
from hotbed_motion.node.background import Background
from hotbed_proto._timelapse import MAX_PARK_S

log = logging.getLogger(__name__)


class Hold:
    def __init__(
        self,
        macro: str,
        variable: str,
        driver: Driver,
        background: Background,
        longest_s: float = MAX_PARK_S,
    ) -> None:
        self._longest_s = longest_s
        self._macro, self._variable = macro, variable
        self._driver = driver
        self._background = background
        self._timer: asyncio.TimerHandle | None = None
        self._is_announced = False  # by the macro's call, which may come before its status
        self._releases = 0  # under way

    def release_after(self, seconds: float) -> None:
        self._set_timer(min(seconds, self._longest_s))
        self._is_announced = True

    def forget(self) -> None:
        self._set_timer(None)

    def follow(self) -> None:
        """Also end a wait whose call was lost, as when Klipper made it while this node was down."""
        if self._is_announced or self._releases:
            return
        status = self._driver.status(f"gcode_macro {self._macro}") or {}
        if not status.get(self._variable):
            self._set_timer(None)
        elif self._timer is None:
            self._set_timer(self._longest_s)

    def _set_timer(self, seconds: float | None) -> None:
        if self._timer:
            self._timer.cancel()
        loop = asyncio.get_running_loop()
        self._timer = None if seconds is None else loop.call_later(seconds, self._expire)

    def _expire(self) -> None:
        self._timer, self._is_announced = None, False
        self._releases += 1
        self._background.spawn(self._release())

    async def _release(self) -> None:
        try:
            await self._driver.run_script(
                f"SET_GCODE_VARIABLE MACRO={self._macro} VARIABLE={self._variable} VALUE=False"
            )
        except CommandError as error:  # `follow` tries again
            log.warning("%s was not released: %s", self._macro, error)
        finally:
            self._releases -= 1
