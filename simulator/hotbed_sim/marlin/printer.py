"""What the firmware does for each command. A command that waits yields when to run it again."""

import re
from collections.abc import Callable, Iterator

from hotbed_sim.marlin._job import Job
from hotbed_sim.marlin.card import Card
from hotbed_sim.marlin.mechanics import AXES, Heater, Planner
from hotbed_sim.marlin.options import Options

Words = dict[str, float | None]
Waits = Iterator[float]
SETTINGS = (
    "M92 X80.00 Y80.00 Z400.00 E93.00",
    "M203 X300.00 Y300.00 Z15.00 E50.00",
    "M201 X3000.00 Y3000.00 Z100.00 E5000.00",
    "M204 P3000.00 R3000.00 T3000.00",
    "M205 B20000.00 S0.00 T0.00 J0.01",
)
HOMING_S = 3.0
MIN_EXTRUDE_TEMP = 170
_RESIDENCY_S = 10.0
_NAMES = {
    "marlin2": "Marlin (simulated)",
    "ender3": "Marlin Creality 3D",
    "mk3": "Prusa-Firmware 3.14.0 based on Marlin",
    "buddy": "Prusa-Firmware-Buddy 6.2.0",
}
ACCEPTED = {"G21", "M17", "M73", "M110", "M117", "M201", "M203", "M204", "M205", "M900", "M999"}
ON_ARRIVAL = {"M108", "M112", "M410", "M876"}
_WORD = re.compile(r"([A-Z]) *([-+]?(?:\d{1,12}\.?\d*|\.\d+))?")


