"""A printer's devices, from one restart to the next, and what they share."""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Coroutine, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, TypeVar

from hotbed_kernel.config.options import Located
from hotbed_kernel.config.problems import ConfigError, suggestion
from hotbed_kernel.config.sections import Config, Section
from hotbed_motion._offline_error import _OfflineError
from hotbed_motion.board.errors import BoardError, PinError
from hotbed_motion.clock import Clock, _OfflineClock
from hotbed_motion.core.device import Device, Signal
from hotbed_motion.core.gcode.commands import declared_commands
from hotbed_motion.core.gcode.dispatcher import Dispatcher
from hotbed_motion.core.registry import Loader, find_loader
from hotbed_motion.core.roles import Head, MotorSwitch
from hotbed_motion.driver import (
    CommandError,
    Host,
    Status,
    Unsubscribe,
    _DeviceSettings,
    _HostWithSettings,
)
from hotbed_proto.setup_times import SETUP_STEPS, SetupStep

if TYPE_CHECKING:
    from hotbed_motion.core.coordinates import Coordinates
    from hotbed_motion.core.heater_set import HeaterSet

log = logging.getLogger(__name__)
A = TypeVar("A")
B = TypeVar("B")
C = TypeVar("C")
DeviceT = TypeVar("DeviceT", bound=Device)
Endpoint = Callable[[Status], Awaitable[Status]]
Stream = Callable[[Status, Callable[[Status], None]], Awaitable[tuple[Status, Unsubscribe]]]
POLL_SECONDS = 0.25
_KNOWN_BY_FIRST_WORD = (
    *("delayed_gcode", "manual_stepper", "mcp4018", "output_pin", "pwm_cycle_time", "servo"),
    *("led_effect", "pwm_tool", "temperature_fan"),
)


class Interrupted(CommandError):
    """A wait was broken off, because the print is being cancelled."""


