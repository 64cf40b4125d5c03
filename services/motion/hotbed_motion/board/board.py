"""One board as devices see it: its configuration, its commands and its clock."""

import asyncio
import logging
import struct
import zlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Literal, Protocol

from hotbed_kernel.config.problems import suggestion
from hotbed_kernel.mcu.dictionary import Argument, Dictionary, ProtocolError
from hotbed_kernel.mcu.timing import ClockMap, widen
from hotbed_motion.board.errors import BoardError, ConfigMismatchError, Fault, PinError
from hotbed_motion.clock import Clock

SESSION_CHANNEL = 1  # steps have 0, and devices the rest
MAX_OIDS = 255
MAX_TICKS = (1 << 31) - 1  # the firmware compares clocks by their signed 32-bit difference
START_DELAY_S = 0.25  # from configuration to the first timed command
STEP_RECORD = struct.Struct("<QBB22s")

RestartMethod = Literal["arduino", "cheetah", "command", "rpi_usb"]
Response = Mapping[str, Any]


@dataclass(frozen=True)
class Connection:
    """The options of an [mcu] section. One of `serial` and `canbus_uuid` is set."""

    serial: str | None = None
    baud: int = 250000
    canbus_uuid: str | None = None
    canbus_interface: str = "can0"
    restart_method: RestartMethod | None = None


class Port(Protocol):
    """The destination of a board's commands: a link, or a file. Clocks are the board's."""

    def board_clock(self) -> int: ...

    def send(
        self, channel: int, command: bytes, earliest: int, deadline: int, takes_slot: bool
    ) -> None: ...

    def send_steps(self, records: bytes) -> None: ...

    def drop_steps(self) -> None: ...


class Conversation(Protocol):
    """The operations that need an answer from a board. `BoardSession` implements them."""

    clock: Clock
    status: Mapping[str, Any]

    def raise_if_stopped(self) -> None: ...

    def emergency_stop(self, fault: Fault) -> None: ...

    async def query(
        self,
        command: str,
        response: str,
        arguments: Mapping[str, Argument] = ...,
        channel: int = ...,
        earliest: int = ...,
        repeatable: bool = ...,
    ) -> Response: ...

    def post(self, command: bytes, on_arrival: Callable[[], None], channel: int = ...) -> None: ...

    def expecting(self) -> AbstractContextManager[asyncio.Future[Any]]: ...

    def relaying(
        self, members: Sequence[tuple[Any, int, int]], timeout: float, start: float, reason: int
    ) -> AbstractContextManager[None]: ...


class BoardPin(Protocol):
    """A pin as its board sees it."""

    @property
    def board(self) -> "Board": ...

    @property
    def name(self) -> str: ...

    @property
    def inverted(self) -> bool: ...

    @property
    def where(self) -> str: ...