class Printer:
    def __init__(self, options: Options, say: Callable[[str], None]) -> None:
        self.options, self._say = options, say
        self.now = 0.0
        self.planner = Planner()
        self.hotends = [Heater(8.0) for _ in range(options.tools)]
        self.bed = Heater(1.4)
        self.card = Card(options, say)
        self.job = Job(options, say)
        self.motor_timeouts = 0
        self.reset()

    def reset(self) -> None:
        self.switch_off()
        self.origin = dict(self.planner.position)  # it starts out believing that it is at zero
        self.relative = dict.fromkeys(AXES, False)
        self.feed_rate, self.speed_factor, self.flow = 1500.0, 1.0, 1.0
        self.tool, self.fan, self._is_m83 = 0, 0.0, False
        self.report_periods = {"M155": 0.0, "M154": 0.0}
        self.card.reset()
        self.job.reset()
        self.homed: set[str] = set()
        self.is_parked = False  # in Prusa's own pause
        self._motor_timeout, self._awake_at = self.options.motor_timeout, self.now
        self._speed_backup, self._min_extrude_temp = 1.0, float(MIN_EXTRUDE_TEMP)

    @property
    def waits_for_user(self) -> bool:
        return self.job.waits_for is not None

    def switch_off(self) -> None:
        self.planner.stop()
        self.job.waits_for, self.waits_for_heat = None, False
        for heater in (*self.hotends, self.bed):
            heater.target = 0.0

    def advance(self, now: float) -> None:
        for heater in (*self.hotends, self.bed):
            heater.advance(now - self.now)
        self.now = now
        if self.waits_for_heat or self.job.is_changing:
            self._awake_at = now
        idle_s = now - max(self._awake_at, self.planner.busy_until)
        if self.homed and 0 < self._motor_timeout < idle_s:
            self.homed, self.motor_timeouts = set(), self.motor_timeouts + 1

    def temperatures(self) -> str:
        named = {"T": self.hotends[self.tool], "B": self.bed}
        if len(self.hotends) > 1:
            named |= {f"T{tool}": heater for tool, heater in enumerate(self.hotends)}
        form = "{0}:{1:.2f} /{2:.2f}"
        if self.options.doubled_temperatures:
            form = "{0}{0}::{1:.2f}{1:.2f}  //{2:.2f}{2:.2f}"
        readings = (form.format(name, h.temperature, h.target) for name, h in named.items())
        return f" {' '.join(readings)} @:{named['T'].power} B@:{self.bed.power}"

    def position(self) -> str:
        at = self.planner.position
        counts = " ".join(f"{axis}:{round(at[axis] * 80)}" for axis in "XYZ")
        return " ".join(f"{a}:{at[a] - self.origin[a]:.2f}" for a in AXES) + f" Count {counts}"

    def run(self, line: str) -> Waits:
        found = re.match(r"([GMT])(\d{1,9})(?![\d.])\s*(.*)", line)
        code, text = (f"{found[1]}{int(found[2])}", found[3]) if found else ("", "")
        words = {letter: float(value) if value else None for letter, value in _WORD.findall(text)}
        if code in ("G0", "G1", "G2", "G3"):
            yield from self._move(words)
        elif code in ("M104", "M109", "M140", "M190"):
            yield from self._heat(code, words)
        elif code in ("M18", "M84") and words.get("S") is not None:
            yield from self._at_rest(code, words)
        elif code in ("G4", "G28", "M400", "M18", "M84", "M0", "M1", "M600") or code[:1] == "T":
            while self.planner.queued(self.now):
                yield self.planner.next_end
            yield from self._at_rest(code, words)
        elif code == "M503":
            for setting in SETTINGS:
                self._say(f"echo:  {setting}")
        elif code in ("M601", "M602", "M603", "M604") and self.options.kind in ("mk3", "buddy"):
            yield from self._prusas_own(code)
        elif self._at_once(code, words) or self._set_up(code, words):
            pass
        elif not self.card.run(code, text):
            self._say(f'echo:Unknown command: "{line.partition("*")[0]}"')
        elif code == "M524":
            self.switch_off()

    def _prusas_own(self, code: str) -> Waits:
        is_mk3 = self.options.kind == "mk3"
        if code == "M601":
            while self.planner.queued(self.now):
                yield self.planner.next_end
            self.is_parked = True
            self._say("//action:paused" if is_mk3 else "//action:pause")
        elif code == "M602" and self.is_parked:
            self.is_parked = False
            self._say("//action:resumed" if is_mk3 else "//action:resume")
        elif code == ("M603" if is_mk3 else "M604"):  # on Buddy, M603 only sets lengths
            self.is_parked = False
            self.card.reset()
            self.switch_off()
            self._say("//action:cancel")

    def _move(self, words: Words) -> Waits:
        """An arc is taken as its chord."""
        while self.planner.queued(self.now) >= self.options.planner_buffer:
            yield self.planner.next_end
        if (feed_rate := words.get("F") or 0.0) > 0:
            self.feed_rate = max(feed_rate, 1.0)
        at, origin = self.planner.position, self.origin
        if self.options.kind in ("ender3", "mk3"):  # these read an axis with no number as 0
            words = {letter: value or 0.0 for letter, value in words.items()}
        shifts = {
            axis: value if self.relative[axis] else value + origin[axis] - at[axis]
            for axis in AXES
            if (value := words.get(axis)) is not None
        }
        for axis in shifts.keys() & self.homed if self.options.soft_endstops else ():
            shifts[axis] = min(max(at[axis] + shifts[axis], 0.0), self._size[axis]) - at[axis]
        if wanted := shifts.get("E"):
            is_cold = self.hotends[self.tool].temperature < self._min_extrude_temp
            if is_cold:
                self._say("echo: cold extrusion prevented")
            shifts["E"] = 0.0 if is_cold else wanted * self.flow
            origin["E"] += shifts["E"] - wanted
        self.planner.add(shifts, self.feed_rate / 60 * self.speed_factor, self.now)

    @property
    def _size(self) -> dict[str, float]:
        return {"X": self.options.bed_x, "Y": self.options.bed_y, "Z": self.options.bed_z}

    def _heat(self, code: str, words: Words) -> Waits:
        tool = words.get("T")
        if tool is not None and not 0 <= tool < len(self.hotends):
            self._say(f"echo:{code} Invalid extruder {tool:.0f}")
            return
        if words.get("S") is None and words.get("R") is None:
            return  # as with a slicer's unfilled `S[temperature]`
        is_bed = code in ("M140", "M190")
        heater = self.bed if is_bed else self.hotends[self.tool if tool is None else int(tool)]
        heater.target = min(words.get("S") or words.get("R") or 0.0, 140 if is_bed else 285)
        self.waits_for_heat = code in ("M109", "M190")
        is_hot = any(each.target > MIN_EXTRUDE_TEMP / 2 for each in self.hotends)
        if is_hot or self.bed.target:
            self.job.is_timing |= self.waits_for_heat
        else:
            self.job.is_timing = False
        settled_at = self.now
        while self.waits_for_heat and heater.temperature < heater.target - 1:
            yield self.now + 0.2
            settled_at = self.now + _RESIDENCY_S
        while self.waits_for_heat and self.now < settled_at:
            yield settled_at
        self.waits_for_heat = False

    def _at_rest(self, code: str, words: Words) -> Waits:
        seconds = (words.get("P") or 0) / 1000 + (words.get("S") or 0) if code == "G4" else 0
        self._awake_at = self.now + HOMING_S if code == "G28" else self._awake_at
        until = self.now + (HOMING_S if code == "G28" else seconds)
        while self.now < until:
            yield until
        if code == "G28":
            for axis in [axis for axis in "XYZ" if axis in words] or "XYZ":
                self.planner.position[axis] = self.origin[axis] = 0.0
                self.homed.add(axis)
            self._awake_at = self.now
            self._say(self.position())
        elif code in ("M18", "M84") and (timeout := words.get("S")) is not None:
            self._motor_timeout, self._awake_at = timeout, self.now
        elif code in ("M18", "M84"):
            self.homed -= words.keys() & set(AXES) or set(AXES)
        elif code in ("M0", "M1"):
            yield from self.job.ask(f"{code} Stop", "Continue")
        elif code == "M600":
            yield from self.job.change_filament()
        elif code[0] == "T" and int(code[1:]) < len(self.hotends):
            self.tool = int(code[1:])
        elif code[0] == "T":
            self._say(f"echo:{code} Invalid extruder")

    def _at_once(self, code: str, words: Words) -> bool:
        value, kind = words.get("S"), self.options.kind
        if code in ("G90", "G91"):
            self.relative |= dict.fromkeys("XYZ" if kind == "mk3" else AXES, code == "G91")
            self.relative["E"] |= kind == "ender3" and self._is_m83
        elif code in ("M82", "M83"):
            self._is_m83 = code == "M83"
            self.relative["E"] = self._is_m83 or (kind == "ender3" and self.relative["X"])
        elif code == "G92":
            for axis in AXES:
                if (place := words.get(axis)) is not None:
                    self.origin[axis] = self.planner.position[axis] - place
        elif code in ("M106", "M107"):
            self.fan = 0.0 if code == "M107" else 1.0 if value is None else value / 255
        elif code == "M220":
            before, backs_up = self.speed_factor, kind != "ender3"
            self.speed_factor = self._speed_backup if "R" in words and backs_up else before
            self._speed_backup = before if "B" in words else self._speed_backup
            self.speed_factor = self.speed_factor if value is None else max(value, 1) / 100
        elif code == "M221":
            self.flow = self.flow if value is None else int(value) / 100
        elif code == "M114":
            self._say(self.position())
        elif code == "M115":
            self._identify()
        elif code in self.report_periods and self.options.capabilities:
            self.report_periods[code] = max(value or 0.0, 0.0)
        else:
            return code in ACCEPTED or code in ON_ARRIVAL
        return True

    def _set_up(self, code: str, words: Words) -> bool:
        value, job = words.get("S"), self.job
        if code in ("M75", "M76", "M77"):
            job.is_timing = code == "M75"
        elif code == "M412":
            job.senses = job.senses if value is None else bool(value)
            job.has_run_out &= value is None and "R" not in words
        elif code == "M302":
            self._min_extrude_temp = 0.0 if words.get("P") else self._min_extrude_temp
            self._min_extrude_temp = self._min_extrude_temp if value is None else value
        elif code == "M211" and self.options.soft_endstops and self.options.kind != "mk3":
            most = " ".join(f"{axis}{size:.2f}" for axis, size in self._size.items())
            self._say(f"echo:  Min:  X0.00 Y0.00 Z0.00   Max:  {most}")
        else:
            return False
        return True

    def _identify(self) -> None:
        options = self.options
        self._say(
            f"FIRMWARE_NAME:{_NAMES[options.kind]} PROTOCOL_VERSION:1.0 MACHINE_TYPE:hotbed_sim"
            f" EXTRUDER_COUNT:{options.tools}"
        )
        offered = {
            "AUTOREPORT_TEMP": True,
            "AUTOREPORT_POS": True,
            "EMERGENCY_PARSER": options.emergency_parser,
            "SDCARD": True,
        }
        if options.kind == "marlin2":
            offered |= {"PROMPT_SUPPORT": True, "MOTION_MODES": False}
        for name, has in offered.items() if options.capabilities else ():
            self._say(f"Cap:{name}:{has:d}")