class Machine(ABC):
    _compiles_macros_late = False  # at their first use, and not when the config is read
    # Their status is made up, so a template that has read one has no grounds to raise an error.
    _guessed_objects: tuple[str, ...] = ()
    _is_kalico = False  # the config is written for Kalico, so where the two differ, follow Kalico
    _has_kalico_additions = False  # also true for a config that either could run

    def __init__(
        self,
        config: Config,
        host: Host,
        clock: Clock,
        *,
        offline: bool = False,
        timing_only: bool = False,
    ) -> None:
        self.config = config
        self.host = host
        self.clock: Clock = _OfflineClock(clock) if offline else clock
        self.offline = offline  # only planning: no board answers, and nothing is waited for
        self.timing_only = timing_only  # offline, and with no steps either
        self._settings = _DeviceSettings()
        if isinstance(host, _HostWithSettings) and not offline:
            self._settings = host._device_settings
        self._stand_ins: Mapping[Any, Any] = {}  # the class to build in place of each key
        self.gcode = Dispatcher(host.respond)
        self.devices: dict[str, Device] = {}
        self.failed: set[str] = set()
        self.endpoints: dict[str, Endpoint] = {}
        self.streams: dict[str, Stream] = {}
        self.shutdown_reason: str | None = None
        self.became_ready: Signal[[]] = Signal()
        self.shutting_down: Signal[str] = Signal()
        self._winding_down: Signal[[]] = Signal()  # the boards will run on, with no host
        self.restart_wanted: Signal[bool] = Signal()  # True: the firmware too
        self.restart_wanted.listen(self._end_script)
        self.chore_turns: Signal[SetupStep, bool] = Signal()  # True as it begins, False at its end
        self._setup_seconds = dict.fromkeys(SETUP_STEPS, 0.0)
        self._setup_step: tuple[SetupStep, float] | None = None  # under way, and since when
        self._has_all_commands = False  # that Klipper would have with this config
        self._loading: list[str] = []
        self._objects: dict[str, Callable[[], Status | None]] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    @abstractmethod
    def head(self) -> Head: ...

    @abstractmethod
    def coordinates(self) -> "Coordinates": ...

    @abstractmethod
    def heaters(self) -> "HeaterSet[Any]": ...

    @abstractmethod
    def motors(self) -> MotorSwitch: ...

    def part(self, kind: type[DeviceT]) -> DeviceT:
        """The one device of a kind, with its defaults if the config has no section for it."""
        device = self.devices.get(kind.SECTION) or self.load(
            self.config.or_empty(kind.SECTION), kind
        )
        assert isinstance(device, kind)
        return device

    def device(self, name: Located, kind: type[DeviceT]) -> DeviceT:
        """The device of the section that an option names."""
        if name not in self.config.sections:
            raise name.error(
                f"there is no section [{name}]{suggestion(name, self.config.sections)}"
            )
        device = self.load(self.config.sections[name])
        if not isinstance(device, kind):
            raise name.error(f"[{name}] is no {kind.__name__}")
        return device

    def all(self, kind: type[DeviceT]) -> list[DeviceT]:
        return [device for device in self.devices.values() if isinstance(device, kind)]

    def load(self, section: Section, loader: Loader | None = None) -> Device:
        """Build a section's device, once. Its problems are recorded, not raised."""
        name = section.name
        if name in self._loading:
            raise section.error(f"depends on itself, through [{self._loading[-1]}]")
        if name not in self.devices and name not in self.failed:
            self._loading.append(name)
            with self.gather():
                self._build(section, loader or find_loader(section.kind))
            self._loading.pop()
        if name not in self.devices:
            self.failed.add(name)
            raise ConfigError()
        return self.devices[name]

    @contextmanager
    def gather(self) -> Iterator[None]:
        """Record a mistake in the config, and keep loading."""
        with self.config.problems.gather():
            try:
                yield
            except PinError as error:
                assert isinstance(error.where, Located)
                raise error.where.error(error.message) from None

    def each(self, a: Callable[[], A], b: Callable[[], B], c: Callable[[], C]) -> tuple[A, B, C]:
        """Build a section's independent pieces, so that one's mistake doesn't hide another's."""
        built: list[Any] = []
        for build in (a, b, c):
            with self.gather():
                built.append(build())
        if len(built) < 3:
            raise ConfigError()
        return built[0], built[1], built[2]

    def _build(self, section: Section, loader: Loader | None) -> None:
        if loader is None:
            raise section.error("is not supported")
        try:
            device = self._or_stand_in(loader)(section, self)
            self.gcode.add_all(device, section.label)
            self._add_short_name(device)
            for name in device._absent_commands:
                del self.gcode.entries[name]
        except (ValueError, ArithmeticError) as error:  # such as the kernel refusing a setting
            raise section.error(str(error)) from None
        self.devices[section.name] = device
        if type(device).status is not Device.status:
            self.add_object(device.name, device.status)

    def _or_stand_in(self, kind: A) -> A:
        found: A = self._stand_ins.get(kind, kind)
        return found

    def _add_short_name(self, device: Device) -> None:
        """Klipper's commands know `[fan_generic side fan]` by one word of its name."""
        kind, *words = device.section.name.split()
        if len(words) > 1:
            word = words[0 if kind in _KNOWN_BY_FIRST_WORD else -1]
            for declaration, handler in declared_commands(device):
                if declaration.key and word not in self.gcode.entries[declaration.name].handlers:
                    self.gcode.add(declaration, handler, word)

    async def start(self) -> None:
        """Call once the boards are configured. A device starts after those that it needs."""
        for device in self.devices.values():
            with suppress(_OfflineError):
                await device.start()
        self.gcode.refusal = self.shutdown_reason
        self.became_ready.send()

    async def _restart(self, firmware: bool) -> None:
        """Restart on behalf of a command, which holds the G-code turn."""
        self.restart_wanted.send(firmware)

    def _end_script(self, _: bool) -> None:
        """A script that went on after RESTART could be stopped only by a shutdown of the boards."""
        self.gcode.refusal = self.gcode.refusal or "The printer is restarting"

    def add_object(self, name: str, status: Callable[[], Status | None]) -> None:
        self._objects[name] = status

    def objects(self) -> list[str]:
        return list(self._objects)

    def status(self, name: str) -> Status | None:
        return self._objects[name]() if name in self._objects else None

    async def wait_until(self, done: Callable[[], bool], period: float = POLL_SECONDS) -> None:
        """For a command's long wait, such as for heat: cancelling the print ends it."""
        while self._must_wait_for(done):
            if self.gcode.interrupting:
                raise Interrupted("The wait was interrupted by a cancel")
            await self.clock.sleep(period)

    def _must_wait_for(self, done: Callable[[], bool]) -> bool:
        """A plan takes it that whatever is awaited has happened."""
        return not (self.offline or done())

    @contextmanager
    def doing(self, chore: SetupStep) -> Iterator[None]:
        """Time a setup step, such as heating, whose duration no plan can predict."""
        self.chore_turns.send(chore, True)
        self._setup_step = (chore, began := self.clock.now())
        try:
            yield
        finally:
            self._setup_step = None
            self._setup_seconds[chore] += self.clock.now() - began
        self.chore_turns.send(chore, False)

    def chore_metrics(self) -> dict[str, float]:
        seconds = dict(self._setup_seconds)
        if self._setup_step:
            seconds[self._setup_step[0]] += self.clock.now() - self._setup_step[1]
        return {f"{step}_seconds_total": value for step, value in seconds.items()}

    def spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """Run in the background until the machine stops. A failure shuts the printer down."""
        return self._start_task(work)

    def _start_task(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._task_ended)
        if self.shutdown_reason is not None:
            task.cancel()
        return task

    def every(self, seconds: float, action: Callable[[], object]) -> Unsubscribe:
        """Repeat a call until the machine stops, or the returned function is called.

        Offline, it never runs.
        """

        async def repeat() -> None:
            while True:
                await self.clock.sleep(seconds)
                action()

        return self.spawn(repeat()).cancel

    def _task_ended(self, task: asyncio.Task[None]) -> None:
        self._tasks.discard(task)
        error = None if task.cancelled() else task.exception()
        if error and not isinstance(error, _OfflineError):
            self.crash(error)

    def crash(self, error: BaseException) -> None:
        """Shut down after an unexpected error, since the machine's state is unknown."""
        if isinstance(error, CommandError | BoardError):
            self.shut_down(str(error))
        else:
            log.error("internal error", exc_info=error)
            self.shut_down(f"Internal error: {type(error).__name__}: {error}")

    def shut_down(self, reason: str) -> None:
        """Stop the boards, the running script and every device. The first reason is kept."""
        if self.shutdown_reason is not None:
            return
        self.shutdown_reason = reason
        self.gcode.refuse(reason)
        self.shutting_down.send(reason)
        for task in self._tasks:
            task.cancel()
        for device in self.devices.values():
            try:
                device.stop()
            except Exception:
                log.exception("[%s] failed to stop", device.section.name)
