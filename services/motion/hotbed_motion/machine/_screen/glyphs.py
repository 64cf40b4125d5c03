"""Small pictures: those that come with hotbed, and those of [display_glyph NAME]."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Annotated, NamedTuple

from msgspec import Meta

from hotbed_kernel.config.options import Located, Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_motion.core.device import Device
from hotbed_motion.core.machine import Machine

Rows = tuple[int, ...]  # from the top, each with its leftmost pixel in the highest bit
_BITS = str.maketrans(".*", "01")
# Owners choose the slots of their own glyphs around these.
_SLOTS = {
    "extruder": 0,
    "bed": 1,
    "bed_heat1": 1,
    "bed_heat2": 1,
    "fan": 2,
    "feedrate": 3,
    "clock": 4,
    "degrees": 5,
    "usb": 6,
    "sd": 6,
}


class Glyph(NamedTuple):
    large: Rows = ()  # 16 by 16, for a graphic screen
    small: Rows = ()  # 5 by 8, for a character screen
    slot: int = 0  # the character screen's memory for `small`


class GlyphOptions(Options, kw_only=True, frozen=True):
    data: Located | None = None
    hd44780_data: Located | None = None
    hd44780_slot: Annotated[int, Meta(ge=0, le=7)] | None = None


class _GlyphSection(Device):
    OPTIONS = (GlyphOptions,)

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        options = read_options(section, GlyphOptions)
        if options.hd44780_data is not None and options.hd44780_slot is None:
            raise section.error('option "hd44780_slot" is missing')
        self.glyph = Glyph(
            _read_rows(options.data, "data", 16, 16),
            _read_rows(options.hd44780_data, "hd44780_data", 5, 8),
            options.hd44780_slot or 0,
        )


def _read_rows(text: Located | None, option: str, width: int, height: int) -> Rows:
    if text is None:
        return ()
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        if bits := line.translate(_BITS):
            if len(bits) != width or bits.strip("01"):
                raise text.error(f'each line of {option} must be {width} of "." and "*"', number)
            rows.append(int(bits, 2))
    if len(rows) != height:
        raise text.error(f"{option} must have {height} lines, not {len(rows)}")
    return tuple(rows)


def all_glyphs(machine: Machine) -> dict[str, Glyph]:
    """An owner's glyph replaces ours of that name, in each size that it has."""
    large, small = sheet("large_glyphs.txt"), sheet("small_glyphs.txt")
    glyphs = {
        name: Glyph(large.get(name, ()), small.get(name, ()), _SLOTS.get(name, 0))
        for name in large | small
    }
    for device in machine.all(_GlyphSection):
        own, ours = device.glyph, glyphs.get(device.section.label, Glyph())
        glyphs[device.section.label] = (own if own.small else ours)._replace(
            large=own.large or ours.large
        )
    return glyphs


@cache
def sheet(file: str) -> dict[str, Rows]:
    """A file of pictures that stand side by side, each under its name."""
    return dict(_pictures(Path(__file__).with_name(file).read_text(encoding="utf-8")))


def _pictures(text: str) -> Iterator[tuple[str, Rows]]:
    for band in text.split("\n\n"):
        for name, *rows in zip(*map(str.split, band.splitlines()), strict=True):
            yield name, tuple(int(row.translate(_BITS), 2) for row in rows)
