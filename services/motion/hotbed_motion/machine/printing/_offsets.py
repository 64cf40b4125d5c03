"""OctoPrint's temperature offsets, which shift the targets that a printed file sets."""

import re
from collections.abc import Mapping

from hotbed_motion.core.machine import Machine

_HEADROOM = 10.0  # a heater overshoots, and the printer shuts down above its max_temp
_HEATING = re.compile(r"\s*(?:N\d+\s*)?M(104|109|140|190|141|191)(?!\d)([^;]*)", re.IGNORECASE)
_TARGET = re.compile(r"(?<![A-Z])([SR])(\d+\.?\d*)", re.IGNORECASE)
_TOOL = re.compile(r"(?<![A-Z])T(\d{1,2})", re.IGNORECASE)


def shifted(line: str, offsets: Mapping[str, float], machine: Machine) -> str:
    """A target of 0 stays 0, so that a file can still turn its heaters off."""
    if not (found := _HEATING.match(line)):
        return line
    code, words = found.groups()
    heater = _heater(code, words, offsets, machine)
    if heater not in offsets:
        return line
    settings = (machine.status("configfile") or {}).get("settings", {}).get(heater.lower(), {})
    highest = settings.get("max_temp", float("inf")) - _HEADROOM

    def shift(word: re.Match[str]) -> str:
        if not (written := float(word[2])):
            return word[0]
        target = max(min(written + offsets[heater], max(highest, written)), 0.0)
        machine.gcode.respond(f"With its offset, {heater} heats to {target:g} for {written:g} °C")
        return f"{word[1]}{target:.2f}".rstrip("0").removesuffix(".")

    return f"M{code}{_TARGET.sub(shift, words)}"


def _heater(code: str, words: str, offsets: Mapping[str, float], machine: Machine) -> str:
    if code in ("140", "190"):
        return "heater_bed"
    if code in ("141", "191"):
        return next((name for name in offsets if "chamber" in name.lower()), "")
    if tool := _TOOL.search(words):
        return f"extruder{int(tool[1]) or ''}"
    return str((machine.status("toolhead") or {}).get("extruder", ""))
