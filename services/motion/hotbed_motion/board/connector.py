"""Brings one board up (open, identify, synchronise, configure), and restarts it."""

import asyncio
import contextlib
import logging
from collections.abc import Callable

from hotbed_kernel.mcu.dictionary import MAX_DICTIONARY_BYTES, Dictionary, ProtocolError
from hotbed_motion.board.board import SESSION_CHANNEL, Board, RestartMethod
from hotbed_motion.board.errors import BoardError, BoardUnreachableError, Fault
from hotbed_motion.board.exchange import Exchange
from hotbed_motion.board.monitor import Monitor
from hotbed_motion.board.session import BoardSession
from hotbed_motion.board.transport import cycle_usb_power, describe, open_wire, reset_by_lines

log = logging.getLogger(__name__)

IDENTIFY_CHUNK_BYTES = 40
UNLIMITED_WINDOW_BYTES = 1 << 16  # USB has flow control of its own
RESET_WAIT_S = 1.0
SEQUENCE_NUMBERS = 16
REOPEN_INTERVAL_S = 0.25
MIN_STEP_SLOTS = 8


class Connector:
    monitor: Monitor  # once the board is identified

    def __init__(
        self, board: Board, exchange: Exchange, can_node_id: int, on_fault: Callable[[Fault], None]
    ) -> None:
        self.board = board
        self.reused = False
        self._exchange = exchange
        self._clock = exchange.clock
        self._can_node_id = can_node_id
        self._on_fault = on_fault
        self._session: BoardSession | None = None
        self._crc: int | None = None

    @property
    def session(self) -> BoardSession:
        if self._session is None:
            raise BoardError(f'Board "{self.board.name}" is not connected')
        return self._session

    @property
    def is_can_bridge(self) -> bool:
        session = self._session
        return session is not None and "CANBUS_BRIDGE" in session.dictionary.constants

    async def identify(self, patience: float) -> None:
        """Open the link and fetch the dictionary. A board that is still booting gets `patience`."""
        give_up_at = self._clock.now() + patience
        while True:
            try:
                return await self._identify()
            except BoardUnreachableError:
                self.close()
                if self._clock.now() >= give_up_at:
                    raise
            await self._clock.sleep(REOPEN_INTERVAL_S)

    async def _identify(self) -> None:
        board, connection = self.board, self.board.connection
        may_be_avr = connection.restart_method in (None, "arduino")
        wire = await open_wire(connection, self._can_node_id, leave_bootloader=may_be_avr)
        if self._exchange.closed:
            wire.close()
            raise BoardError(f'Connecting to board "{board.name}" was called off')
        board.port = board.session = self._session = session = BoardSession(
            board, self._exchange, wire, self._on_fault
        )
        try:
            dictionary = Dictionary.from_compressed(await self._download(session))
        except ProtocolError as error:
            raise BoardError(f'Board "{board.name}": {error}') from None
        except BoardUnreachableError as error:
            raise BoardUnreachableError(
                f"{error}. Is Klipper's firmware on {describe(connection)}, at this speed?"
            ) from None
        board.dictionary = session.dictionary = dictionary
        window = int(dictionary.constants.get("RECEIVE_WINDOW", UNLIMITED_WINDOW_BYTES))
        is_paced = wire.can_id or "SERIAL_BAUD" in dictionary.constants
        session.call(session.link.set_identified, window, wire.byte_time if is_paced else 0.0)
        if connection.serial is None and dictionary.has("get_canbus_id"):
            await self._check_uuid(session)
        self.monitor = Monitor(session)
        log.info("board %s runs firmware %s", board.name, dictionary.version)

    async def _check_uuid(self, session: BoardSession) -> None:
        """Another board may still hold this id, and must not be given this one's pins."""
        found = (await session.query("get_canbus_id", "canbus_id"))["canbus_uuid"]
        if int.from_bytes(found) != int(self.board.connection.canbus_uuid or "", 16):
            raise BoardUnreachableError(
                f'The CAN board {found.hex()} answers in place of board "{self.board.name}",'
                f" which is {describe(self.board.connection)}. Switch both off and on."
            )

    @staticmethod
    async def _download(session: BoardSession) -> bytes:
        data = b""
        while len(data) <= MAX_DICTIONARY_BYTES:
            request = {"offset": len(data), "count": IDENTIFY_CHUNK_BYTES}
            chunk = await session.query("identify", "identify_response", request)
            if chunk["offset"] == len(data):
                if not chunk["data"]:
                    return data
                data += chunk["data"]
        raise ProtocolError("its data dictionary has no end")

    async def configure(self) -> bool:
        """False if the board holds another configuration, and must be restarted for this one."""
        board, session = self.board, self.session
        commands, crc = board.build_config()
        state = await session.query("get_config", "config")
        self._crc = crc
        if not state["is_shutdown"]:  # or else at its reset, so that it keeps its reason
            await self._report_count()
        if state["is_shutdown"]:
            await self._raise_shutdown()
        self.reused = bool(state["is_config"])
        if self.reused and state["crc"] != crc:
            return False
        if not self.reused:
            session.in_use = True
            for command in commands:
                session.send(SESSION_CHANNEL, command, 0, 0, False)
            state = await session.query("get_config", "config")
        if state["is_shutdown"]:
            await self._raise_shutdown()
        if not state["is_config"]:
            session.report_restart()
            session.raise_if_stopped()
        # A board that is only a sensor, such as a Beacon, has no move queue.
        has_queue = state["move_count"] or board.timed_outputs
        if has_queue and state["move_count"] < board.timed_outputs + MIN_STEP_SLOTS:
            raise BoardError(f'Board "{board.name}" has too little memory for this configuration')
        session.call(session.link.set_slots, state["move_count"], board.timed_outputs)
        session.in_use = self.monitor.configured = True
        return True

    async def _report_count(self) -> None:
        if (oid := self.board.count_wanted()) is not None:
            self.board.on_count(await self.session.read_count(oid, self._crc))

    async def _rescue_count(self) -> None:
        with contextlib.suppress(BoardError, TimeoutError):
            session = self._session
            if session is None or session.closed or not session.dictionary.has("get_config"):
                self.close()
                await self.identify(patience=0)
            async with asyncio.timeout(RESET_WAIT_S):
                await self._report_count()

    async def _raise_shutdown(self) -> None:
        """A board that is shut down refuses a command with its reason, which fails the query."""
        self.session._fail_if_it_gives_no_reason()
        self.session.raise_if_stopped()
        await self.session.query("allocate_oids", "is_shutdown", {"count": 0})

    async def restart(self) -> None:
        """Reset the board as its `restart_method` says, and close the link."""
        connection, method = self.board.connection, self._restart_method()
        if self.board.count_wanted() is not None:
            await self._rescue_count()
        if method == "rpi_usb":
            self.close()
            return await cycle_usb_power()
        if method != "command" and connection.serial is not None:
            self.close()
            if await reset_by_lines(connection.serial, method):
                return None
        # This also serves a port with no DTR line. An unreachable board needs no reset.
        with contextlib.suppress(BoardUnreachableError):
            session = self._session
            if session is None or session.closed or not session.dictionary.has("get_config"):
                self.close()
                await self.identify(patience=0)
            await self._reset_by_command(self.session)
        return self.close()

    def _restart_method(self) -> RestartMethod:
        connection, session = self.board.connection, self._session
        if connection.serial is None or connection.serial.startswith("/dev/rpmsg_"):
            return "command"
        if connection.restart_method != "rpi_usb" and session and not session.wire.has_modem_lines:
            return "command"
        if connection.restart_method is not None:
            return connection.restart_method
        is_uart = session is not None and "SERIAL_BAUD" in session.dictionary.constants
        return "arduino" if is_uart else "command"

    async def _reset_by_command(self, session: BoardSession) -> None:
        board = self.board
        session.emergency_stop(Fault(board.name, f'Board "{board.name}" is restarting', False))
        if not (board.dictionary.has("reset") or board.dictionary.has("config_reset")):
            raise BoardError(f'Board "{board.name}" has no reset command: switch it off and on')
        # A shutdown abandons the rest of its block, so the reset must come in a later one.
        await self._run_or_vanish(session, "emergency_stop")
        if session.call(session.link.statistics)["send_seq"] % SEQUENCE_NUMBERS == 0:
            # A restarted board expects this number, and would run a resent reset again.
            await self._run_or_vanish(session, "emergency_stop")
        await self._run_or_vanish(
            session, "reset" if session.dictionary.has("reset") else "config_reset"
        )

    async def _run_or_vanish(self, session: BoardSession, command: str) -> None:
        """A board that resets sends no acknowledgement.

        It reports a start, or its port disappears.
        """
        if not session.closed:
            session.on_gone = (done := asyncio.Event()).set
            session.post(self.board.encode(command), done.set)
            timer = self._clock.call_later(RESET_WAIT_S, done.set)
            await done.wait()
            timer.cancel()

    def close(self) -> None:
        if self._session is not None:
            self._session.close()
