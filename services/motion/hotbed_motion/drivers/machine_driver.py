"""A printer's life: load, connect, run, shut down, restart."""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Mapping
from pathlib import Path
from typing import Any, Generic, Literal, Protocol, TypeVar

from hotbed_kernel.config.sections import Config
from hotbed_kernel.gcode import split_line
from hotbed_motion._abilities import Occupation, strict_gcode
from hotbed_motion._checkpoint import Checkpoint, Checkpoints, Outlook, Part, Way, Xy
from hotbed_motion.clock import Clock, wait_for
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import (
    CommandError,
    Host,
    PrintFile,
    State,
    StateError,
    Status,
    Unsubscribe,
    UnsupportedError,
)
from hotbed_motion.drivers._returning import Return
from hotbed_motion.machine.printing.pause_resume import PauseResume
from hotbed_motion.machine.printing.print_stats import Event, Print, PrintStats
from hotbed_motion.machine.printing.virtual_sdcard import VirtualSdcard

log = logging.getLogger(__name__)
T = TypeVar("T")
RETRY_S = 3.0
STARTING = "The printer is starting"


class DriverSession(Protocol):
    """One reading of the config and one connection, up to the next restart."""

    @property
    def machine(self) -> Machine: ...

    @property
    def has_started(self) -> bool: ...

    async def live(self) -> None:
        """Runs the session.

        It returns only if a board is missing and it is safe to retry automatically.
        """

    def emergency_stop(self, reason: str) -> None: ...

    async def close(self, reset_boards: bool) -> None: ...


SessionT = TypeVar("SessionT", bound=DriverSession)


