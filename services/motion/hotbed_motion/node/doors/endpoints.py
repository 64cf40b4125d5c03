"""What a printer's endpoints do. The bus and the API socket both serve this one table."""

import os
import platform
import sys
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from msgspec.structs import asdict

from hotbed_motion._abilities import Disconnecting
from hotbed_motion.driver import (
    CommandError,
    Driver,
    StateError,
    Status,
    Unsubscribe,
    UnsupportedError,
)
from hotbed_motion.node._heat_settings import HeatAdjustments
from hotbed_motion.node.computer.system import cpu_description, software_version
from hotbed_motion.node.history import Console, TemperatureHistory
from hotbed_motion.node.printing._controls import Controls
from hotbed_motion.node.printing._life import PrintLife
from hotbed_motion.node.printing._stop import Stop
from hotbed_motion.node.printing.bed import Bed
from hotbed_motion.node.printing.print_aids import FilamentSwap, LineCounter
from hotbed_motion.node.printing.selection import Selection
from hotbed_motion.node.status import StatusTracker
from hotbed_motion.node.storage.roots import SHARE
from hotbed_proto import _adjustments, print_aids, printer, records, recovery, replies, selection
from hotbed_proto._operations import OPERATE
from hotbed_proto.contract import Empty, PrinterEndpoint, Reply, Request
from hotbed_proto.errors import CommandFailed, Conflict, NotFound, NotReady, Unsupported
from hotbed_proto.manual_moves import MANUAL_MOVE

# The bus and the API socket each answer these in their own way.
SUBSCRIPTIONS = (
    printer.OBJECTS_SUBSCRIBE,
    printer.SUBSCRIBE_OUTPUT,
    printer.REGISTER_REMOTE_METHOD,
)
# Moonraker makes a route of every listed endpoint, and `print/start` would replace its own.
NOT_KLIPPERS = (
    printer.PRINT_START,
    printer.GCODE_STORE,
    printer.TEMPERATURE_STORE,
    selection.SELECT_FILE,
    selection.UNSELECT_FILE,
    selection.PRINT_SELECTED,
    *(MANUAL_MOVE, OPERATE),
    *(_adjustments.SET_HEAT_OFFSETS, _adjustments.SET_HEATER, _adjustments.DISCONNECT),
    *(recovery.RECOVERY, recovery.RECOVER, recovery.DISCARD_RECOVERY),
    *(print_aids.BEGIN_SWAP, print_aids.COMPLETE_SWAP, print_aids.PRINT_LINES),
    *(records.BED_STATE, records.EJECT, replies.READ_REPLIES, replies.ADD_REPLY),
)


@dataclass(frozen=True)
class Handler:
    endpoint: PrinterEndpoint[Any, Any]
    run: Callable[[Any], Awaitable[Any]]