class Board:
    """One board, for one connection. A restart builds new boards and new devices."""

    # These three are set when the board is attached, before any `on_configure` callback.
    dictionary: Dictionary
    port: Port
    mapping: ClockMap  # from machine time to this board's clock

    def __init__(self, name: str, connection: Connection) -> None:
        self.name = name
        self.connection = connection
        self.session: Conversation | None = None
        self.has_peers = False
        self.running = False  # configured, and not shut down
        self.mapping_fixed_until = 0.0
        self.timed_outputs = 0  # each reserves a slot of the move queue, which steps may not use
        self.handlers: dict[tuple[str, int | None], Callable[[Response], None]] = {}
        self.diagnoses: list[Callable[[str], str | None]] = []  # add detail to a shutdown's reason
        self.warn: Callable[[str], None] = logging.getLogger(__name__).warning
        self.heard_at = 0.0  # the host's time of the last proof that the link works both ways
        self.on_heard: Callable[[], None] = lambda: None
        # The oid of a stepper whose count a reset would lose. `on_count` gets None if it is lost.
        self.count_wanted: Callable[[], int | None] = lambda: None
        self.on_count: Callable[[int | None], None] = lambda _: None
        self._oid_count = 0
        self._channel_count = SESSION_CHANNEL
        self._configurers: list[tuple[str, Callable[[], None]]] = []
        self._starters: list[Callable[[bool], None]] = []
        self._config: list[bytes] = []
        self._reserved_pins: dict[str, str] = {}
        self._used_pins: list[BoardPin] = []

    # While devices are built

    def new_oid(self) -> int:
        self._oid_count += 1
        return self._oid_count - 1

    def channel(self) -> "Channel":
        self._channel_count += 1
        return Channel(self, self._channel_count)

    def on_configure(self, where: str, callback: Callable[[], None]) -> None:
        """Have `callback` call `add_config` once the dictionary is known. Errors name `where`."""
        self._configurers.append((where, callback))

    def _on_connect(self, where: str, callback: Callable[[], None]) -> None:
        """Like `on_configure`, for what only real firmware can tell."""
        self.on_configure(where, lambda: callback() if self.session else None)

    def _on_connected(self, callback: Callable[[], object]) -> None:
        """Like `on_start`, for work that needs real firmware."""

        def start(_: bool) -> None:
            if self.session:
                callback()

        self.on_start(start)

    def on_start(self, callback: Callable[[bool], None]) -> None:
        """Call back once commands can be sent.

        The argument is True if the board was already configured.
        """
        self._starters.append(callback)

    def on_response(
        self, name: str, handler: Callable[[Response], None], oid: int | None = None
    ) -> None:
        """Call `handler` on the event loop with each such response."""
        self.handlers[name, oid] = handler

    # While the board is configured

    def add_config(self, command: str, /, **arguments: Argument) -> None:
        self._config.append(self.encode(command, **arguments))

    def pin_number(self, pin: BoardPin) -> int:
        self._used_pins.append(pin)
        return self.enumerated("pin", pin.name, pin.where)

    def enumerated(self, kind: str, name: str, where: str) -> int:
        """The firmware's number for a pin, a bus or the like."""
        number = self.dictionary.number(kind, name)
        if number is None:
            hint = suggestion(name, self.dictionary.enumerations.get(kind, {}))
            raise PinError(where, f'board "{self.name}" has no {kind} "{name}"{hint}')
        return number

    def reserve_pins(self, constant: str, purpose: str) -> None:
        """Keep devices off the pins that a constant of the firmware lists."""
        for name in str(self.dictionary.constants.get(constant, "")).split(","):
            self._reserved_pins[name] = purpose

    def build_config(self) -> tuple[list[bytes], int]:
        """The commands that configure the board, and their CRC."""
        self._config, self._used_pins = [], []
        for constant in self.dictionary.constants:
            if constant.startswith("RESERVE_PINS_"):
                self.reserve_pins(constant, constant.removeprefix("RESERVE_PINS_"))
        problems = []
        for where, configure in self._configurers:
            try:
                configure()
            except PinError as error:
                problems.append(error)
            except ProtocolError as error:
                problems.append(PinError(where, f'board "{self.name}": {error}'))
        problems += [
            PinError(pin.where, f"pin {pin.name} is reserved for {self._reserved_pins[pin.name]}")
            for pin in self._used_pins
            if pin.name in self._reserved_pins
        ]
        if problems:
            raise ConfigMismatchError(problems)
        if self._oid_count > MAX_OIDS:
            raise BoardError(f'Board "{self.name}" is given more than {MAX_OIDS} objects')
        commands = [self.encode("allocate_oids", count=self._oid_count), *self._config]
        crc = zlib.crc32(b"".join(commands))
        return [*commands, self.encode("finalize_config", crc=crc)], crc

    def start(self, *, reused: bool) -> None:
        self.running = True
        for start in self._starters:
            start(reused)

    # Time

    def now(self) -> float:
        """Machine time. Offline, it stays at zero."""
        return self.mapping.time_at(self.port.board_clock())

    def ticks(self, seconds: float) -> int:
        """A duration in this board's ticks."""
        ticks = round(seconds * self.dictionary.frequency)
        if ticks > MAX_TICKS:
            longest = MAX_TICKS / self.dictionary.frequency
            raise ProtocolError(f"{seconds:g} s is longer than it can time ({longest:.1f} s)")
        return ticks

    def clock32(self, time: float) -> int:
        """A machine time as commands carry it."""
        return self.mapping.clock_at(time) & 0xFFFFFFFF

    def time_of(self, clock32: int) -> float:
        """The machine time of a clock in a recent response."""
        return self.mapping.time_at(widen(clock32, self.port.board_clock()))

    def mapping_until(self, time: float) -> ClockMap:
        """The map for a batch of steps that ends at `time`. The next one joins it there."""
        self.mapping_fixed_until = max(self.mapping_fixed_until, time)
        return self.mapping

    # Commands. A board that is not running drops them.

    def encode(self, command: str, /, **arguments: Argument) -> bytes:
        return self.dictionary.command(command).encode(arguments)

    def send_steps(self, records: bytes) -> None:
        """Queue the planner's records, which follow all earlier ones."""
        if self.running:
            self.port.send_steps(records)

    def send_among_steps(self, command: str, /, **arguments: Argument) -> None:
        encoded = self.encode(command, **arguments)
        self.send_steps(STEP_RECORD.pack(0, len(encoded), 0, encoded))

    def drop_steps(self) -> None:
        """Forget the steps that are not sent yet: the rest of a homing move."""
        if self.running:
            self.port.drop_steps()

    @property
    def live(self) -> Conversation:
        """The link, for operations that need an answer from the board."""
        if self.session is None:
            raise BoardError(f'Board "{self.name}" is not connected')
        return self.session

    def status(self) -> Mapping[str, Any]:
        """The fields of Klipper's `mcu` status object."""
        return self.session.status if self.session else {}


@dataclass(frozen=True)
class Channel:
    """One device's commands, which reach the board in the order given."""

    board: Board
    number: int

    def send(
        self,
        command: str,
        /,
        *,
        earliest: float | None = None,
        deadline: float | None = None,
        takes_slot: bool = False,
        **arguments: Argument,
    ) -> None:
        """Send no sooner than `earliest`, ahead of commands with a later `deadline`.

        No deadline means at once. With `takes_slot`, the command holds a slot of the board's
        move queue until its deadline.
        """
        if self.board.running:
            encoded = self.board.encode(command, **arguments)
            self.board.port.send(
                self.number, encoded, self._clock(earliest), self._clock(deadline), takes_slot
            )

    async def query(
        self,
        command: str,
        response: str,
        /,
        *,
        earliest: float | None = None,
        repeatable: bool = True,
        **arguments: Argument,
    ) -> Response:
        """Send a command and return its response. If that is lost, ask again if `repeatable`."""
        session = self.board.live
        session.raise_if_stopped()
        return await session.query(
            command, response, arguments, self.number, self._clock(earliest), repeatable
        )

    def then(self, callback: Callable[[], None]) -> None:
        """Call back once the board has run all earlier commands. Offline, this never happens."""
        if self.board.running and self.board.session is not None:
            self.board.session.post(self.board.encode("get_clock"), callback, self.number)

    def _clock(self, time: float | None) -> int:
        return 0 if time is None else max(0, self.board.mapping.clock_at(time))
