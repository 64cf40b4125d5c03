"""Holds a restart, or a pushed file, until the printer is free. The queue waits meanwhile."""

import asyncio
import logging
import math
import time
from contextlib import suppress
from pathlib import Path

import msgspec

from hotbed_motion.disk import replacing
from hotbed_motion.driver import KEEPS_TRYING, CommandError, Driver
from hotbed_motion.node.background import Background
from hotbed_motion.node.config._pushes import Push, Pushes
from hotbed_motion.node.config._versions import PROBATION_S, Versions
from hotbed_motion.node.history import Console
from hotbed_motion.node.printing._life import PrintLife
from hotbed_motion.node.printing._states import Phase
from hotbed_proto.config_versions import ConfigState, Pushed, PushFile
from hotbed_proto.errors import Conflict, HotbedError

POLL_S = 0.2
AFTER_PRINT_S = 5.0  # for the farm to begin the eject, which it could not do after a restart
START_S = 30.0  # for a board to come back

log = logging.getLogger(__name__)


class Restarts:
    def __init__(
        self,
        driver: Driver,
        prints: PrintLife,
        versions: Versions,
        pushes: Pushes,
        file: Path,
        console: Console,
        background: Background,
    ) -> None:
        """`file` keeps a push that waits, so that it outlives the node's process."""
        self._driver = driver
        self._prints = prints
        self._versions = versions
        self._pushes = pushes
        self._file = file
        self._console = console
        self._background = background
        self._push: Push | None = None
        self._wants_restart = self._wants_firmware = False
        self._may_undo = False  # the restart is for a push to a printer that worked
        self._was_in_error = self._is_unattended = False
        self._task: asyncio.Task[None] | None = None
        self._pushing = asyncio.Lock()  # so that each caller hears the outcome of its own file
        self._storing = asyncio.Lock()  # for `_push`, its file, and writing it to the config
        self._restarts = 0
        self._ended_at = -math.inf
        self._waits_because = self._failure = ""
        prints.ends.add(self._on_print_end)

    @property
    def is_pending(self) -> bool:
        """It stays true during the restart itself, so that no job slips in ahead of it."""
        return bool(self._task and not self._task.done())

    def describe(self, state: ConfigState) -> ConfigState:
        state.pending = "push" if self._push else "restart" if self._wants_restart else None
        state.pending_file = self._push.path if self._push else ""
        state.waits_because = self._waits_because if state.pending else ""
        state.failure = self._failure
        return state

    async def load(self) -> None:
        try:
            data = await asyncio.to_thread(self._file.read_bytes)
            self._push = msgspec.json.decode(data, type=Push)
        except FileNotFoundError:
            return
        except (OSError, msgspec.DecodeError, UnicodeError) as error:
            self._fail(f"A pushed file is lost, because {self._file} cannot be read: {error}")
        else:
            self._begin()

    def follow_driver(self) -> None:
        if self._driver.state == "startup":  # whoever asked for it, the config is being read
            self._restarts += 1
            if self._is_unattended:  # or the lost position would count as a person's move
                self._prints.presence.dismiss()
            self._wants_restart = self._wants_firmware = False
            self._was_in_error = self._may_undo = False

    async def restart(self, firmware: bool) -> bool:
        """For a person. Returns False if the restart has to wait for a print."""
        self._failure = ""
        if self._prints.phase is Phase.IDLE:
            await self._driver.restart(firmware=firmware)
            return True
        self._wants_restart = True
        self._wants_firmware |= firmware
        self._console.respond("// The printer will restart when the print has ended")
        self._begin()
        return False

    def require_room(self, path: str) -> None:
        if self._push and self._push.path != path:
            raise Conflict(f"{self._push.path} still waits to be applied: wait, or cancel that")

    async def push(self, file: PushFile) -> Pushed:
        async with self._pushing:
            return await self._take((await self._pushes.prepare(file)).push)

    async def _take(self, push: Push) -> Pushed:
        async with self._storing:
            self.require_room(push.path)
            await asyncio.to_thread(self._store, push)
            self._push, self._was_in_error = push, self._driver.state == "error"
        task = self._begin()
        while not task.done():
            await asyncio.wait([task], timeout=POLL_S)
            if (self._push or self._wants_restart) and self._waits_because:
                return Pushed("waiting", self._waits_because)
        return Pushed("failed", self._failure) if self._failure else Pushed("applied")

    async def cancel(self) -> None:
        async with self._storing:
            if not (self._push or self._wants_restart):
                raise Conflict("no restart and no pushed file is waiting")
            self._wants_restart = self._wants_firmware = self._may_undo = False
            if push := self._push:
                await self._drop(push)
                self._fail(f"The push of {push.path} was cancelled")
        self._versions.changes.tell(None)

    def _begin(self) -> asyncio.Task[None]:
        self._failure, self._waits_because = "", self._obstacle()
        if self._task is None or self._task.done():
            self._task = self._background.spawn(self._work())
            self._task.add_done_callback(lambda _: self._versions.changes.tell(None))
        self._versions.changes.tell(None)
        return self._task

    def _on_print_end(self, _end: object) -> None:
        self._ended_at = time.monotonic()

    def _obstacle(self) -> str:
        """A printer that has stopped stays so, or the restart would hide why from its owner."""
        if self._prints.phase is not Phase.IDLE:
            return f"the printer is {self._prints.phase}"
        if self._driver.state != "ready":
            # A crash in a print also leaves an error, which is no fault of the config.
            was_broken = self._was_in_error and not self._prints.admission.offer_stands()
            is_repair = was_broken or self._versions.failed_to_load
            return "" if is_repair and self._driver.state == "error" else "the printer is not ready"
        if self._prints.admission.offer_stands():  # it must go on with the config that it began on
            return "a print was cut off, and may still be resumed"
        if time.monotonic() < self._ended_at + AFTER_PRINT_S:
            return "the print has only just ended"
        return hold[1] if (hold := self._prints.presence.hold()) else ""

    async def _work(self) -> None:
        while self._push or self._wants_restart:
            if (why := self._obstacle()) != self._waits_because:
                self._waits_because = why
                self._versions.changes.tell(None)
            if why:
                await asyncio.sleep(POLL_S)
            elif push := self._push:
                try:
                    await self._write(push)
                except HotbedError as error:
                    async with self._storing:
                        await self._drop(push)
                    self._fail(f"The push of {push.path} was given up: {error.message}")
            else:
                try:
                    await self._restart_if_sound()
                except (HotbedError, CommandError) as error:
                    self._wants_restart = self._may_undo = False
                    self._fail(f"The restart was given up: {error}")

    async def _write(self, push: Push) -> None:
        candidate = await self._pushes.prepare(push)
        async with self._storing:
            if self._push is not push or self._obstacle():
                return
            for note in await self._pushes.write(candidate):
                self._console.respond(f"// {note}")
            if not self._versions.is_loaded:
                self._wants_restart, self._may_undo = True, self._driver.state == "ready"
            await self._drop(push)

    async def _restart_if_sound(self) -> None:
        state = await self._versions.verdict()
        if state.check == "failed":
            raise Conflict(f"the config would not run: {state.errors[0]}")
        if not self._wants_restart or self._obstacle():  # nothing may wait between this and it
            return
        may_undo, self._may_undo = self._may_undo, False
        await self._restart_and_wait(self._wants_firmware)
        if may_undo and self._driver.state == "ready":
            await asyncio.sleep(PROBATION_S)
        if self._driver.state not in ("error", "shutdown"):
            return
        why = self._driver.state_message.partition("\n")[0]
        after = await self._versions.verdict()
        is_ours = may_undo and after.current == state.current and self._driver.state == "error"
        if is_ours and after.offer:
            await self._versions.restore(after.offer)
            await self._restart_and_wait(firmware=False)
            why += f". It has gone back to version {after.offer}"
        self._fail(f"The printer did not start on version {state.current}: {why}")

    async def _restart_and_wait(self, firmware: bool) -> None:
        restarts, driver = self._restarts, self._driver
        self._is_unattended = True
        try:
            await driver.restart(firmware=firmware)
            with suppress(TimeoutError):
                async with asyncio.timeout(START_S):
                    while restarts == self._restarts or _is_starting(driver):  # noqa: ASYNC110
                        await asyncio.sleep(POLL_S)
        finally:
            self._is_unattended = False
        if restarts == self._restarts:
            raise Conflict("the printer did not restart")

    async def _drop(self, push: Push) -> None:
        if self._push is push:
            self._push = None
            try:
                await asyncio.to_thread(self._file.unlink, missing_ok=True)
            except OSError as error:
                log.warning("%s could not be removed: %s", self._file, error)

    def _store(self, push: Push) -> None:
        self._file.parent.mkdir(parents=True, exist_ok=True)
        with replacing(self._file) as file:
            file.write(msgspec.json.encode(push))

    def _fail(self, message: str) -> None:
        self._failure = message
        self._console.respond(f"!! {message}")
        self._versions.changes.tell(None)


def _is_starting(driver: Driver) -> bool:
    return driver.state == "startup" or KEEPS_TRYING in driver.state_message
