"""What went wrong in a rehearsal, and whether it is certain to go wrong on the printer.

With the printer's own config and state, the rehearsal does exactly what the print would. But a
macro may read a sensor or a probe, and a person may step in at a pause. After that, a fault is
certain only if a line of the file itself exceeds a fixed limit.
"""

import re

from hotbed_kernel.planning.errors import (
    ColdExtrusion,
    MoveError,
    NotHomed,
    OutOfRange,
    OverExtrusion,
)
from hotbed_motion.driver import Status, TemperatureError
from hotbed_motion.rehearsal.stand_in import StandIn
from hotbed_proto.preflight import Finding, Kind

MAX_FINDINGS = 50
OFFSET_DOUBT_MM = 10.0  # how far a macro's offsets may shift a move
MESH_DOUBT_MM = 2.0  # how far the bed's real shape may shift a move in Z
LEVELLING = (
    *("bed_mesh", "bed_tilt", "z_tilt", "quad_gantry_level", "probe", "bltouch"),
    *("dockable_probe", "z_tilt_ng"),
)

KINDS: dict[type, Kind] = {
    OutOfRange: "out_of_range",
    OverExtrusion: "over_extrusion",
    ColdExtrusion: "cold_extrusion",
    NotHomed: "not_homed",
    TemperatureError: "over_temperature",
}
_PAST_LIMIT = re.compile(r"X(\S+) Y(\S+) Z(\S+) .*; ([XYZ]) goes from (\S+) to (\S+)")


class Findings:
    def __init__(self, machine: StandIn) -> None:
        self._machine = machine
        self._found: dict[tuple[Kind, str], Finding] = {}
        self.is_news = False  # a finding has been added since the last report

    def listing(self) -> list[Finding]:
        return sorted(self._found.values(), key=lambda finding: finding.line)

    def add(
        self,
        kind: Kind,
        line: int,
        message: str,
        certain: bool = False,
        about: str = "",
        harmless: bool = False,
    ) -> None:
        first = self._found.get((kind, about))
        if first and (first.certain or not certain):
            first.count += 1
        elif first or certain or self._has_room(harmless):
            count = first.count + 1 if first else 1
            self._found[kind, about] = Finding(kind, line, message[:300], certain, count, harmless)
            self.is_news = True

    def refusal(self, error: Exception, line: int, in_macro: bool) -> Kind:
        kind = _kind_of(error)
        if kind == "bad_command" and in_macro and self._machine.lacks_devices:
            message = f"this macro could not be rehearsed to its end: {error}"
            self.add(kind, line, message, about="macro", harmless=True)
        else:
            self.add(kind, line, str(error), self._is_certain(kind, str(error), in_macro))
        return kind

    def _has_room(self, harmless: bool) -> bool:
        """Harmless findings must not crowd out one that matters."""
        return sum(each.harmless == harmless for each in self._found.values()) < MAX_FINDINGS

    def _is_certain(self, kind: Kind, message: str, in_macro: bool) -> bool:
        machine = self._machine
        if kind == "out_of_range":
            axis, excess = _excess(message)
            is_levelled = any(map(machine.config.of_kind, LEVELLING))
            if axis in ("Z", "") and is_levelled and excess <= MESH_DOUBT_MM:
                return False
            return not machine.may_differ or (not in_macro and excess > OFFSET_DOUBT_MM)
        is_fixed_limit = kind in ("over_temperature", "over_extrusion")
        return not machine.may_differ or (is_fixed_limit and not in_macro)


def _kind_of(error: Exception) -> Kind:
    cause = error.__context__ if isinstance(error.__context__, MoveError) else error
    return KINDS.get(type(cause), "bad_command")


def _off_the_bed(error: Exception, head: Status, line: int) -> Finding | None:
    """Describes a move that the generic machine refused, in the printer's own limits."""
    if _kind_of(error) != "out_of_range" or not (match := _PAST_LIMIT.search(str(error))):
        return None
    axis = "XYZ".index(match[4])
    low, high = head["axis_minimum"][axis], head["axis_maximum"][axis]
    message = f"{match[4]} is at {float(match[1 + axis]):.1f}, and goes from {low:g} to {high:g}"
    return Finding("out_of_range", line, f"{message} by the printer's config", False)


def _excess(message: str) -> tuple[str, float]:
    """The axis that is out of range, and by how much. A delta's reach has no such figure."""
    if not (match := _PAST_LIMIT.search(message)):
        return "", MESH_DOUBT_MM * 2
    value = float(match[1 + "XYZ".index(match[4])])
    return match[4], max(float(match[5]) - value, value - float(match[6]))
