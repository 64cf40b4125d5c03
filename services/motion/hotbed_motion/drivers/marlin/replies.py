"""Reads what Marlin, Prusa's firmware and RepRapFirmware say."""

import re
from typing import NamedTuple

_NUMBER = r"(-?\d{1,7}(?:\.\d{1,9})?)"
# Some Creality firmware doubles the text of its reports: `TT::27.9427.94  //0.000.00`.
_DOUBLED_LABEL = re.compile(r"\b([TBC]\d?)\1::")
_DOUBLED_NUMBER = re.compile(r"(-?\d+\.\d+)\1")
_READING = re.compile(rf"(?<![\w@])([TBC]\d?):\s*{_NUMBER}(?:\s*/\s*{_NUMBER})?")
_POWER = re.compile(r"(?<!\w)([BC]?)@(\d?):\s*(\d{1,3})")
_REPORT = re.compile(r"(?:==)?(?:[TB]\d?){1,2}:")
_POSITION = re.compile(rf"(?:C: )?X: ?{_NUMBER} ?Y: ?{_NUMBER} ?Z: ?{_NUMBER}.*?E0?: ?{_NUMBER}")
_FIRMWARE = re.compile(r"FIRMWARE_NAME:\s*(.*?)(?:\s+[A-Z_]{4,}:|$)")
_CAPABILITY = re.compile(r"Cap:(\w{1,40}):([01])")
_HALT = re.compile(
    r"^!!|^error:.*(halted|kill\(\)|stopped|thermal|m(in|ax)temp|heating failed)", re.IGNORECASE
)
_CARD_PROGRESS = re.compile(r"(?:SD|TF) printing byte (\d{1,12})/(\d{1,12})")
FULL_POWER = 127


class Reading(NamedTuple):
    temperature: float
    target: float | None
    power: float | None


def temperatures(line: str) -> dict[str, Reading]:
    """By `T0`, `T1`, `B` and `C`. Empty if the line is no report."""
    if not _REPORT.match(line):
        return {}
    if "::" in line:
        line = _DOUBLED_NUMBER.sub(r"\1", _DOUBLED_LABEL.sub(r"\1:", line))
        line = line.replace("//", "/")
    powers = {
        part or f"T{tool}": min(int(value) / FULL_POWER, 1.0)
        for part, tool, value in _POWER.findall(line)
    }
    readings = {
        name: Reading(float(now), float(target) if target else None, powers.get(name))
        for name, now, target in _READING.findall(line)
    }
    # With several tools, `T` repeats the active one. Some firmware has `T` and `T1`, with no `T0`.
    if (active := readings.pop("T", None)) and not ("T0" in readings and "T1" in readings):
        readings["T0"] = active
    return readings


def position(line: str) -> tuple[float, float, float, float] | None:
    if found := _POSITION.match(line):
        x, y, z, e = map(float, found.groups())
        return x, y, z, e
    return None


def firmware_name(line: str) -> str | None:
    found = _FIRMWARE.search(line)
    return found[1][:200] if found else None


def capability(line: str) -> tuple[str, bool] | None:
    found = _CAPABILITY.match(line)
    return (found[1], found[2] == "1") if found else None


def is_halt(line: str) -> bool:
    return _HALT.search(line) is not None


def action(line: str) -> tuple[str, str] | None:
    """`//action:prompt_begin Nozzle parked` gives the action and its text."""
    if found := re.match(r"//\s*action:\s*(\w+)\s*(.*)", line):
        return found[1], found[2]
    return None


def card_progress(line: str) -> tuple[int, int] | None:
    found = _CARD_PROGRESS.match(line)
    return (int(found[1]), int(found[2])) if found else None


def card_file(line: str) -> dict[str, str | int | None]:
    """A line of M20: the short name, then perhaps a size, a date in hex and a long name."""
    found = re.fullmatch(r"(.+?)(?: (\d{1,12})(?: 0x\w+)?(?: (.+))?)?", line)
    assert found
    name, size, long_name = found.groups()
    return {
        "name": name,
        "size": int(size) if size else None,
        "long_name": long_name.strip('"') if long_name else None,
    }


def limits(lines: list[str]) -> dict[str, float]:
    """The planner's settings in the answer to M503, as [printer] would have them."""
    stated = {
        f"{found[1]} {letter}": float(value)
        for found in map(re.compile(r"\b(M20[1345]) +([A-Z].*)").search, lines)
        if found
        for letter, value in re.findall(r"([A-Z])(\d{1,9}(?:\.\d+)?)", found[2].partition(";")[0])
    }

    def least(*names: str) -> float:
        return min((stated[name] for name in names if stated.get(name)), default=0.0)

    accel = least("M201 X", "M201 Y", "M204 P" if "M204 P" in stated else "M204 S")
    # A junction deviation d allows sqrt(a * d / (sqrt(2) - 1)) at a right angle.
    corner = (accel * least("M205 J") / (2**0.5 - 1)) ** 0.5 or least("M205 X", "M205 Y")
    found = {
        "max_velocity": least("M203 X", "M203 Y"),
        "max_accel": accel,
        "square_corner_velocity": round(corner, 2),
        "max_z_velocity": least("M203 Z", "M203 X", "M203 Y"),
        "max_z_accel": min(least("M201 Z"), accel),
    }
    return {name: value for name, value in found.items() if value}
