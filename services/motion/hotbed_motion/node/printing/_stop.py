"""The emergency stop. It is reported only if the printer has one, and has taken it."""

import asyncio
import time

from hotbed_motion._abilities import RemotelyStopped, capabilities
from hotbed_motion.driver import CommandError, Driver, UnsupportedError
from hotbed_motion.node.printing._life import PrintLife
from hotbed_proto._capabilities import require

SHARED_S = 1.0  # callers ask ten times a second until it is confirmed; they share one attempt


class Stop:
    def __init__(self, driver: Driver, prints: PrintLife) -> None:
        self._driver = driver
        self._can = capabilities(driver)
        self._remote = driver if isinstance(driver, RemotelyStopped) else None
        self._prints = prints
        self._attempt: asyncio.Task[str] | None = None
        self._ended_at = 0.0
        self._last_failure = ""

    def send(self, reason: str) -> None:
        try:
            require(self._can(), "emergency_stop")
            if self._remote is None:
                self._driver.emergency_stop(reason)
            elif self._attempt is None or self._is_stale(self._attempt):
                self._attempt = asyncio.create_task(self._ask(self._remote, reason))
        finally:
            self._prints.abandon_start()  # otherwise it would begin by itself after a restart

    async def confirmed(self) -> None:
        """Wait for the outcome of `send`."""
        if self._attempt and (failure := await asyncio.shield(self._attempt)):
            raise CommandError(failure)

    def _is_stale(self, attempt: asyncio.Task[str]) -> bool:
        if not attempt.done():
            return False
        has_restarted = not self._last_failure and self._driver.state == "ready"
        return has_restarted or time.monotonic() > self._ended_at + SHARED_S

    async def _ask(self, driver: RemotelyStopped, reason: str) -> str:
        failure = ""
        try:
            await driver.stop_now(reason)
        except UnsupportedError:  # asking again is of no use
            raise
        except CommandError as error:
            failure = f"The printer has NOT confirmed the emergency stop, so cut its power: {error}"
            if failure != self._last_failure:
                self._prints.console.respond(f"!! {failure}")
        finally:
            self._ended_at = time.monotonic()
        self._last_failure = failure
        return failure
