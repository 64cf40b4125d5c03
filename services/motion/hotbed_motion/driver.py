"""The interface between a node, which faces the bus and clients, and its printer's driver."""

from collections.abc import Callable, Mapping
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Protocol, runtime_checkable

State = Literal["startup", "ready", "error", "shutdown"]
Outcome = Literal["completed", "cancelled", "error", "klippy_shutdown"]
Status = Mapping[str, Any]
_Container = Literal["gcode", "bgcode", "3mf"]
Unsubscribe = Callable[[], object]

KEEPS_TRYING = "hotbed keeps trying to connect."


class CommandError(Exception):
    """A command was refused or failed. The message is for the user."""

    _may_pass = False  # the line to the printer has failed, so the same command may work soon


class StateError(CommandError):
    """The printer's state does not allow the command: it isn't ready, or is busy printing."""


class UnsupportedError(CommandError):
    """This kind of printer can never do that."""


class TemperatureError(CommandError):
    """A heater may not have that target."""


@dataclass(frozen=True)
class PrintFile:
    name: str  # as the user knows it; never parsed, and never used as a path
    path: Path  # in the node's cache, already checked against its hash
    size: int
    id: str = field(default="", compare=False)  # of the print, where the node has given it one
    # What `path` holds. It is plain G-code unless the driver has asked for something else.
    container: _Container = field(default="gcode", compare=False)
    plate: int | None = field(default=None, compare=False)  # the one to print, in a 3MF
    slots: tuple[int, ...] | None = field(default=None, compare=False)  # for each of its filaments


@dataclass(frozen=True)
class PrintEnd:
    outcome: Outcome
    message: str
    file_position: int
    print_duration: float
    total_duration: float
    filament_used: float


class Host(Protocol):
    """What a node does for its driver. Only `fetch` may wait or fail."""

    def respond(self, line: str) -> None:
        """Show a line on the console, with its `// ` or `!! ` prefix."""

    def state_changed(self) -> None:
        """Publish the status now: the printer's state, or its print's, has changed."""

    async def fetch(self, name: str) -> PrintFile:
        """Bring a file of the printer's `gcodes` root into the cache, or raise CommandError."""

    def print_started(self, file: PrintFile) -> None: ...

    def print_ended(self, end: PrintEnd) -> None: ...

    def call_remote_method(self, method: str, params: Mapping[str, Any]) -> bool:
        """Pass on a macro's call. False if no client has registered the method."""


@runtime_checkable
class _HostWithLibrary(Protocol):
    async def _file_sizes(self) -> dict[str, int]:
        """The files at the top of the printer's `gcodes` root. Raises CommandError."""


@dataclass(frozen=True)
class _DeviceSettings:
    """What devices are told by hotbed.toml, which neither a config nor a client can change."""

    allow_shell_commands: bool = False
    motor_database: Path | None = None


@runtime_checkable
class _HostWithSettings(Protocol):
    _device_settings: _DeviceSettings


@runtime_checkable
class _HostThatPrints(Protocol):
    async def _printable_files(self) -> list[str]:
        """Those at the top of the printer's `gcodes` root, newest first. Raises CommandError."""

    async def _start_print(self, name: str) -> None:
        """Start a print as a client would, with its preflight. Raises CommandError."""


@runtime_checkable
class _HostWithVersions(Protocol):
    def _changing_config(self, cause: str) -> AbstractAsyncContextManager[None]:
        """Wraps a write to the config, and keeps a version from before it and one from after."""


class Driver(Protocol):
    """A printer as Klipper's status objects and endpoints. It outlives restarts of the firmware."""

    prints_only_through_us: bool = False  # no print can begin while the node is down

    @property
    def state(self) -> State: ...

    @property
    def state_message(self) -> str: ...

    async def run(self) -> None:
        """Connect, and keep the printer going until cancelled; then leave it safe."""

    def objects(self) -> list[str]:
        """The names of the status objects. `webhooks` is always one."""

    def status(self, name: str) -> Status | None:
        """One object's fields, fit for JSON. A value that was returned is never changed later."""

    def help(self) -> dict[str, str]: ...

    async def run_script(self, script: str) -> None:
        """Run G-code after whatever is queued."""

    def emergency_stop(self, reason: str) -> None: ...

    async def restart(self, *, firmware: bool) -> None: ...

    async def start_print(self, file: PrintFile) -> None: ...

    async def pause(self) -> None: ...

    async def resume(self) -> None: ...

    async def cancel(self) -> None: ...

    def endpoints(self) -> Mapping[str, Literal["call", "stream"]]:
        """What the devices offer through `call` and `stream`."""

    async def call(self, endpoint: str, params: Mapping[str, Any]) -> Status:
        """An endpoint that a device offers, such as `query_endstops/status`."""

    async def stream(
        self, endpoint: str, params: Mapping[str, Any], send: Callable[[Status], None]
    ) -> tuple[Status, Unsubscribe]:
        """Subscribe to a `dump_*` endpoint: its first reply, and the way to end it."""

    def metrics(self) -> Mapping[str, float]:
        """Figures for /metrics, by name. A name that ends in `_total` is a counter."""
