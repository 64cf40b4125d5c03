"""Offline boards. Their commands go to a sink, framed as a real board would get them."""

from collections.abc import Callable, Mapping
from typing import Any, NoReturn

from hotbed_kernel.mcu.dictionary import Dictionary, Message
from hotbed_kernel.mcu.frames import Framer
from hotbed_kernel.mcu.timing import ClockMap
from hotbed_motion._offline_error import _OfflineError
from hotbed_motion.board.board import Board
from hotbed_motion.clock import Clock, RealClock, _OfflineClock

GENERIC_CONSTANTS = {
    "CLOCK_FREQ": 64_000_000,
    "ADC_MAX": 4095,
    "PWM_MAX": 255,
    "STEPPER_STEP_BOTH_EDGE": 1,
}
GENERIC_STEP_COMMANDS = (
    "queue_step oid=%c interval=%u count=%hu add=%hi",
    "set_next_step_dir oid=%c dir=%c",
    "reset_step_clock oid=%c clock=%u",
)


def attach_offline(
    board: Board, dictionary_json: bytes | None, sink: Callable[[bytes], object]
) -> None:
    """Configure and start `board`. With no dictionary, any pin and any command is accepted.

    Raises ProtocolError for a bad dictionary, and ConfigMismatchError for a config that it refuses.
    """
    if dictionary_json is None:
        board.dictionary = _AcceptingDictionary()
    else:
        board.dictionary = Dictionary.from_json(dictionary_json)
    board.mapping = ClockMap(0.0, board.dictionary.frequency)
    board.port = port = _SinkPort(sink)
    for command in board.build_config()[0]:
        port.send(0, command, 0, 0, False)
    board.start(reused=False)
    board.session = _Silence()  # only now, so that callbacks for real firmware are passed over


class _Silence:
    """The `Conversation` of a board that never answers."""

    def __init__(self) -> None:
        self.clock: Clock = _OfflineClock(RealClock())
        self.status: Mapping[str, Any] = {}

    def _ignore(self, *_: Any, **__: Any) -> None:
        pass

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise _OfflineError

    raise_if_stopped = emergency_stop = post = _ignore
    query = expecting = relaying = _refuse


class _SinkPort:
    def __init__(self, sink: Callable[[bytes], object]) -> None:
        self._sink = sink
        self._framer = Framer()

    def board_clock(self) -> int:
        return 0

    def send(
        self, channel: int, command: bytes, earliest: int, deadline: int, takes_slot: bool
    ) -> None:
        self._sink(self._framer.frame(command))

    def send_steps(self, records: bytes) -> None:
        self._sink(self._framer.pack(records))

    def drop_steps(self) -> None:
        """Nothing waits here to be dropped."""


class _AcceptingDictionary(Dictionary):
    """Numbers each name as it is first used. Only the step commands keep their arguments."""

    def __init__(self) -> None:
        messages = [Message.parse(form, n) for n, form in enumerate(GENERIC_STEP_COMMANDS, 2)]
        super().__init__({each.name: each for each in messages}, {}, dict(GENERIC_CONSTANTS))

    def has(self, command: str) -> bool:
        return True

    def command(self, name: str) -> Message:
        return self.commands.setdefault(name, Message(len(self.commands) + 2, name, {}))

    def number(self, kind: str, name: str) -> int | None:
        known = self.enumerations.setdefault(kind, {})
        return known.setdefault(name, len(known))
