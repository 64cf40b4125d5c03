"""Adds up a Bambu's reports, and says what they mean. It has no I/O.

A P1 or an A1 sends only what has changed. Numbers come as numbers or as text.
"""

import math
import re
from dataclasses import replace
from typing import Any

from hotbed_motion.drivers.network._names import stem_of
from hotbed_motion.drivers.network._report import Heater, Job, JobState, Report, Slot

EXTERNAL = 254  # the spool holder
SINGLE_UNITS = 128  # an AMS HT has one slot, which has the unit's number
MAX_ITEMS = 32  # of any list in a report
FAN_STEPS = 15
CHAMBER_UNFITTED = 5  # a printer with no thermometer there reports this, or less
SIGNING_BIT = 1 << 29  # of `fun`: the printer takes only commands that Bambu Lab has signed
UNSIGNED_COMMAND = "0500-0500-0001-0007"
CANCELLED = ("0300-400C", "0500-400E")
NO_DEVELOPER_MODE = (
    "The printer ignores commands, since its Developer Mode is off. "
    "Switch on LAN Only Mode and Developer Mode in its network settings, and restart it"
)
JOB_STATES: dict[str, JobState] = {
    **dict.fromkeys(("PREPARE", "SLICING", "RUNNING", "PRINTING"), "printing"),
    **dict.fromkeys(("FINISH", "FINISHED"), "completed"),
    "PAUSE": "paused",
    "FAILED": "error",
}
KEPT = frozenset(
    """ams bed_target_temper bed_temper chamber_temper cooling_fan_speed fun gcode_file gcode_state
    hms home_flag ipcam layer_num mc_percent mc_remaining_time nozzle_diameter nozzle_target_temper
    nozzle_temper print_error sdcard spd_mag subtask_name total_layer_num vir_slot
    vt_tray""".split()  # noqa: SIM905
)


class PrinterState:
    def __init__(self) -> None:
        self.values: dict[str, Any] = {}
        self.has_refused_unsigned = False
        self.has_chamber = True
        self._name = ""  # of the job that `gcode_state` speaks of
        self._expected = ""  # the job that we have just started
        self._aliases: tuple[str, ...] = ()  # what the printer may call that job instead
        self._error = ""  # the last of this job, since the printer clears it after a moment

    @property
    def is_known(self) -> bool:
        return "gcode_state" in self.values

    @property
    def job_state(self) -> JobState | None:
        return JOB_STATES.get(str(self.values.get("gcode_state")))

    @property
    def is_active(self) -> bool:
        return self.job_state in ("printing", "paused")

    @property
    def wants_signatures(self) -> bool:
        is_flagged = bool((_bits(self.values.get("fun")) or 0) & SIGNING_BIT)
        return is_flagged or self.has_refused_unsigned or UNSIGNED_COMMAND in self.alerts()

    def expect(self, name: str, plate: str) -> None:
        """A job's state and its name may come in different reports, in either order."""
        self._expected, self._aliases = name, (self._reported_name(), stem_of(plate), "")

    def expect_nothing(self) -> None:
        if not self.is_active:
            self._expected, self._aliases = "", ()

    def take(self, report: dict[str, Any]) -> None:
        was, old_error = self.job_state, self._print_error()
        was_known, was_active = self.is_known, self.is_active
        is_whole = report.get("msg") == 0
        for key in KEPT.intersection(report):
            new = report[key]
            self.values[key] = new if is_whole else _merged(self.values.get(key), new)
        name, error = self._reported_name(), self._print_error()
        if self.is_active and not was_active:
            self._error = ""
        if self.job_state == "printing" and was == "paused":
            self._error = ""
        has_new_error = bool(error) and error != old_error
        if has_new_error:
            self._error = error
        # Until its state moves, a printer pairs a new job's name with the old job's ending.
        has_moved = self.is_active or self.job_state != was or not was_known
        if has_moved or (has_new_error and self.job_state == "error"):
            is_ours = self._expected and name in self._aliases
            self._name = self._expected if is_ours else name or (self._name if was_active else "")
        if was_active and not self.is_active:
            self.expect_nothing()

    def alerts(self) -> list[str]:
        """The codes of its health management system, as Bambu Lab's wiki lists them."""
        pairs = [(each.get("attr"), each.get("code")) for each in _objects(self.values.get("hms"))]
        return [f"{_code(part)}-{_code(code)}" for part, code in pairs if _code(code)]

    def number(self, key: str) -> float | None:
        return _number(self.values.get(key))

    def homed_axes(self) -> str:
        flags = int(self.number("home_flag") or 0)
        return "".join(axis for bit, axis in enumerate("xyz") if flags >> bit & 1)

    def report(self) -> Report:
        job, fan, speed = self._job(), self.number("cooling_fan_speed"), self.number("spd_mag")
        is_locked = self.wants_signatures
        return Report(
            state="error" if is_locked and not self.is_active else "ready",
            message=NO_DEVELOPER_MODE if is_locked else "",
            job=job,
            is_busy=self.job_state is None and self.values.get("gcode_state") != "IDLE",
            heaters=self._heaters(),
            fan=None if fan is None else _clamped(fan / FAN_STEPS),
            speed_factor=speed / 100 if speed else None,
            homed_axes=self.homed_axes(),
            slots=self.slots(),
            objects={"bambu": {"hms": self.alerts(), "print_error": self._print_error()}},
        )

    def slots(self) -> tuple[Slot, ...]:
        ams = _object(self.values.get("ams"))
        units, filled = _bits(ams.get("ams_exist_bits")), _bits(ams.get("tray_exist_bits"))
        active, slots = _number(ams.get("tray_now")), []
        for unit in _objects(ams.get("ams")):
            index = _index(unit)
            if index is None or (index < 4 and units is not None and not units >> index & 1):
                continue
            for tray in _objects(unit.get("tray")):
                if (place := _index(tray)) is not None:
                    number = index if index >= SINGLE_UNITS else index * 4 + place
                    is_out = index < 4 and filled is not None and not filled >> number & 1
                    slots.append(_slot(number, {} if is_out else tray, active))
        holders = _objects(self.values.get("vir_slot")) or _objects([self.values.get("vt_tray")])
        for holder in holders:
            number = EXTERNAL if len(holders) == 1 else _index(holder) or EXTERNAL
            slots.append(_slot(number, holder, active))
        return tuple(slots)

    def _heaters(self) -> dict[str, Heater]:
        heaters = {
            name: Heater(now, self.number(f"{key}_target_temper") or 0)
            for name, key in (("extruder", "nozzle"), ("heater_bed", "bed"))
            if (now := self.number(f"{key}_temper")) is not None
        }
        chamber = self.number("chamber_temper") or 0
        if self.has_chamber and CHAMBER_UNFITTED < chamber < 200:
            heaters["chamber"] = Heater(chamber)
        return heaters

    def _job(self) -> Job | None:
        state = self.job_state
        if state is None or not (self._name or self.is_active):
            return None
        percent, minutes = self.number("mc_percent"), self.number("mc_remaining_time")
        layer, layers = self.number("layer_num"), self.number("total_layer_num")
        job = Job(
            self._name or "A print with no name",
            state,
            progress=None if percent is None else _clamped(percent / 100),
            remaining_s=minutes * 60 if minutes is not None and self.is_active else None,
            layer=None if layer is None else int(layer),
            layers=int(layers) if layers else None,
        )
        if self.values.get("gcode_state") in ("PREPARE", "SLICING"):  # these are the last job's
            return replace(job, progress=0.0, layer=None, layers=None, remaining_s=None)
        if state == "error" and self._error in CANCELLED:
            return replace(job, state="cancelled")
        return replace(job, message=self._trouble()) if state in ("paused", "error") else job

    def _trouble(self) -> str:
        codes = ([f"error {self._error}"] if self._error else []) + [
            f"HMS {each}" for each in self.alerts()
        ]
        if codes:
            return f"The printer reports {', '.join(codes)}: see its screen"
        return "The printer gave up the print, or it was stopped" if not self.is_active else ""

    def _print_error(self) -> str:
        return _code(self.values.get("print_error"))

    def _reported_name(self) -> str:
        return stem_of(str(self.values.get("subtask_name") or self.values.get("gcode_file") or ""))


