"""The interface between the one network driver and a printer's protocol.

A `Remote` only speaks the protocol. It never retries, never reconnects and remembers no print: it
raises an error of `_faults`, and the driver closes it and makes another.
"""

import asyncio
import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from hotbed_motion._classic_gcode import classic_gcode
from hotbed_motion.driver import PrintFile, Status, UnsupportedError, _Container
from hotbed_motion.drivers.network._faults import CertificateChanged, RemoteError
from hotbed_motion.drivers.network._report import Description, Job, Report
from hotbed_proto._capabilities import Capability
from hotbed_proto._operations import Operation

FOLDER = "hotbed"  # for our uploads, so that they overwrite nobody's file

Progress = Callable[[int, int], None]  # the bytes sent, and all there are; call it on the loop


@dataclass
class Access:
    address: str  # what follows the colon; for HTTP it has a scheme, and no slash at its end
    key: str = field(default="", repr=False)
    # The SHA-256 of the one to trust, in hex; the first one seen if empty. Those of the printer's
    # other servers follow it, each as ` SERVER:SHA`.
    certificate: str = ""
    refused_certificate: str = ""  # what `certificate` becomes if the change is accepted

    def check_certificate(self, der: bytes, server: str = "") -> None:
        """Call it after each TLS handshake, and before the key is sent."""
        seen, pins = hashlib.sha256(der).hexdigest(), _pins_in(self.certificate)
        if pins.setdefault(server, seen) != seen:
            # A printer with a new main certificate has new ones on its other servers too.
            self.refused_certificate = _text_of(pins | {server: seen}) if server else seen
            raise self.changed_to(seen)
        self.certificate = _text_of(pins)
        if _pins_in(self.refused_certificate).get(server, seen) != seen:
            self.refused_certificate = ""

    def without_key(self, text: str) -> str:
        """For a printer's own words. A key of a few letters would also match ours."""
        return text.replace(self.key, "…") if len(self.key) >= 6 else text

    def changed_to(self, seen: str) -> CertificateChanged:
        return CertificateChanged(
            f"The certificate of {self.address} has changed (its SHA-256 is now {seen}). "
            "If you have reset or replaced the printer, accept the new certificate"
        )


def _pins_in(text: str) -> dict[str, str]:
    return {server: sha for server, _, sha in (pin.rpartition(":") for pin in text.split())}


def _text_of(pins: dict[str, str]) -> str:
    return " ".join(f"{server}:{sha}".removeprefix(":") for server, sha in pins.items())


@dataclass(frozen=True)
class StartOptions:
    plate: int | None = None  # of a project, counted from 1
    slots: tuple[int, ...] | None = None  # for each filament of the file, a `Slot.number`


class Listener(Protocol):
    def report(self, report: Report) -> None: ...

    def describe(self, description: Description) -> None:
        """It has changed since `connect`."""

    def respond(self, line: str) -> None:
        """Show a line on the console."""


class Remote(ABC):
    poll_s = 2.0
    start_s = 30.0  # the longest that a print may take to show in a report, once it was started
    takes_options = False  # otherwise a start with a plate or slots is refused
    # The node refuses the rest, and clients hide it. `connect` may set it for this printer.
    can: frozenset[Capability] = frozenset(("pause", "resume", "cancel"))
    speaks_klipper = False  # then `run_gcode` gets every script whole, and `operate` is not used
    containers: Sequence[_Container] = ("gcode",)  # that it takes; `connect` may set it too
    calls: Sequence[str] = ()  # those of Klipper's endpoints that `call` offers

    def __init__(self, access: Access) -> None:
        """It does no I/O."""
        self.access = access
        self.is_uploading = False  # the driver sets it
        self._polling = asyncio.Lock()

    @abstractmethod
    async def connect(self) -> Description:
        """Prove that the key is right and that this is the right kind of printer."""

    @abstractmethod
    async def close(self) -> None:
        """Hang up, also after a failed `connect`. It leaves the printer as it is."""

    @abstractmethod
    async def poll(self) -> Report:
        """The state now. The driver also calls it around each command, while `watch` runs."""

    async def watch(self, listener: Listener) -> None:
        """Report until the connection fails. Override it if the printer pushes its state.

        It must raise within some 15 s if the printer falls silent.
        """
        while True:
            await asyncio.sleep(self.poll_s)
            await self.refresh(listener)

    async def refresh(self, listener: Listener) -> None:
        """One poll at a time, so that no report overtakes a newer one."""
        async with self._polling:
            was_uploading = self.is_uploading
            try:
                report = await self.poll()
            except RemoteError as error:
                # A small printer may have no time for more. Hanging up would cut the upload.
                is_occupied = was_uploading or self.is_uploading
                if not (is_occupied and error.cause in ("unreachable", "refused")):
                    raise
            else:
                listener.report(report)

    @abstractmethod
    async def upload(self, file: PrintFile, options: StartOptions, progress: Progress) -> str:
        """Store the file, which is in one of `containers`, and do not start it.

        Returns the name that `start`, `remove` and `Job.name` use. It is cancelled if the start is.
        """

    @abstractmethod
    async def start(self, name: str, options: StartOptions) -> None:
        """Send the command once. Raise `NoAnswer` if it may have arrived."""

    @abstractmethod
    async def pause(self) -> None: ...

    @abstractmethod
    async def resume(self) -> None: ...

    @abstractmethod
    async def cancel(self) -> None: ...

    # The rest is optional.

    async def remove(self, name: str) -> None:
        """Delete an earlier upload. One that is gone already is no error."""
        raise UnsupportedError("This printer's files can't be deleted from here")

    async def ending_of(self, job: Job) -> Job | None:
        """How a job ended that has vanished from the reports, if the printer keeps a record.

        Raise `Undecided` to be asked again after the next report.
        """
        return None

    async def run_gcode(self, script: str) -> None:
        raise UnsupportedError("This printer takes no G-code from the network")

    async def operate(self, operation: Operation) -> None:
        """A jog, a new target or the like. It is called only for what `can` lists."""
        await self.run_gcode("\n".join(classic_gcode(operation)))

    async def emergency_stop(self) -> None:
        """Override it only if the printer has a true one."""
        raise UnsupportedError("This printer has no emergency stop, so it was NOT stopped")

    async def restart(self, *, firmware: bool) -> None:
        raise UnsupportedError("This printer can't be restarted from the network")

    async def snapshot(self) -> bytes:
        """One picture from its camera, as JPEG or PNG. The node makes a stream of these."""
        raise UnsupportedError("This printer has no camera")

    async def snapshot_of(self, index: int) -> bytes:
        """Of one of `Description.cameras`."""
        return await self.snapshot()

    async def call(self, endpoint: str, params: Mapping[str, Any]) -> Status:
        raise UnsupportedError(f"This printer has no endpoint {endpoint[:80]}")
