"""One printer's node: puts the parts together around a driver, and is that driver's host."""

import asyncio
import fcntl
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractAsyncContextManager, AsyncExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msgspec.structs import replace
from prometheus_client import REGISTRY, CollectorRegistry, generate_latest

from hotbed_motion._abilities import Distant, Guest, Measuring
from hotbed_motion.driver import CommandError, Driver, Host, PrintEnd, PrintFile, _DeviceSettings
from hotbed_motion.node._farm_methods import PATIENCE_S, FarmMethod
from hotbed_motion.node._filament_meter import FilamentMeter
from hotbed_motion.node._guest import join
from hotbed_motion.node._leaving import leave_when_asked
from hotbed_motion.node._recovery import Recoveries
from hotbed_motion.node._timelapse import Timelapse
from hotbed_motion.node.background import Background, Listeners, repeat
from hotbed_motion.node.doors._config import ConfigDoor
from hotbed_motion.node.doors._panel import PanelDoor
from hotbed_motion.node.doors._upkeep import UpkeepDoor
from hotbed_motion.node.doors._webcam import WebcamDoor
from hotbed_motion.node.doors.api_socket import ApiSocket
from hotbed_motion.node.doors.bus_door import BusDoor
from hotbed_motion.node.doors.computer import ComputerDoor
from hotbed_motion.node.doors.endpoints import Endpoints
from hotbed_motion.node.doors.remote_methods import RemoteMethods
from hotbed_motion.node.history import SAMPLE_S, Console, TemperatureHistory
from hotbed_motion.node.metrics import PrinterCollector
from hotbed_motion.node.power.switches import Power
from hotbed_motion.node.preflight.following import PreflightAndEstimate
from hotbed_motion.node.preflight.pace import Pace
from hotbed_motion.node.printing._checkpoints import CheckpointFiles
from hotbed_motion.node.printing._files import Job, PrintFiles
from hotbed_motion.node.printing._journal import Journal
from hotbed_motion.node.printing._life import PrintLife, StartChecks
from hotbed_motion.node.printing._presence import Presence
from hotbed_motion.node.printing._recorder import CHECKPOINT_S
from hotbed_motion.node.settings import NodeSettings, switches_of
from hotbed_motion.node.status import REFRESH_S, Refresh, StatusTracker
from hotbed_motion.node.storage.cache import Cache
from hotbed_motion.node.storage.roots import Roots
from hotbed_motion.node.usage import REPORT_S, UsageCounter
from hotbed_proto._spools import READ_METER
from hotbed_proto._timelapse import REFRESH_TIMELAPSE
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Conflict, HotbedError
from hotbed_proto.files import GCODE_SUFFIXES, HELD_PINS, LIST_OWN, NODE_CHANGED, HeldPins
from hotbed_proto.kit.logs import log_file
from hotbed_proto.kit.service import Context
from hotbed_proto.monitoring import NODE_METRICS
from hotbed_proto.preflight import PREFLIGHT
from hotbed_proto.printer import HEARTBEAT_S, StartPrint
from hotbed_proto.recovery import DISCARD_RECOVERY, RECOVER, RECOVERY
from hotbed_proto.roots import Entry
from hotbed_proto.usage import NODE_USAGE

if TYPE_CHECKING:
    from hotbed_motion.node.doors._remote import RemoteDoor


async def run_node(
    context: Context, config_file: Path, make_driver: Callable[[Host], Driver]
) -> None:
    """Run until cancelled. The folder of the config file is the printer's `config` root."""
    folder = context.data_dir / "printers" / context.printer
    with _sole_use_of(folder):
        await Node(context, folder, config_file, make_driver).run()


@contextmanager
def _sole_use_of(folder: Path) -> Iterator[None]:
    folder.mkdir(parents=True, exist_ok=True)
    # It is opened for reading, so that a printer on a read-only disk can still be stopped.
    with open(os.open(folder / "lock", os.O_RDONLY | os.O_CREAT, 0o666)) as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise Conflict(f"another process already runs the printer in {folder}") from None
        yield


