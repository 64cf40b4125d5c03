"""Optional abilities that a driver may offer beyond `Driver`. A node works without them."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Protocol, runtime_checkable

from hotbed_kernel.config.sections import Config
from hotbed_motion._checkpoint import Checkpoint, Checkpoints, Outlook, Part, Way, Xy
from hotbed_motion.driver import CommandError, Driver, PrintFile, _Container
from hotbed_proto._capabilities import ALL, Capability
from hotbed_proto._operations import Operation

if TYPE_CHECKING:
    from hotbed_proto._network import OfferedCamera

Occupation = Literal["calibration", "script"]

# While this is set, a driver that supports it fails a script at an unknown command.
strict_gcode = ContextVar("strict_gcode", default=False)


@dataclass(frozen=True)
class Sought:
    """A print to look for after a restart, as it was last seen."""

    id: str
    name: str
    total_duration: float
    has_begun: bool  # otherwise it had only been handed over


@dataclass(frozen=True)
class ForeignFiles:
    """Another host's files, as absolute paths. Each is empty if it is not known."""

    config_file: str = ""
    log_file: str = ""


@dataclass(frozen=True)
class Hardware:
    """What a printer says of itself. Whatever it does not say is left empty."""

    model: str = ""  # such as "Bambu Lab P1S" or "MK4S"
    volume: tuple[float, float, float] | None = None  # the size that it can print, in mm
    nozzle: float | None = None  # in mm
    materials: Sequence[str] = ()  # of each slot that is loaded, such as "PLA"
    driver: str = ""  # such as "duet"


@runtime_checkable
class Limited(Protocol):
    def capabilities(self) -> Collection[Capability]:
        """What the printer can do. The node refuses the rest, and clients hide it.

        It may change while the driver runs. Return the same object for as long as it does not.
        """


@runtime_checkable
class Operating(Protocol):
    """A driver whose printer does not understand Klipper's commands.

    The node also turns the commands behind clients' buttons, such as SET_HEATER_TEMPERATURE and
    PAUSE, into operations and calls. `run_script` gets only what is left.
    """

    async def operate(self, operation: Operation) -> None:
        """The printer is ready and can do it, and no move is asked for during a print."""


@runtime_checkable
class RemotelyStopped(Protocol):
    async def stop_now(self, reason: str) -> None:
        """Takes the place of `emergency_stop`, where the request may get lost on its way.

        Return once the printer has taken it, or has already stopped. Otherwise raise CommandError.
        """


@runtime_checkable
class Described(Protocol):
    """A driver whose printer can't be rehearsed, so that preflight has only this to go by."""

    def hardware(self) -> Hardware: ...

    def containers(self) -> Sequence[_Container]:
        """The kinds of file that the printer takes. `start_print` gets one of them."""


def capabilities(driver: Driver) -> Callable[[], Collection[Capability]]:
    """A way to ask what the printer can do now."""
    return driver.capabilities if isinstance(driver, Limited) else lambda: ALL


@runtime_checkable
class Guest(Protocol):
    """A driver whose printer is run by another host on this computer."""

    def report_files_to(self, listener: Callable[[ForeignFiles], None]) -> None:
        """Tell the listener of them now if they are known, and again if they move."""

    def expect_calls(self, method: str) -> None:
        """From now on, pass on the macros' calls of that remote method."""


@runtime_checkable
class Measuring(Protocol):
    def _travelled_mm(self) -> Sequence[float] | None:
        """Along X, Y and Z. Each restart of the printer counts from 0, and None is no reading."""


@runtime_checkable
class Offsetting(Protocol):
    def _offset_heat(self, offsets: Mapping[str, float]) -> None:
        """Shift the targets that printed files set, by each heater's status object."""


@runtime_checkable
class Disconnecting(Protocol):
    async def _disconnect(self, message: str) -> None:
        """Close the port, and stay in `error` with that message until a restart."""


@runtime_checkable
class Watchful(Protocol):
    def occupation(self) -> Occupation | None:
        """What the printer is doing, even if a button, a timer or another client began it."""


@runtime_checkable
class Configured(Protocol):
    """A driver that reads printer.cfg itself, so that the node can keep versions of it."""

    _firmware_kind: str

    def _config_read(self) -> Config | None:
        """The config as it was at the last restart."""

    def _advise(self, advice: str) -> None:
        """Add a line to the message of an error or a shutdown, until the state changes."""


@runtime_checkable
class Resumable(Protocol):
    """A driver that can go on with a print that was cut off."""

    def keep_checkpoints(self, store: Checkpoints) -> None:
        """Record each print there. Call it before `run`."""

    def ways_back(self, cut: Checkpoint, part: Part, spot: Xy | None) -> Outlook: ...

    async def resume_print(self, file: PrintFile, way: Way) -> None:
        """Begin again at the latest checkpoint. It returns before anything heats or moves."""


@runtime_checkable
class Outliving(Protocol):
    """A driver whose prints continue while the node is down."""

    def look_for(self, sought: Sought) -> None:
        """Before leaving `startup`, report that print as started, with its id, if it is there."""


class StartInDoubt(CommandError):
    """The printer may have started the print. Its driver `is_seeking` until it knows."""


@runtime_checkable
class Distant(Protocol):
    """An `Outliving` driver whose printer goes on by itself while the network is down."""

    long_absences: int  # in each, someone may have printed unnoticed

    @property
    def is_seeking(self) -> bool:
        """A print that may be running has been neither found nor given up, whatever the state."""

    def was_never_sent(self, print_id: str) -> bool: ...

    def cameras(self) -> "Sequence[OfferedCamera] | None":
        """None while they are not known."""

    async def picture(self, index: int) -> bytes: ...

    def accept_certificate(self) -> None: ...
