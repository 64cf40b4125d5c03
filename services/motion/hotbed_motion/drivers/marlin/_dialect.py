"""Where the firmwares of Marlin's family differ, and how to tell them apart."""

import re
from collections.abc import Mapping
from typing import NamedTuple


class Dialect(NamedTuple):
    modes_include_e: bool = False  # G90 and G91 undo M82 and M83, and a later M82 overrides G91
    backs_up_speed: bool = False  # M220 B and R
    is_prusa: bool = False  # it parks by itself in a pause, which M602 ends
    cancel: str = "M524"
    forgets_card_print: bool = True  # Marlin 1 still reports the position of one that was stopped
    bare_axis_is_zero: bool = False  # `G1 Y` moves to Y0, where Marlin 2 leaves Y alone

    def of_move(self, words: Mapping[str, float | None]) -> dict[str, float]:
        """The numbers that the firmware takes from a move's words."""
        zeros = "XYZE" if self.bare_axis_is_zero else ""
        return {k: v or 0.0 for k, v in words.items() if v is not None or k in zeros}


def dialect_of(name: str, capabilities: Mapping[str, bool]) -> Dialect:
    if "Buddy" in name:
        return Dialect(modes_include_e=True, backs_up_speed=True, is_prusa=True, cancel="M604")
    if "Prusa" in name:
        return Dialect(backs_up_speed=True, is_prusa=True, cancel="M603", bare_axis_is_zero=True)
    # Vendors put their own version in the name, but only Marlin 2 lists this capability.
    if "MOTION_MODES" in capabilities or re.match(r"Marlin (bugfix-)?2\.", name):
        return Dialect(modes_include_e=True, backs_up_speed=True)
    return Dialect(forgets_card_print=False, bare_axis_is_zero="Marlin" in name)