class MachineDriver(ABC, Generic[SessionT]):
    """A driver whose macros, print and status are the host's own."""

    prints_only_through_us = False

    def __init__(self, config: Path, host: Host, clock: Clock) -> None:
        self.state: State = "startup"
        self.state_message = self._reason = STARTING
        self._config = config
        self._host = host
        self._clock = clock
        self._session: SessionT | None = None
        self._checkpoints: Checkpoints | None = None
        self._return: Return | None = None
        self._restart: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
        self._heat_offsets: dict[str, float] = {}
        self._stays_away = ""  # the message, while a person wants the port left closed
        self._has_closed = asyncio.Event()

    @abstractmethod
    def _new_session(self) -> SessionT: ...

    def _new_return(self, machine: Machine, store: Checkpoints) -> Return | None:
        """Begins to record this machine's prints, if the driver can resume them."""
        return None

    def keep_checkpoints(self, store: Checkpoints) -> None:
        self._checkpoints = store

    def ways_back(self, cut: Checkpoint, part: Part, spot: Xy | None) -> Outlook:
        return self._way_back.outlook(cut, part, spot)

    async def resume_print(self, file: PrintFile, way: Way) -> None:
        self._way_back.begin(file, way)

    @property
    def _way_back(self) -> Return:
        if self._return is None or self._return.machine is not self._ready:
            raise StateError("This printer can't resume a print")
        return self._return

    async def run(self) -> None:
        while True:
            self._session = session = self._new_session()
            if not session.machine.config.problems.errors:
                session.machine.part(VirtualSdcard)._heat_offsets = self._heat_offsets
            if self._checkpoints and not session.machine.config.problems.errors:
                self._return = self._new_return(session.machine, self._checkpoints)
            life = asyncio.create_task(session.live())
            try:
                ends: list[asyncio.Future[Any]] = [life, self._restart]
                await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
                if not self._restart.done():  # a board is away, and may come back
                    life.result()
                    await wait_for(self._clock, self._restart, RETRY_S)
            finally:
                life.cancel()
                await session.close(reset_boards=self._restart.done() and self._restart.result())
            if self._restart.done():
                self._restart = asyncio.get_running_loop().create_future()
            self._has_closed.set()
            if self._stays_away:
                self._session = None
                self._set_state("error", self._stays_away)
                await asyncio.wait([self._restart])
                self._restart = asyncio.get_running_loop().create_future()

    def _offset_heat(self, offsets: Mapping[str, float]) -> None:
        self._heat_offsets.clear()
        self._heat_offsets.update(offsets)

    async def _disconnect(self, message: str) -> None:
        if not self._stays_away:
            self._want_restart(False)
            self._stays_away = message
            self._has_closed.clear()
        await self._has_closed.wait()

    def _want_restart(self, firmware: bool) -> None:
        self._stays_away = ""
        if not self._restart.done():
            self._restart.set_result(firmware)
            self._set_state("startup", STARTING)

    def _set_state(self, state: State, message: str) -> None:
        if (state, message) != (self.state, self._reason):
            log.log(
                logging.INFO if state in ("startup", "ready") else logging.ERROR,
                "%s: %s",
                state,
                message,
            )
            self.state, self.state_message, self._reason = state, message, message
            self._host.state_changed()

    def _advise(self, advice: str) -> None:
        message = f"{self._reason}\n{advice}" if advice else self._reason
        if message != self.state_message:
            self.state_message = message
            self._host.state_changed()

    def _config_read(self) -> Config | None:
        return self._session.machine.config if self._session else None

    @property
    def _started(self) -> Machine | None:
        """The machine, once its devices have status to give. They keep it after a shutdown."""
        is_started = self._session and self._session.has_started and self.state != "startup"
        return self._session.machine if self._session and is_started else None

    @property
    def _ready(self) -> Machine:
        if self.state != "ready" or self._started is None:
            raise StateError(self.state_message)
        return self._started

    def objects(self) -> list[str]:
        return ["webhooks", *(self._started.objects() if self._started else ())]

    def status(self, name: str) -> Status | None:
        if name == "webhooks":
            return {"state": self.state, "state_message": self.state_message}
        return machine.status(name) if (machine := self._started) else None

    def help(self) -> dict[str, str]:
        entries = self._session.machine.gcode.entries if self._session else {}
        return {name: e.declaration.help for name, e in entries.items() if e.declaration.help}

    async def run_script(self, script: str) -> None:
        if self._stays_away and _first_command(script) in ("RESTART", "FIRMWARE_RESTART"):
            return self._want_restart(False)
        if self._session is None or self._restart.done():
            raise StateError(self.state_message)
        machine = self._session.machine
        if self.state == "ready" and _begins_with("CANCEL_PRINT", script):  # it ends waits
            return await _guarded(machine, machine.part(PauseResume).cancel_now(script))
        if machine.gcode._urgent and (act := machine.gcode._urgent.get(_first_command(script))):
            act()
        return await _run_in_turn(machine, script)

    def occupation(self) -> Occupation | None:
        if self._started is None:
            return None
        gcode = self._started.gcode
        return "calibration" if gcode.dialogue else "script" if gcode.busy else None

    def emergency_stop(self, reason: str) -> None:
        if self._session:
            self._session.emergency_stop(reason)
        elif self._stays_away:
            raise UnsupportedError("No stop can reach a disconnected printer: switch it off")

    async def restart(self, *, firmware: bool) -> None:
        self._want_restart(firmware)

    async def start_print(self, file: PrintFile) -> None:
        self._ready.part(VirtualSdcard).start_print(file)

    async def pause(self) -> None:
        stats = self._ready.part(PrintStats)
        if stats.state is not Print.PAUSED:
            stats.check(Event.PAUSE)
            await _run_in_turn(self._ready, "PAUSE", lambda: stats.state is Print.PRINTING)

    async def resume(self) -> None:
        pauses = self._ready.part(PauseResume)
        if not pauses.is_paused:
            raise StateError("Cannot resume: nothing is paused")
        await _run_in_turn(self._ready, "RESUME", lambda: pauses.is_paused)

    async def cancel(self) -> None:
        await _guarded(self._ready, self._ready.part(PauseResume).cancel_now())

    def endpoints(self) -> Mapping[str, Literal["call", "stream"]]:
        if self._started is None:
            return {}
        calls: dict[str, Literal["call", "stream"]] = dict.fromkeys(self._started.endpoints, "call")
        return calls | dict.fromkeys(self._started.streams, "stream")

    async def call(self, endpoint: str, params: Mapping[str, Any]) -> Status:
        return await _guarded(self._ready, _offered(self._ready.endpoints, endpoint)(params))

    async def stream(
        self, endpoint: str, params: Mapping[str, Any], send: Callable[[Status], None]
    ) -> tuple[Status, Unsubscribe]:
        return await _guarded(self._ready, _offered(self._ready.streams, endpoint)(params, send))


def _first_command(script: str) -> str:
    return next(filter(None, (split_line(line).name for line in script.splitlines())), "")


def _begins_with(command: str, script: str) -> bool:
    return command in script.upper() and _first_command(script) == command


def _offered(offers: Mapping[str, T], endpoint: str) -> T:
    if endpoint not in offers:
        raise CommandError(f'No device of this printer offers "{endpoint}"')
    return offers[endpoint]


async def _run_in_turn(
    machine: Machine, script: str, is_still_wanted: Callable[[], bool] = lambda: True
) -> None:
    """Run a script in its turn, if it is still wanted by then.

    A person may click again during a wait, and a second run of the macro would spoil the print.
    """

    async def run() -> None:
        async with machine.gcode.turn():
            machine.gcode.is_strict = strict_gcode.get()
            try:
                if is_still_wanted():
                    await machine.gcode.run(script)
            finally:
                machine.gcode.is_strict = False

    await _guarded(machine, run())


async def _guarded(machine: Machine, work: Awaitable[T]) -> T:
    """Run to the end even if the caller goes away, so that homing is never left half done."""

    async def reported() -> T:
        try:
            return await work
        except Exception as error:
            if not isinstance(error, CommandError):
                machine.crash(error)
                error = CommandError(machine.shutdown_reason)
            machine.gcode.respond_error(str(error))
            raise error from None

    return await asyncio.shield(reported())
