"""The way to a screen's controller, which must never hold up a step or a heater."""

import asyncio
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from hotbed_kernel.config.options import Pin
from hotbed_motion.board.board import Board
from hotbed_motion.board.errors import PinError
from hotbed_motion.clock import Clock
from hotbed_motion.machine.wiring.boards import Wiring

# The link sends what is due first, and steps are planned less far ahead than this.
PATIENCE_S = 2.5
BURST_BYTES = 96  # under way at once: 4 ms at 250000 baud
COMMAND_BYTES = 3  # besides its data
RESET_S = 0.1


class Send(NamedTuple):
    command: str
    oid: int
    data: bytes = b""
    value: int = 0


Step = Send | float  # a number is a pause, in seconds


class Line:
    def __init__(self, board: Board, clock: Clock) -> None:
        self._board = board
        self._channel = board.channel()
        self._clock = clock
        self._unconfirmed = 0

    async def send(self, steps: Iterable[Step]) -> None:
        """Returns once the board has run them all. On a busy link the screen just lags."""
        for step in steps:
            if isinstance(step, Send):
                if self._unconfirmed + COMMAND_BYTES + len(step.data) > BURST_BYTES:
                    await self._confirm()
                self._queue(step)
            else:
                await self._confirm()
                await self._clock.sleep(step)
        await self._confirm()

    def _queue(self, step: Send) -> None:
        self._unconfirmed += COMMAND_BYTES + len(step.data)
        self._channel.send(
            step.command,
            deadline=self._board.now() + PATIENCE_S,
            oid=step.oid,
            value=step.value,
            data=step.data,  # each command takes its bytes under one of these names
            cmds=step.data,
            write=step.data,
            read_len=0,
        )

    async def _confirm(self) -> None:
        if self._unconfirmed:
            self._unconfirmed, done = 0, asyncio.Event()
            self._channel.then(done.set)
            await done.wait()


class Signalling:
    """A pin that changes in order with the bytes of a bus, and not at a set time."""

    def __init__(self, option: Pin, board: Board, wiring: Wiring) -> None:
        self._pin = pin = wiring.plain(option)
        if pin.board is not board:
            raise PinError(pin.where, f'this pin must be on board "{board.name}", as the screen is')
        self._oid = board.new_oid()
        board.on_configure(pin.where, self._configure)

    def set(self, level: bool) -> Send:
        return Send("update_digital_out", self._oid, value=level)

    def pulse_low(self) -> Iterator[Step]:
        yield from (self.set(False), RESET_S, self.set(True), RESET_S)

    def _configure(self) -> None:
        board = self._pin.board
        number = board.pin_number(self._pin)
        board.add_config(
            "config_digital_out",
            oid=self._oid,
            pin=number,
            value=0,
            default_value=0,
            max_duration=0,
        )


def configure_port(
    command: str, pins: dict[str, Pin], delays_s: dict[str, float], wiring: Wiring
) -> tuple[Board, int]:
    """Sets up a controller whose pins the firmware drives itself. Returns its board and oid."""
    claimed = {role: wiring.plain(option) for role, option in pins.items()}
    first, *others = claimed.values()
    board, oid = first.board, first.board.new_oid()
    for pin in others:
        if pin.board is not board:
            raise PinError(pin.where, f'all the screen\'s pins must be on board "{board.name}"')

    def configure() -> None:
        numbers = {role: board.pin_number(pin) for role, pin in claimed.items()}
        ticks = {name: board.ticks(seconds) for name, seconds in delays_s.items()}
        board.add_config(command, oid=oid, **numbers, **ticks)

    board.on_configure(first.where, configure)
    return board, oid
