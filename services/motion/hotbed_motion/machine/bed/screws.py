"""The numbered options of [bed_screws] and [screws_tilt_adjust]."""

from itertools import count, takewhile
from typing import NamedTuple

from hotbed_kernel.config.options import read_option
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import Point


class Screw(NamedTuple):
    option: str
    name: str
    place: Point


def read_screws(section: Section, least: int) -> list[Screw]:
    screws = []
    for option in takewhile(section.options.__contains__, (f"screw{n}" for n in count(1))):
        x, y = read_option(section, option, Point)
        name = section.settings[f"{option}_name"] = f"screw at {x:.3f},{y:.3f}"
        if f"{option}_name" in section.options:
            name = read_option(section, f"{option}_name", str)
        screws.append(Screw(option, name, (x, y)))
    if len(screws) < least:
        raise section.error(f"needs at least screw1 to screw{least}")
    return screws
