"""Where a device is, in the terms that serial ports and cameras share."""

from pathlib import Path

from hotbed_motion.node.computer.system import read_text


def usb_location(folder: Path) -> str | None:
    """`BUS:DEVICE` of the USB device that a folder of sysfs belongs to."""
    real = folder.resolve()
    for owner in (real, *real.parents):
        bus, device = read_text(owner / "busnum"), read_text(owner / "devnum")
        if bus.isdecimal() and device.isdecimal():
            return f"{int(bus)}:{int(device)}"
    return None


def whereabouts(root: Path, family: str, entry: Path) -> dict[str, str | None]:
    """`entry` is in /sys/class, and udev's links to it are in /dev/FAMILY."""

    def link_in(folder: str) -> str | None:
        links = sorted((root / "dev" / family / folder).glob("*"))
        return next((str(link) for link in links if link.resolve().name == entry.name), None)

    return {
        "device_name": entry.name,
        "device_path": str(root / "dev" / entry.name),
        "path_by_hardware": link_in("by-path"),
        "path_by_id": link_in("by-id"),
        "usb_location": usb_location(entry / "device"),
    }
