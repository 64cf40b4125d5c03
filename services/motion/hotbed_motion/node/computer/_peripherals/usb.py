"""USB devices, from sysfs, with names from the system's usb.ids where it has one."""

import re
from pathlib import Path
from typing import Any

from hotbed_motion.node.computer._peripherals.places import usb_location
from hotbed_motion.node.computer.system import read_text

ID_FILES = ("usr/share/misc/usb.ids", "usr/share/hwdata/usb.ids", "var/lib/usbutils/usb.ids")
CLASS_PER_INTERFACE = "00"
# Tabs give a line's depth. At the top, a vendor has no prefix, and a class has "C ".
_LINE = re.compile(r"(?m)^(\t*)((?:[A-Z]+ )?[0-9a-f]+) +(\S.*?)\s*$")

Names = dict[tuple[str, ...], str]


def devices(root: Path) -> list[dict[str, Any]]:
    folders = [file.parent for file in sorted(root.glob("sys/bus/usb/devices/*/idVendor"))]
    names = _read_names(root) if folders else {}
    return [
        _describe(folder, location, names)
        for folder in folders
        if (location := usb_location(folder))
    ]


def _describe(folder: Path, location: str, names: Names) -> dict[str, Any]:
    vendor, product = read_text(folder / "idVendor"), read_text(folder / "idProduct")
    kind, subclass, protocol = (
        read_text(folder / f"bDevice{part}") for part in ("Class", "SubClass", "Protocol")
    )

    def class_name(*below: str) -> str | None:
        return None if kind == CLASS_PER_INTERFACE else names.get((f"C {kind}", *below))

    maker, model = names.get((vendor,)), names.get((vendor, product))
    bus, device = map(int, location.split(":"))
    return {
        "bus_num": bus,
        "device_num": device,
        "usb_location": location,
        "vendor_id": vendor,
        "product_id": product,
        "manufacturer": read_text(folder / "manufacturer") or maker,
        "product": read_text(folder / "product") or model,
        "serial": read_text(folder / "serial") or None,
        "class": class_name(),
        "subclass": class_name(subclass),
        "protocol": class_name(subclass, protocol),
        "description": " ".join(filter(None, (maker, model))) or None,
    }


def _read_names(root: Path) -> Names:
    text = next(filter(None, (read_text(root / file) for file in ID_FILES)), "")
    names: Names = {}
    path: tuple[str, ...] = ()
    for tabs, number, name in _LINE.findall(text):
        path = (*path[: len(tabs)], number)
        names[path] = name
    return names
