"""Asks a CAN bus for the boards that no host has given an id yet. Boards in use stay silent."""

import socket
import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager

FRAME = struct.Struct("=IB3x8s")  # linux/can.h
TO_BOARDS, FROM_BOARDS = 0x3F0, 0x3F1
WHO_IS_UNASSIGNED, I_AM = b"\x00", b"\x20"
APPLICATIONS = {b"\x01": "Klipper", b"\x11": "Katapult"}
LISTEN_S = 2.0


@contextmanager
def open_bus(interface: str) -> Iterator[socket.socket]:
    with socket.socket(socket.AF_CAN, socket.SOCK_RAW, socket.CAN_RAW) as bus:
        only_answers = struct.pack("=II", FROM_BOARDS, socket.CAN_SFF_MASK)
        bus.setsockopt(socket.SOL_CAN_RAW, socket.CAN_RAW_FILTER, only_answers)
        bus.bind((interface,))
        yield bus


def unassigned_boards(bus: socket.socket, listen_s: float = LISTEN_S) -> list[dict[str, str]]:
    bus.settimeout(listen_s)
    bus.send(FRAME.pack(TO_BOARDS, len(WHO_IS_UNASSIGNED), WHO_IS_UNASSIGNED))
    boards = {}
    deadline = time.monotonic() + listen_s
    while (left_s := deadline - time.monotonic()) > 0:
        bus.settimeout(left_s)
        try:
            sender, length, data = FRAME.unpack(bus.recv(FRAME.size))
        except TimeoutError:
            break
        if sender == FROM_BOARDS and length >= 7 and data.startswith(I_AM):
            boards[data[1:7].hex()] = APPLICATIONS.get(data[7:length], "Unknown")
    return [{"uuid": uuid, "application": name} for uuid, name in boards.items()]