class Node:
    def __init__(
        self,
        context: Context,
        folder: Path,
        config_file: Path,
        make_driver: Callable[[Host], Driver],
    ) -> None:
        bus, name = context.bus, context.printer
        settings = context.settings.section("node", NodeSettings)
        if context._shares_process:  # this computer is the server's, and not the printer's
            settings = replace(settings, shutdown_command=(), reboot_command=(), services=())
        switches = switches_of(name, context.settings)
        log = log_file(context.data_dir, bus.identity).absolute()
        log.parent.mkdir(parents=True, exist_ok=True)
        self._context = context
        self._registry = CollectorRegistry() if context._shares_process else REGISTRY
        self._background = background = Background()
        self._console = console = Console()
        self._remote_methods = RemoteMethods()
        self._state_watchers = Listeners[None]()
        motors = settings.motor_database
        self._device_settings = _DeviceSettings(
            settings.allow_shell_commands,
            context.data_dir / Path(motors).expanduser() if motors else None,
        )
        self._driver = driver = make_driver(self)

        self._status = status = StatusTracker(driver)
        console.listeners.add(lambda _line: status.expect_changes())
        self._temperatures = TemperatureHistory()
        self._journal = journal = Journal(folder / "outbox.json", bus)
        cache = Cache(folder / "cache", settings.cache_mib * 2**20)
        presence = Presence(
            driver, settings.in_use_minutes * 60, journal.is_in_use, journal.note_use
        )
        checks = StartChecks(self._power_up, self._check_file)
        self._prints = prints = PrintLife(
            driver,
            PrintFiles(bus, cache, console, driver),
            journal,
            presence,
            checks,
            console,
            background,
        )
        context.problems.append(lambda: journal.problem)
        if journal.damage:
            console.respond(f"!! {journal.damage}")
        endpoints = Endpoints(driver, status, console, self._temperatures, prints, config_file, log)
        pace, blocks = Pace(folder / "pace-v1.json"), settings.preflight == "block"
        self._preflight = PreflightAndEstimate(
            bus, driver, prints, status, console, background, config_file, pace, blocks
        )
        self._checkpoints = CheckpointFiles(folder)
        describe = partial(self._preflight._rehearsals.setup, is_idle=False)
        recoveries = Recoveries(
            driver, self._checkpoints, prints, status, folder / "cache", describe, background
        )
        endpoints._add(RECOVERY, recoveries.offer)
        endpoints._add(RECOVER, recoveries.resume)
        endpoints._add(DISCARD_RECOVERY, recoveries.discard)
        endpoints._own_commands.append(recoveries.obey)
        self._panel = PanelDoor(endpoints, self._checkpoints, folder, background)
        self._usage = UsageCounter(bus, status.objects)
        prints.ends.add(lambda _end: self._report_usage())
        self._door = door = BusDoor(bus, name, endpoints, self._remote_methods, background)
        self._socket = ApiSocket(
            folder / "klippy.sock", endpoints, self._remote_methods, background
        )
        announce = partial(door.publish, NODE_CHANGED)
        self._roots = Roots(
            name, context.data_dir, config_file.parent, log.parent, folder / "uploads", announce
        )
        self._config = ConfigDoor(endpoints, self._roots, folder / "config-versions", background)
        self._machine = ComputerDoor(settings, lambda: prints.busy or prints.is_starting)
        self._upkeep = UpkeepDoor(settings, endpoints, door)
        self._machine._show(self._upkeep.services)
        self._machine.offer_to_macros(self._remote_methods, background)
        self._webcams: WebcamDoor | RemoteDoor = WebcamDoor(settings.webcam_ports)
        if isinstance(driver, Distant):
            from hotbed_motion.node.doors import _remote

            self._webcams = remote = _remote.RemoteDoor(driver, bus, background)
            self._state_watchers.add(lambda _: remote.follow_driver())
        self._power = Power(
            switches, driver, door, lambda: prints.busy, background, folder / "power-v1.json"
        )
        if switches:
            self._remote_methods.register("set_device_power", self._power.set_from_macro)
            status.listeners.add(self._power.follow)
        self._meter = FilamentMeter(bus, status, folder / "filament.json", console.respond)
        self._usage._fed_mm = self._meter.by_extruder
        if isinstance(driver, Measuring):
            self._usage._odometer = driver._travelled_mm
        self._meter.running_print = lambda: prints.last_id if prints.busy else ""
        self._remote_methods.register("spoolman_set_active_spool", self._meter.set_from_macro)
        self._farm_methods = [FarmMethod(each, bus, console.respond) for each in PATIENCE_S]
        for method in self._farm_methods:
            self._remote_methods.register(method.name, method.call)
        self._timelapse = Timelapse(bus, driver, prints, console.respond, background)
        self._timelapse.offer_to_macros(self._remote_methods)
        status.listeners.add(lambda _refresh: self._timelapse.follow())
        if isinstance(driver, Guest):
            join(driver, endpoints, self._roots, self._remote_methods)

    async def run(self) -> None:
        bus, background = self._context.bus, self._background
        async with AsyncExitStack() as stack:
            stack.callback(self._roots.close)
            stack.callback(self._checkpoints.close)
            stack.push_async_callback(self._journal.close)
            stack.push_async_callback(self._usage.report)
            stack.push_async_callback(self._meter.report)
            stack.push_async_callback(self._door.close)
            stack.push_async_callback(background.close)
            if not self._context._shares_process:
                background.spawn(self._machine._voltage_alarm.watch())
            await self._socket.open()
            stack.callback(self._socket.close)
            collector = PrinterCollector(
                self._context.printer, self._driver, self._figures, self._status.objects
            )
            self._registry.register(collector)
            stack.callback(self._registry.unregister, collector)
            if is_shared := self._context._shares_process:
                await self._door.serve(NODE_METRICS, self._metrics)

            await self._roots.notice_saved_config()
            await self._roots.serve(bus)
            await self._machine.serve(self._door)
            await self._upkeep.serve()
            await self._power.serve()
            await self._webcams.serve(self._door)
            stack.callback(self._webcams.close)
            await self._config.serve(self._door)
            await self._panel.serve(self._door)
            await self._door.serve(HELD_PINS, self._held_pins)
            await self._door.serve(PREFLIGHT, self._preflight.check)
            await self._door.serve(NODE_USAGE, self._usage.read)
            await self._door.serve(READ_METER, self._meter.read)
            await self._door.serve(REFRESH_TIMELAPSE, self._timelapse.refresh)
            await self._door.open()

            self._status.refresh()
            self._status.listeners.add(self._follow_restarts)
            stack.callback(self._state_watchers.add(lambda _: self._status.refresh_soon()))
            stack.callback(self._state_watchers.add(lambda _: self._config.follow_driver()))
            beat = repeat(
                (HEARTBEAT_S if is_shared else REFRESH_S, self._status.beat),
                (SAMPLE_S, self._sample_temperatures),
                (SAMPLE_S, self._usage.sample),
                (REPORT_S, self._report_usage),
                (CHECKPOINT_S, self._prints.checkpoint),
                (CHECKPOINT_S, self._journal.probe_disk),
                _in_step=not is_shared,  # hundreds in one process would hold each other up
            )
            background.spawn(beat)
            background.spawn(self._journal.deliver_forever())
            background.spawn(self._meter.report_forever())
            self._timelapse.start()
            for method in self._farm_methods:
                background.spawn(method.deliver_forever())
            task = asyncio.current_task()
            assert task
            if not is_shared:
                background.spawn(
                    leave_when_asked(self._context, self._driver, self._prints, task.cancel)
                )
            self._context.ready.set()
            await self._driver.run()

    def respond(self, line: str) -> None:
        self._console.respond(line)

    def state_changed(self) -> None:
        self._state_watchers.tell(None)

    async def fetch(self, name: str) -> PrintFile:
        return await self._prints.fetch(name)

    async def _file_sizes(self) -> dict[str, int]:
        return {entry.path: entry.size for entry in await self._own_files()}

    async def _printable_files(self) -> list[str]:
        files = sorted(await self._own_files(), key=lambda entry: -entry.modified)
        names = (entry.path for entry in files if not entry.path.startswith("."))
        return [name for name in names if name.lower().endswith(GCODE_SUFFIXES)]

    async def _start_print(self, name: str) -> None:
        try:
            await self._prints.start(StartPrint(name))
        except HotbedError as error:
            raise CommandError(error.message) from None

    async def _own_files(self) -> list[Entry]:
        try:
            listing = await self._context.bus.call(LIST_OWN, Empty())
        except HotbedError as error:
            raise CommandError(f"The library's files can't be listed: {error.message}") from None
        return [entry for entry in listing.entries if not entry.is_folder]

    def _changing_config(self, cause: str) -> AbstractAsyncContextManager[None]:
        return self._config.versions.changing(cause)

    def print_started(self, file: PrintFile) -> None:
        self._prints.started(file)

    def print_ended(self, end: PrintEnd) -> None:
        self._prints.ended(end)

    def call_remote_method(self, method: str, params: Mapping[str, Any]) -> bool:
        return self._remote_methods.call(method, params)

    def _power_up(self) -> bool:
        return self._power.switch_on_for_print()

    async def _check_file(self, job: Job, start: StartPrint) -> None:
        await self._preflight._before_start(job.file.path, job.source, start.force, start.strict)

    async def _held_pins(self, _request: Empty) -> HeldPins:
        return HeldPins(self._prints.held_pins())

    async def _metrics(self, _request: Empty) -> bytes:
        return generate_latest(self._registry)

    def _report_usage(self) -> None:
        self._background.spawn(self._usage.report())

    def _sample_temperatures(self) -> None:
        self._temperatures.sample(self._status.objects)

    def _follow_restarts(self, refresh: Refresh) -> None:
        if refresh.state == "startup":
            self._socket.hang_up()
            self._door.end_streams()
            self._background.spawn(self._roots.notice_saved_config())

    def _figures(self) -> dict[str, float]:
        return {
            "printing": self._prints.busy,
            "checkpoint_writes_total": self._checkpoints.writes,
            "outbox_facts": self._journal.waiting,
            "api_socket_clients": len(self._socket.clients),
        }
