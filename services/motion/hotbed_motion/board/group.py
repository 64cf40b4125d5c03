"""A printer's boards, which start together and stop together."""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable, Iterable, Sequence

from hotbed_kernel.mcu.dictionary import ProtocolError
from hotbed_motion.board.board import Board
from hotbed_motion.board.connector import Connector
from hotbed_motion.board.errors import BoardError, Fault
from hotbed_motion.board.exchange import start_exchange
from hotbed_motion.clock import Clock

log = logging.getLogger(__name__)

FIRST_CAN_NODE_ID = 4
BOOT_PATIENCE_S = 5.0
FLUSH_S = 0.5
FLUSH_POLL_S = 0.005
COUNTERS = ("bytes_write", "bytes_read", "bytes_retransmit", "bytes_invalid")
GAUGES = {"srtt": "round_trip_seconds", "freq": "frequency_hertz", "mcu_awake": "awake_seconds"}


class Boards:
    """The first board's clock is machine time. Make it inside the event loop, and `close` it.

    Once connected, a fault on any board shuts the others down, and `on_fault` is called, once.
    """

    def __init__(
        self, boards: Sequence[Board], clock: Clock, on_fault: Callable[[Fault], None]
    ) -> None:
        self._boards = boards
        self._clock = clock
        self._on_fault = on_fault
        self._exchange = start_exchange(clock)
        # Klipper's numbering: a board keeps its id until it is reset, and shuts down on another.
        on_can = [board for board in boards if board.connection.serial is None]
        node_ids = {board: node_id for node_id, board in enumerate(on_can, FIRST_CAN_NODE_ID)}
        self._connectors = [
            Connector(board, self._exchange, node_ids.get(board, 0), self._fail) for board in boards
        ]
        self._connected = self._closed = False
        self._stop: Fault | None = None
        for board in boards:
            board.has_peers = len(boards) > 1

    async def connect(self, patience: float = BOOT_PATIENCE_S) -> None:
        """Identify, configure and start every board, waiting `patience` for one that is absent.

        Raises BoardUnreachableError, BoardShutDownError, ConfigMismatchError or BoardError. The
        links then stay open, for `restart_firmware`.
        """
        try:
            if not await self._configure(patience):
                log.info("a board holds another configuration: restarting the firmware")
                await self._reset()
                if not await self._configure(max(patience, BOOT_PATIENCE_S)):
                    raise BoardError(
                        "A board kept its old configuration through a restart."
                        " Check its restart_method, or switch it off and on."
                    )
            for board in self._boards:
                if self._stop is not None:
                    board.live.emergency_stop(self._stop)
                board.live.raise_if_stopped()
            for connector in self._connectors:
                connector.board.start(reused=connector.reused)
        except ProtocolError as error:
            raise BoardError(f"A board's firmware doesn't fit this host: {error}") from None
        self._connected = True

    def now(self) -> float:
        """Machine time."""
        return self._boards[0].now()

    async def sleep_until(self, time: float) -> None:
        while (left := time - self.now()) > 0:
            await self._clock.sleep(left)

    def emergency_stop(self, reason: str) -> None:
        """Shut every board down, ahead of all that is queued. `on_fault` is not called."""
        self._halt(Fault(self._boards[0].name, reason, lost=False))

    async def restart_firmware(self) -> None:
        """Reset every board that can be reached, connected or not, and close."""
        try:
            self.emergency_stop("The firmware is restarting")
            await self._flush()
            await self._reset()
        finally:
            await self.close()

    async def close(self) -> None:
        """Send the commands that are due, then release the ports. The boards keep running."""
        if self._closed:
            return
        self._closed, self._connected = True, False
        try:
            await self._flush()
        finally:
            for connector in self._connectors:
                connector.close()
            self._exchange.close()

    def metrics(self) -> dict[str, float]:
        """By name. Counters are summed over the boards; the rest are the first board's."""
        figures = [each.monitor.figures() for each in self._connectors if each.board.status()]
        if not figures:
            return {}
        counters = {f"mcu_{key}_total": sum(each[key] for each in figures) for key in COUNTERS}
        return counters | {f"mcu_{name}": figures[0].get(key, 0.0) for key, name in GAUGES.items()}

    async def _configure(self, patience: float) -> bool:
        await _together(each.identify(patience) for each in self._connectors)
        await _together(each.monitor.synchronise() for each in self._connectors)
        for connector in self._connectors:
            connector.monitor.follow(self._connectors[0].session)
        return all([await connector.configure() for connector in self._connectors])

    async def _reset(self) -> None:
        # A bridge takes the CAN bus down with it, so the boards behind it go first.
        bridges = [each for each in self._connectors if each.is_can_bridge]
        others = [each for each in self._connectors if each not in bridges]
        try:
            await _together(each.restart() for each in others)
        finally:
            await _together(each.restart() for each in bridges)

    async def _flush(self) -> None:
        pump = self._exchange.pump
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(FLUSH_S):
                await asyncio.sleep(FLUSH_POLL_S)
                while not pump.call(pump.is_idle):  # noqa: ASYNC110 (the thread has no event for it)
                    await asyncio.sleep(FLUSH_POLL_S)

    def _halt(self, fault: Fault) -> None:
        self._connected = False
        self._stop = self._stop or fault
        for board in self._boards:
            if board.session is not None:
                board.session.emergency_stop(fault)

    def _fail(self, fault: Fault) -> None:
        if self._connected:
            log.error("%s", fault.reason)
            self._halt(fault)
            self._on_fault(fault)


async def _together(steps: Iterable[Awaitable[None]]) -> None:
    """Run all of them to completion, then raise the first failure."""
    for failure in filter(None, await asyncio.gather(*steps, return_exceptions=True)):
        raise failure
