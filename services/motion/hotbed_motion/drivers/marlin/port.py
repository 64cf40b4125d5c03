"""The serial port. It is locked while open, and closed so that reopening resets no board."""

import asyncio
import errno
import os
import termios
from collections.abc import Callable
from contextlib import suppress

import serial
from serial_asyncio import SerialTransport

_CAUSES = {
    errno.ENOENT: "does not exist: is the printer plugged in and switched on?",
    errno.EACCES: "may not be opened by this user: add it to the port's group, often dialout",
    errno.EBUSY: "is busy: another program has it open",
    errno.EAGAIN: "is busy: another program has locked it",
}


class PortError(Exception):
    """The message is for the user."""


class Port(asyncio.Protocol):
    def __init__(
        self, path: str, baud: int, received: Callable[[bytes], None], lost: Callable[[], None]
    ) -> None:
        try:
            self._serial = serial.Serial(path, baud, exclusive=True)
        except (OSError, ValueError, termios.error) as error:
            cause = _CAUSES.get(getattr(error, "errno", 0), f"can't be opened: {error}")
            raise PortError(f"The port {path} {cause}") from None
        self._received, self._lost = received, lost
        self._descriptor = self._serial.fileno()
        self._closed = asyncio.Event()
        self._hang_up_on_close(False)
        self._transport = SerialTransport(asyncio.get_running_loop(), self, self._serial)

    def _hang_up_on_close(self, hang_up: bool) -> None:
        """Many boards reset when DTR rises, which it does on opening if closing dropped it."""
        with suppress(termios.error):
            mode = termios.tcgetattr(self._descriptor)
            mode[2] = mode[2] | termios.HUPCL if hang_up else mode[2] & ~termios.HUPCL
            termios.tcsetattr(self._descriptor, termios.TCSANOW, mode)

    def set_baud(self, baud: int) -> bool:
        """False if the adapter can't do that rate."""
        try:
            self._serial.baudrate = baud
        except (OSError, ValueError, termios.error):
            return False
        return True

    def data_received(self, data: bytes) -> None:
        self._received(data)

    def connection_lost(self, _error: Exception | None) -> None:
        self._closed.set()
        self._lost()

    def write(self, data: bytes) -> None:
        if self._transport.is_closing():
            return
        if not self._transport.get_write_buffer_size():
            # The transport would wait for the loop's next turn: too slow for M112, and for lines.
            try:
                data = data[os.write(self._descriptor, data) :]
            except BlockingIOError:
                pass
            except OSError:
                self._transport.abort()
                return
        if data:
            self._transport.write(data)

    async def close(self, reset_board: bool) -> None:
        if not self._transport.is_closing():
            self._hang_up_on_close(reset_board)
            self._transport.abort()
        await self._closed.wait()
