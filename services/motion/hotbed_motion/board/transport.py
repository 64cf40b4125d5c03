"""Opens a board's serial port, pipe or CAN bus, and resets boards through hardware lines."""

import asyncio
import errno
import fcntl
import os
import socket
import stat
import struct
import termios
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import reduce
from operator import xor

import serial

from hotbed_motion._container import require_visible
from hotbed_motion.board.board import Connection
from hotbed_motion.board.errors import BoardError, BoardUnreachableError

BITS_PER_UART_BYTE = 10
CAN_ADMIN_ID = 0x3F0
CAN_SET_NODE_ID = 0x01
CAN_FRAME = struct.Struct("=IB3x8s")
CAN_BYTE_TIME_S = 32e-6  # at 500 kbit/s, with each frame's overhead
LINE_SETTLE_S = 0.1
USB_POWER_OFF_S = 2.0
# The states of (DTR, RTS) that reset a board. A Cheetah latches its boot mode from RTS.
RESET_SEQUENCES = {
    "arduino": [(True, True), (False, True)],
    "cheetah": [(True, True), (False, True), (False, False), (True, False), (False, False)],
}


@dataclass(frozen=True)
class Wire:
    fd: int
    close: Callable[[], None]
    byte_time: float = 0.0
    can_id: int = 0  # of frames to the board; frames from it have the next id
    has_modem_lines: bool = False


def describe(connection: Connection) -> str:
    return connection.serial or f"{connection.canbus_interface} ({connection.canbus_uuid})"


async def open_wire(connection: Connection, can_node_id: int, *, leave_bootloader: bool) -> Wire:
    try:
        if connection.serial is None:
            return _open_can(connection, can_node_id)
        return await _open_device(connection, connection.serial, leave_bootloader)
    except (OSError, termios.error) as error:
        raise BoardUnreachableError(_explain(connection, error)) from None
    except ValueError as error:
        raise BoardError(f"Can't open {describe(connection)}: {error}") from None


_IN_USE = "another program is using it. If that is Klipper: sudo systemctl disable --now klipper"


def _explain(connection: Connection, error: OSError | termios.error) -> str:
    number = error.args[0] if error.args and isinstance(error.args[0], int) else None
    reasons = {
        errno.EAGAIN: _IN_USE,
        errno.EBUSY: _IN_USE,
        errno.EXDEV: str(error.args[-1]),  # a container's own words
        errno.ENOENT: "it does not exist. Is the board plugged in and switched on?",
        errno.ENODEV: "there is no such device. Is it plugged in, and up?",
        errno.EACCES: 'permission denied. Add this user to the "dialout" group.',
    }
    reason = str(error) if number is None else reasons.get(number, os.strerror(number))
    return f"Can't open {describe(connection)}: {reason}"


async def _open_device(connection: Connection, path: str, leave_bootloader: bool) -> Wire:
    require_visible(path)
    if not stat.S_ISCHR(os.stat(path).st_mode):
        raise ValueError("it is not a serial port")
    with ExitStack() as undo:
        if path.startswith("/dev/rpmsg_"):  # a BeagleBone's PRU: a pipe, not a terminal
            fd = os.open(path, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK | os.O_CLOEXEC)
            undo.callback(os.close, fd)
            fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
            undo.callback(fcntl.flock, fd, fcntl.LOCK_UN)
            return Wire(fd, undo.pop_all().close)
        port = _open_serial(path, connection.baud, rts=connection.restart_method != "cheetah")
        undo.callback(port.close)
        undo.callback(_discard_output, port)
        # Closing alone would leave it locked for as long as the link thread is still polling it.
        undo.callback(fcntl.flock, port.fileno(), fcntl.LOCK_UN)
        has_lines = _has_modem_lines(port)
        if leave_bootloader and has_lines:
            await _leave_avr_bootloader(port)
        modes = termios.tcgetattr(port.fileno())
        modes[2] &= ~termios.HUPCL  # so that the next opening doesn't reset an Arduino
        modes[6][termios.VMIN] = 1  # so that an empty read means that the port has gone
        termios.tcsetattr(port.fileno(), termios.TCSANOW, modes)
        byte_time = BITS_PER_UART_BYTE / connection.baud
        return Wire(port.fileno(), undo.pop_all().close, byte_time, has_modem_lines=has_lines)


