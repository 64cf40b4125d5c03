"""Serial ports, from sysfs. None is opened, because that resets some boards."""

from pathlib import Path
from typing import Any

from hotbed_motion.node.computer._peripherals.places import whereabouts
from hotbed_motion.node.computer.system import read_text

NO_UART = "0"  # PORT_UNKNOWN: the kernel makes some ports whether or not a chip is there


def ports(root: Path) -> list[dict[str, Any]]:
    found = []
    for device in sorted(root.glob("sys/class/tty/*/device")):
        uart = read_text(device.parent / "type")
        if uart != NO_UART:
            place = whereabouts(root, "serial", device.parent)
            kind = "hardware_uart" if uart else "usb" if place["usb_location"] else "unknown"
            found.append({**place, "device_type": kind, "driver_name": _driver(device.resolve())})
    return found


def _driver(device: Path) -> str:
    """From Linux 6.5 on, two devices of the bus `serial-base` lie between a UART and its chip."""
    while (device / "subsystem").resolve().name == "serial-base":
        device = device.parent
    return (device / "driver").resolve().name if (device / "driver").exists() else ""
