"""Reads a `PeripheralQuery` from its input, and prints the answer."""

import sys
from pathlib import Path
from typing import Any

import msgspec

from hotbed_motion.node.computer._peripherals import can, serial, usb, video
from hotbed_proto._upkeep import PeripheralQuery

ROOT = Path("/")


def answer(query: PeripheralQuery) -> dict[str, Any]:
    match query.kind:
        case "usb":
            return {"usb_devices": usb.devices(ROOT)}
        case "serial":
            return {"serial_devices": serial.ports(ROOT)}
        case "video":
            return {"v4l2_devices": video.cameras(ROOT), "libcamera_devices": []}
    try:
        with can.open_bus(query.interface) as bus:
            return {"can_uuids": can.unassigned_boards(bus)}
    except OSError as error:
        sys.exit(f"the CAN interface {query.interface} cannot be used: {error.strerror or error}")


if __name__ == "__main__":
    question = msgspec.json.decode(sys.stdin.buffer.read(), type=PeripheralQuery)
    sys.stdout.buffer.write(msgspec.json.encode(answer(question)))
