"""Decides whether the printer may begin a print now.

A request with a `bed_mark` comes from the queue, with nobody watching, so every reason to hold it
back applies. A `strict` one without a mark comes from a person who has just confirmed that the bed
is clear. Any other request only needs the printer to be ready.
"""

import asyncio
import time
from collections.abc import Callable

from hotbed_motion.driver import Driver
from hotbed_motion.node.printing._journal import Journal
from hotbed_motion.node.printing._presence import Presence
from hotbed_proto.errors import Conflict, NotReady
from hotbed_proto.printer import Held, Hold, StartPrint

READY_WAIT_S = 30.0
READY_POLL_S = 0.1
SCRIPT_WAIT_S = 3.0  # long enough for a timer's or a client's short script to end


class Admission:
    def __init__(
        self, driver: Driver, journal: Journal, presence: Presence, mark: Callable[[], str]
    ) -> None:
        self.is_bed_doubted = False  # someone has marked the bed as occupied during this start
        self.is_restart_pending: Callable[[], bool] = lambda: False
        self.offer_stands: Callable[[], bool] = lambda: False  # to resume a print that was cut off
        self._driver = driver
        self._journal = journal
        self._presence = presence
        self._mark = mark

    def hold(self) -> tuple[Hold, str] | None:
        """Why a ready and idle printer cannot take a job, or None if it can."""
        hold = self._presence.hold()
        if self.offer_stands() and (hold is None or hold[0] == "in_use"):
            hold = "recovery", "a print was cut off: resume it, give it up, or mark the bed clear"
        if hold is None and self.is_restart_pending():
            hold = "restarting", "it is about to restart"
        # Without a record on disk, a crash could make the queue print a copy twice.
        return ("disk", self._journal.problem) if self._journal.problem else hold

    def not_ready(self) -> NotReady:
        return NotReady(f"the printer is not ready: {self._driver.state_message}")

    async def wait_until_ready(self, is_powering_up: bool) -> None:
        deadline = time.monotonic() + READY_WAIT_S
        while (state := self._driver.state) != "ready":
            if time.monotonic() > deadline or not (is_powering_up or state == "startup"):
                raise self.not_ready()
            await asyncio.sleep(READY_POLL_S)

    async def wait_until_free(self, request: StartPrint) -> None:
        if _is_of_a_job(request):
            await self.wait_for_scripts()
            self.require_free(request)

    async def wait_for_scripts(self) -> None:
        try:
            async with asyncio.timeout(SCRIPT_WAIT_S):
                # An empty script returns once all earlier ones have, whoever sent them.
                await self._driver.run_script("")
        except TimeoutError:
            raise _held("script", "a script is running") from None

    def require_free(self, request: StartPrint) -> None:
        if not _is_of_a_job(request):
            return
        is_unattended = request.bed_mark is not None
        if is_unattended and request.bed_mark != self._mark():
            raise Conflict("something was printed since the bed was confirmed clear")
        if self.is_bed_doubted:
            raise Conflict("the bed has been marked as not clear")
        if (hold := self.hold()) and (is_unattended or hold[0] not in ("in_use", "recovery")):
            raise _held(*hold)


def _is_of_a_job(request: StartPrint) -> bool:
    return request.strict or request.bed_mark is not None


def _held(reason: Hold, why: str) -> Held:
    return Held(f"the printer takes no job now: {why}", reason=reason)