def _merged(old: Any, new: Any) -> Any:
    """Units and trays are matched by their ids. A tray with nothing else has been emptied."""
    if isinstance(old, dict) and isinstance(new, dict):
        if "tray_type" in old and "id" in new and new.keys() <= {"id", "state"}:
            return new
        merged = old | {key: _merged(old.get(key), value) for key, value in new.items()}
        return merged if len(merged) <= 4 * MAX_ITEMS else new
    if isinstance(old, list) and isinstance(new, list) and new and all(map(_has_id, old + new)):
        items = {str(item["id"]): item for item in old}
        items |= {str(item["id"]): _merged(items.get(str(item["id"])), item) for item in new}
        return list(items.values())[:MAX_ITEMS]
    return new


def _slot(number: int, tray: dict[str, Any], active: float | None) -> Slot:
    material, colour = str(tray.get("tray_type") or "")[:40], str(tray.get("tray_color"))[:6]
    if not material:
        return Slot(number)
    # Only Bambu Lab's own spools, which have a tag, are measured.
    percent, is_tagged = _number(tray.get("remain")), bool(_bits(tray.get("tag_uid")))
    return Slot(
        number,
        material,
        colour.upper() if re.fullmatch(r"[0-9a-fA-F]{6}", colour) else "",
        _clamped(percent / 100) if is_tagged and percent is not None and percent >= 0 else None,
        is_active=number == active,
    )


def _has_id(item: Any) -> bool:
    return isinstance(item, dict) and "id" in item


def _object(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _objects(value: Any) -> list[dict[str, Any]]:
    items = value[:MAX_ITEMS] if isinstance(value, list) else []
    return [item for item in items if isinstance(item, dict)]


def _index(item: dict[str, Any]) -> int | None:
    number = _number(item.get("id"))
    return int(number) if number is not None and 0 <= number < 256 else None


def _number(value: Any) -> float | None:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) and abs(number) < 1e12 else None


def _bits(value: Any) -> int | None:
    try:
        return value if isinstance(value, int) else int(value, 16)
    except (TypeError, ValueError):
        return None


def _code(value: Any) -> str:
    number = int(_number(value) or 0) & 0xFFFFFFFF
    return f"{number >> 16:04X}-{number & 0xFFFF:04X}" if number else ""


def _clamped(fraction: float) -> float:
    return min(1.0, max(0.0, fraction))