def _open_serial(path: str, baud: int, *, rts: bool = True) -> serial.Serial:
    port = serial.Serial(baudrate=baud, timeout=0, exclusive=True)
    port.port, port.rts = path, rts
    port.open()
    return port


def _discard_output(port: serial.Serial) -> None:
    """Discard unsent bytes, or closing would block for half a minute on a hung USB board."""
    with suppress(termios.error):
        port.reset_output_buffer()


def _has_modem_lines(port: serial.Serial) -> bool:
    try:
        fcntl.ioctl(port.fileno(), termios.TIOCMGET, bytes(4))
    except OSError:
        return False
    return True


async def _leave_avr_bootloader(port: serial.Serial) -> None:
    """Tell a Mega's bootloader to exit.

    It speaks STK500v2, and would keep running for as long as bytes arrive.
    """
    leave_programming = bytes([0x1B, 1, 0, 1, 0x0E, 0x11])  # start, number, size, token, command
    baud, port.baudrate = port.baudrate, 115200
    await asyncio.sleep(LINE_SETTLE_S)
    port.write(leave_programming + bytes([reduce(xor, leave_programming)]))
    await asyncio.sleep(LINE_SETTLE_S)
    port.baudrate = baud
    port.reset_input_buffer()


def _open_can(connection: Connection, node_id: int) -> Wire:
    uuid = int(connection.canbus_uuid or "", 16)
    if not 0 <= uuid < 1 << 48:
        raise ValueError("a canbus_uuid has 12 hexadecimal digits")
    can_id = 0x100 + 2 * node_id
    with ExitStack() as undo:
        bus = undo.enter_context(_can_socket(connection.canbus_interface, can_id + 1))
        bus.setblocking(False)
        assignment = bytes([CAN_SET_NODE_ID, *uuid.to_bytes(6, "big"), node_id])
        bus.send(CAN_FRAME.pack(CAN_ADMIN_ID, len(assignment), assignment))
        return Wire(bus.fileno(), undo.pop_all().close, CAN_BYTE_TIME_S, can_id)


def _can_socket(interface: str, only_id: int) -> socket.socket:
    with ExitStack() as undo:
        bus = undo.enter_context(socket.socket(socket.AF_CAN, socket.SOCK_RAW, socket.CAN_RAW))
        wanted = struct.pack("=II", only_id, socket.CAN_SFF_MASK)
        bus.setsockopt(socket.SOL_CAN_RAW, socket.CAN_RAW_FILTER, wanted)
        bus.bind((interface,))
        undo.pop_all()
    return bus


async def reset_by_lines(path: str, method: str) -> bool:
    """Reset a board through its port's DTR line. False if the port has none, or is gone."""
    try:
        with _open_serial(path, 2400) as port:
            for port.dtr, port.rts in RESET_SEQUENCES[method]:
                await asyncio.sleep(LINE_SETTLE_S)
    except (OSError, termios.error):
        return False
    return True


async def cycle_usb_power() -> None:
    """Switch a Raspberry Pi's USB ports off and on. They share the switch of its hub's port 2."""
    command = ["uhubctl", "-l", "1-1", "-p", "2", "-a", "cycle", "-d", f"{USB_POWER_OFF_S:g}"]
    try:
        process = await asyncio.create_subprocess_exec(
            *command, stdout=asyncio.subprocess.DEVNULL, stderr=asyncio.subprocess.PIPE
        )
    except OSError:
        raise BoardError('restart_method "rpi_usb" needs the program uhubctl') from None
    _, complaint = await process.communicate()
    if process.returncode:
        raise BoardError(f"uhubctl could not switch USB power: {complaint.decode().strip()}")
