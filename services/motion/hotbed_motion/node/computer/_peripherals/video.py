"""Cameras, as Video4Linux describes them. The layouts are those of linux/videodev2.h."""

import fcntl
import os
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from hotbed_motion.node.computer._peripherals.places import whereabouts
from hotbed_motion.node.computer.system import read_text

Request = tuple[int, struct.Struct]

QUERY_CAPABILITIES = 0x80685600, struct.Struct("=16s32s32sIII12x")
LIST_FORMATS = 0xC0405602, struct.Struct("=III32s4s16x")
LIST_SIZES = 0xC02C564A, struct.Struct("=I4sIII24x")
CAPTURE = 1  # both the capability and the type of buffer
DISCRETE = 1
MAX_ENTRIES = 256
# By bit, from the lowest.
FORMAT_FLAGS = "COMPRESSED EMULATED"
CAPABILITIES = """
    VIDEO_CAPTURE VIDEO_OUTPUT VIDEO_OVERLAY - VBI_CAPTURE VBI_OUTPUT SLICED_VBI_CAPTURE
    SLICED_VBI_OUTPUT RDS_CAPTURE VIDEO_OUTPUT_OVERLAY HW_FREQ_SEEK RDS_OUTPUT VIDEO_CAPTURE_MPLANE
    VIDEO_OUTPUT_MPLANE VIDEO_M2M_MPLANE VIDEO_M2M TUNER AUDIO RADIO MODULATOR SDR_CAPTURE
    EXT_PIX_FORMAT SDR_OUTPUT META_CAPTURE READWRITE - STREAMING META_OUTPUT TOUCH IO_MC
"""


def cameras(root: Path) -> list[dict[str, Any]]:
    found = []
    for entry in sorted(root.glob("sys/class/video4linux/*")):
        with suppress(OSError):  # it is no camera, is not ours to open, or has just been unplugged
            descriptor = os.open(root / "dev" / entry.name, os.O_RDONLY | os.O_NONBLOCK)
            try:
                if camera := _describe(descriptor):
                    camera["alt_name"] = read_text(entry / "name") or None
                    found.append(camera | whereabouts(root, "v4l", entry))
            finally:
                os.close(descriptor)
    return found


def _describe(descriptor: int) -> dict[str, Any] | None:
    driver, card, bus, version, _, abilities = _ask(descriptor, QUERY_CAPABILITIES)
    if not abilities & CAPTURE:
        return None
    modes = []
    for _, _, flags, description, code in _each(
        descriptor, LIST_FORMATS, struct.pack("=I", CAPTURE)
    ):
        sizes = _each(descriptor, LIST_SIZES, code)
        if resolutions := [f"{x}x{y}" for _, _, kind, x, y in sizes if kind == DISCRETE]:
            mode = {"format": _text(code), "description": _text(description)}
            modes.append({**mode, "flags": _names(flags, FORMAT_FLAGS), "resolutions": resolutions})
    return {
        "camera_name": _text(card),
        "driver_name": _text(driver),
        "hardware_bus": _text(bus),
        "version": ".".join(map(str, version.to_bytes(4)[1:])),
        "capabilities": _names(abilities, CAPABILITIES),
        "modes": modes,
    }


def _ask(descriptor: int, request: Request, start: bytes = b"") -> tuple[Any, ...]:
    number, layout = request
    return layout.unpack(fcntl.ioctl(descriptor, number, start.ljust(layout.size, b"\0")))


def _each(descriptor: int, request: Request, of_what: bytes) -> Iterator[tuple[Any, ...]]:
    """A list ends at the first index that the driver refuses."""
    with suppress(OSError):
        for index in range(MAX_ENTRIES):
            yield _ask(descriptor, request, struct.pack("=I", index) + of_what)


def _names(bits: int, names: str) -> list[str]:
    return [name for bit, name in enumerate(names.split()) if bits >> bit & 1 and name != "-"]


def _text(field: bytes) -> str:
    return field.partition(b"\0")[0].decode(errors="replace")