@dataclass
class Endpoints:
    driver: Driver
    status: StatusTracker
    console: Console
    temperatures: TemperatureHistory
    prints: PrintLife
    config_file: Path
    log_file: Path

    def __post_init__(self) -> None:
        self.handlers: dict[str, Handler] = {}
        # Each gets a client's script first, and returns True if it has dealt with it.
        self._own_commands: list[Callable[[str], Awaitable[bool]]] = []
        self.selection = Selection(self.driver, self.prints, self.status, self.console)
        self._controls = controls = Controls(
            self.driver, self.prints, self.status, self.selection, self._run_script
        )
        self._stop = Stop(self.driver, self.prints)
        self._add(printer.INFO, self._info)
        self._add(printer.LIST_ENDPOINTS, self._list_endpoints)
        self._add(printer.EMERGENCY_STOP, self._emergency_stop)
        self._add(printer.OBJECTS_LIST, self._list_objects)
        self._add(printer.OBJECTS_QUERY, self._query)
        self._add(printer.GCODE_HELP, self._help)
        self._add(printer.GCODE_SCRIPT, self._run_script)
        self._add(printer.GCODE_STORE, self._console_history)
        self._add(printer.TEMPERATURE_STORE, self._temperature_history)
        self._add(printer.PRINT_START, self.prints.start)
        self._add(selection.SELECT_FILE, self.selection.select)
        self._add(selection.UNSELECT_FILE, self.selection.unselect)
        self._add(selection.PRINT_SELECTED, self.selection.start)
        self._add(MANUAL_MOVE, controls.move)
        self._add(OPERATE, controls.operate)
        swap = FilamentSwap(self.driver, self.prints, self.status)
        self._add(print_aids.BEGIN_SWAP, swap.begin)
        self._add(print_aids.COMPLETE_SWAP, swap.complete)
        self._add(print_aids.PRINT_LINES, LineCounter(self.driver, self.prints).count)
        heat = HeatAdjustments(self.driver, self.status, controls.operate)
        self._add(_adjustments.SET_HEAT_OFFSETS, heat.set_offsets)
        self._add(_adjustments.SET_HEATER, heat.set_heater)
        self._add_action(_adjustments.DISCONNECT, self._disconnect)
        bed = Bed(self.driver, self.prints, self.status, self._run_own_script)
        self._add(records.BED_STATE, bed.state)
        self._add(records.EJECT, bed.eject)
        self._add(replies.READ_REPLIES, self._read_replies)
        self._add(replies.ADD_REPLY, self._add_reply)
        self.status.add(replies.REPLIES, lambda: {"last": self.console.last_reply})
        self.status.add(printer.AVAILABILITY, lambda: asdict(self.prints.availability()))
        self.prints.changes.add(lambda _phase: self.status.refresh_soon())
        self.status.listeners.add(lambda _refresh: self.prints.follow_driver())
        self._add_action(printer.GCODE_RESTART, lambda: controls.restart(firmware=False))
        self._add_action(printer.FIRMWARE_RESTART, lambda: controls.restart(firmware=True))
        self._add_action(printer.PAUSE, self.prints.pause)
        self._add_action(printer.RESUME, self.prints.resume)
        self._add_action(printer.CANCEL, self.prints.cancel)

    def stop_if_asked(self, script: str) -> str:
        """Obey an M112 anywhere in a script now, and return what is left to run."""
        rest = printer.after_stop(script)
        if rest is None:
            return script
        with self._typed_errors():
            self._stop.send("M112")
        return rest

    async def _after_confirmed_stop(self, script: str) -> str:
        """As `stop_if_asked`, and raises unless the printer has taken the stop."""
        if (rest := self.stop_if_asked(script)) is not script:
            with self._typed_errors():
                await self._stop.confirmed()
        return rest

    def is_stream(self, name: str) -> bool:
        """Whether a device's endpoint is a stream. Raises if there is no such endpoint."""
        kind = self.driver.endpoints().get(name)
        if kind is None and self.driver.state != "ready":
            raise NotReady(self.driver.state_message)
        if kind is None:
            raise NotFound(f"this printer has no endpoint {name[:80]!r}")
        return kind == "stream"

    async def call_device(self, name: str, params: dict[str, Any]) -> dict[str, Any]:
        with self._typed_errors():
            return dict(await self.driver.call(name, params))

    async def open_stream(
        self, name: str, params: dict[str, Any], send: Callable[[Status], None]
    ) -> tuple[Status, Unsubscribe]:
        with self._typed_errors():
            return await self.driver.stream(name, params, send)

    def _add(
        self, endpoint: PrinterEndpoint[Request, Reply], run: Callable[[Request], Awaitable[Reply]]
    ) -> None:
        async def run_typed(request: Request) -> Reply:
            with self._typed_errors():
                return await run(request)

        self.handlers[endpoint.name] = Handler(endpoint, run_typed)

    def _add_action(
        self, endpoint: PrinterEndpoint[Empty, Empty], action: Callable[[], Awaitable[None]]
    ) -> None:
        async def run(_request: Empty) -> Empty:
            await action()
            return Empty()

        self._add(endpoint, run)

    async def _disconnect(self) -> None:
        if not isinstance(self.driver, Disconnecting):
            raise Unsupported("another host holds this printer's port")
        if self.prints.busy or self.prints.is_starting:
            raise Conflict("disconnecting would end the print: cancel it first")
        await self.driver._disconnect(_adjustments.DISCONNECTED)
        self.status.refresh()

    @contextmanager
    def _typed_errors(self) -> Iterator[None]:
        try:
            yield
        except StateError as error:
            raise (Conflict if self.driver.state == "ready" else NotReady)(str(error)) from None
        except UnsupportedError as error:
            raise Unsupported(str(error)) from None
        except CommandError as error:
            details = {"may_pass": True} if error._may_pass else {}
            raise CommandFailed(str(error), **details) from None

    async def _info(self, _request: Empty) -> printer.Info:
        return printer.Info(
            state=self.driver.state,
            state_message=self.driver.state_message,
            hostname=platform.node(),
            software_version=software_version(),
            cpu_info=f"{os.cpu_count()} core {cpu_description()}",
            klipper_path=str(SHARE),
            python_path=sys.executable,
            log_file=str(self.log_file),
            config_file=str(self.config_file),
            process_id=os.getpid(),
            user_id=os.getuid(),
            group_id=os.getgid(),
        )

    async def _list_endpoints(self, _request: Empty) -> printer.EndpointList:
        names = {*self.handlers, *self.driver.endpoints(), *(each.name for each in SUBSCRIPTIONS)}
        return printer.EndpointList(sorted(names - {each.name for each in NOT_KLIPPERS}))

    async def _emergency_stop(self, request: printer.EmergencyStop) -> Empty:
        self._stop.send(request.reason)
        await self._stop.confirmed()
        return Empty()

    async def _list_objects(self, _request: Empty) -> printer.ObjectList:
        return printer.ObjectList(self.status.names())

    async def _query(self, request: printer.Query) -> printer.QueryResult:
        return printer.QueryResult(time.monotonic(), self.status.query(request.objects))

    async def _help(self, _request: Empty) -> dict[str, str]:
        return self.driver.help()

    async def _run_script(self, request: printer.RunScript) -> Empty:
        self.prints.require_print(request.print_id)
        with self.prints.hearing(request.script):
            return await self._run_own_script(request)

    async def _run_own_script(self, request: printer.RunScript) -> Empty:
        self.console.record_command(request.script)
        self.status.expect_changes()
        try:
            for own_command in self._own_commands:
                if await own_command(request.script):
                    return Empty()
            if request.script:
                await self._controls.run_script(request.script)
        finally:
            self.status.expect_changes()
        return Empty()

    async def _read_replies(self, _request: Empty) -> list[replies.Reply]:
        return self.console.replies()

    async def _add_reply(self, answer: replies.Answer) -> Empty:
        self.console.end_command(answer.text)
        self.status.refresh_soon()
        return Empty()

    async def _console_history(self, request: printer.ConsoleQuery) -> printer.ConsoleHistory:
        return printer.ConsoleHistory(self.console.latest(request.count))

    async def _temperature_history(
        self, request: printer.TemperatureQuery
    ) -> dict[str, dict[str, list[float | None]]]:
        return self.temperatures.series(request.include_monitors)
