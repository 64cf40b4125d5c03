"""[extruder], [heater_bed] and the chamber: heaters that the firmware controls and reports."""

import math
import time
from collections.abc import Callable

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import Celsius, NonNegative, Positive
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.core.heater_set import HeaterSet
from hotbed_motion.core.machine import Interrupted, Machine
from hotbed_motion.driver import CommandError, Status, TemperatureError
from hotbed_motion.drivers.marlin import replies
from hotbed_motion.drivers.marlin._doubt import Repeated, agreed, believable
from hotbed_motion.drivers.marlin._motors import Motors
from hotbed_motion.drivers.marlin._reading import Words, read, whole
from hotbed_motion.drivers.marlin._timer import STOPS_AT_C, JobTimer
from hotbed_motion.drivers.marlin.firmware import Firmware
from hotbed_motion.drivers.marlin.text import number, sendable

POLL_S = 1.0
REPORT_OVERDUE_S = 2.5
SETTLED_WITHIN = 2.0
COOLING_PATIENCE_S = 60.0  # a target below the room's temperature is never reached
_TARGET_REPORTS = 3  # this many reports in a row show that the firmware has another target
_SETTLING_POLL_S = 0.05
BED, CHAMBER = "heater_bed", "heater_generic chamber"


class HeaterOptions(Options, kw_only=True, frozen=True):
    min_temp: Celsius = 0.0
    max_temp: Celsius = 300.0


class ExtruderOptions(Options, kw_only=True, frozen=True):
    min_extrude_temp: Celsius = 170.0
    nozzle_diameter: Positive = 0.4
    filament_diameter: Positive = 1.75
    max_extrude_only_distance: NonNegative = 200.0


def extruder_name(tool: int) -> str:
    return f"extruder{tool or ''}"


class Heater(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._options = read_options(section, HeaterOptions)
        self._extruder = None
        if section.name in (BED, CHAMBER):
            self.gcode_id, self._code = ("B", "M140") if section.name == BED else ("C", "M141")
        else:
            self._extruder = read_options(section, ExtruderOptions)
            self.gcode_id = f"T{section.name.removeprefix('extruder') or 0}"
            self._code = "M104"
        self.min_extrude_temp = self._extruder.min_extrude_temp if self._extruder else math.inf
        self.allows_cold_extrusion = False
        self._firmware = machine.part(Firmware)
        self.temperature = self.target = self.power = 0.0
        self.has_reading = False
        self.is_in_doubt = False  # the last report was rejected as implausible
        self._last_reported = 0.0
        self._reported_target = Repeated[float](_TARGET_REPORTS)
        self._ticket = 0
        self._was_on = False  # before the line of that ticket
        self._turned_off_at = 0  # the ticket of the line with which we last turned it off
        # The last finished ticket as of the previous report. One read may hold an old report
        # together with a newer `ok`.
        self._confirmed = 0
        self._heaters = machine.part(Heaters)
        self._heaters.add(self)

    @property
    def is_settled(self) -> bool:
        return self.target <= 0 or abs(self.temperature - self.target) <= SETTLED_WITHIN

    @property
    def may_be_on(self) -> bool:
        """The line that turns it off may still be waiting behind others."""
        return bool(self.target) or (self._was_on and self._firmware.link.done < self._ticket)

    @property
    def can_extrude(self) -> bool:
        least = self.min_extrude_temp
        return self.allows_cold_extrusion or least <= 0 or self.temperature >= least

    def set_target(self, target: float) -> None:
        low, high = self._options.min_temp, self._options.max_temp
        if target and not low <= target <= high:
            raise TemperatureError(
                f"Requested temperature ({target:.1f}) of {self.section.label} is out of range"
                f" ({low:.1f}:{high:.1f})"
            )
        if self.has_reading:
            turns_off = self.target and not target
            self._was_on, self.target = self.may_be_on, target
            self._ticket = self._firmware.send(self._line(self._code, f"S{target:g}"))
            self._turned_off_at = self._ticket if turns_off else self._turned_off_at
            self.machine.part(JobTimer).target_sent(target, self._heaters._is_a_nozzle_hot)
        elif target:
            raise CommandError(f"The firmware reports no {self.section.label}")

    def _line(self, code: str, words: str) -> str:
        """With one nozzle for several tools, the firmware heeds only the tool in use."""
        is_named = self._extruder and self._heaters._has_heater(self._heaters.tool)
        return f"{code} {self.gcode_id} {words}" if is_named else f"{code} {words}"

    def update(self, reading: replies.Reading) -> None:
        now, target = reading.temperature, reading.target
        if self.has_reading:
            self.temperature = believable(self.temperature, self._last_reported, now)
        else:
            self.has_reading, self.temperature, self.target = True, now, target or 0.0
        self._last_reported, self.power = now, reading.power or 0.0
        self.is_in_doubt = self.temperature != now
        # Its display can change the target, but a report from before our change must not.
        if target is not None and self._confirmed >= self._ticket:
            if self._reported_target.confirms(target) and target != self.target:
                self.target = target
                self._heaters._on_foreign_target(target)
            self.is_in_doubt |= target != self.target
        self._confirmed = self._firmware.link.done

    def status(self) -> Status:
        heat = {"temperature": self.temperature, "target": self.target, "power": self.power}
        return {**heat, "can_extrude": self.can_extrude} if self._extruder else heat


class Heaters(HeaterSet[Heater]):
    """The host does the waiting for heat, so that a cancel ends the wait on any firmware.

    Only the last degrees are left to the firmware's own wait, which lets the temperature settle.
    """

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self.tool = 0
        self._firmware = machine.part(Firmware)
        self._firmware.listeners.append(self._on_line)
        self._readings: dict[str, replies.Reading] = {}
        self._reported_at = -math.inf
        self._motors = machine.part(Motors)
        machine.part(JobTimer)
        self.skips = 0  # each M108 adds one, which ends the current wait
        self._is_discovering = False

    def add(self, heater: Heater) -> None:
        self.by_name[heater.section.label] = heater
        self.add_sensor(heater.section, heater, heater.gcode_id)

    def hotend(self, tool: int | None = None) -> Heater:
        """Tools that share one nozzle all have the first heater."""
        name = extruder_name(self.tool if tool is None else tool)
        return self.by_name.get(name) or self._named("extruder")

    def _has_heater(self, tool: int) -> bool:
        return extruder_name(tool) in self.by_name

    @property
    def _is_a_nozzle_hot(self) -> bool:
        return any(h.target > STOPS_AT_C for n, h in self.by_name.items() if "extruder" in n)

    def _cooled_since(self, ticket: int) -> bool:
        """Whether we have turned a nozzle off since that line, and none is heating again."""
        nozzles = [heater for name, heater in self.by_name.items() if "extruder" in name]
        return any(each._turned_off_at > ticket for each in nozzles) and not self._is_a_nozzle_hot

    @property
    def _can_extrude(self) -> bool:
        return "extruder" in self.by_name and self.hotend().can_extrude

    def _on_foreign_target(self, target: float) -> None:
        if target:
            self._queue.woke.send()  # so that the idle timeout covers it

    def _named(self, name: str) -> Heater:
        if name not in self.by_name:
            raise CommandError(f"The firmware reports no {name}")
        return self.by_name[name]

    async def discover(self) -> None:
        """Add the heaters that the firmware reports, and the config does not name."""

        async def outline() -> dict[str, tuple[float | None, int]]:
            self._readings = {}
            for _ in range(3):
                if not self._readings:
                    await self._firmware.ask("M105")
            return {n: (r.target, len(f"{r.temperature:.0f}")) for n, r in self._readings.items()}

        self._is_discovering = True
        await agreed(outline)
        self._is_discovering = False
        for gcode_id, reading in self._readings.items():
            if gcode_id[0] == "T":
                name = extruder_name(int(gcode_id[1:]))
            elif gcode_id == "B" or (gcode_id == "C" and reading.target is not None):
                name = BED if gcode_id == "B" else CHAMBER
            else:
                continue
            self.machine.load(self.machine.config.or_empty(name), Heater)
        self._update()

    async def start(self) -> None:
        reports_itself = self._firmware.capabilities.get("AUTOREPORT_TEMP")
        if reports_itself:
            self._firmware.send("M155 S1")
        self.machine.spawn(self._poll(REPORT_OVERDUE_S if reports_itself else POLL_S / 2))

    async def _poll(self, overdue_s: float) -> None:
        while True:
            await self.machine.clock.sleep(POLL_S)
            if time.monotonic() - self._reported_at > overdue_s:
                await self._ask_for_report()
            await self._settle_doubts()

    async def _ask_for_report(self) -> None:
        if not self._firmware.link.is_recording:
            await self._firmware.finished(self._firmware.send("M105"))

    async def _settle_doubts(self) -> None:
        for _ in range(_TARGET_REPORTS):
            if any(heater.is_in_doubt for heater in self.by_name.values()):
                await self._ask_for_report()

    def _on_line(self, line: str) -> bool:
        if readings := replies.temperatures(line):
            self._readings, self._reported_at = readings, time.monotonic()
            if not self._is_discovering:
                self._update()
        return bool(readings)

    def _update(self) -> None:
        for heater in self.by_name.values():
            if reading := self._readings.get(heater.gcode_id):
                heater.update(reading)

    async def wait_until(self, done: Callable[[], bool]) -> None:
        if not done():
            skips = self.skips
            with self._motors.awake():
                await super().wait_until(lambda: done() or self.skips != skips)

    async def _heat_and_wait(self, heater: Heater, s: float | None, r: float | None) -> None:
        """As in Marlin, S waits only for warming, and R for cooling too."""
        if s is None and r is None:
            return
        await self.heat(heater, max((r or 0.0) if s is None else s, 0.0))
        skips = self.skips
        if heater.target:
            self.awaited.send(heater, heater.target, heater.target if s is None else math.inf)
        if heater.temperature < heater.target - SETTLED_WITHIN:
            await self.wait_until(lambda: heater.temperature >= heater.target - SETTLED_WITHIN)
            if heater.target and self.skips == skips:
                await self._let_settle(heater)
        coolest, cooled_at = heater.temperature, time.monotonic()

        def has_cooled() -> bool:
            nonlocal coolest, cooled_at
            if heater.temperature < coolest - 1:
                coolest, cooled_at = heater.temperature, time.monotonic()
            is_stuck = time.monotonic() - cooled_at > COOLING_PATIENCE_S
            return heater.is_settled or heater.temperature < heater.target or is_stuck

        if s is None and self.skips == skips:
            await self.wait_until(has_cooled)

    async def _let_settle(self, heater: Heater) -> None:
        code = {"M104": "M109", "M140": "M190", "M141": "M191"}[heater._code]
        firmware = self._firmware
        ticket = firmware.send(heater._line(code, f"S{heater.target:g}"))
        try:
            with self.machine.doing("heating"):
                await self.machine.wait_until(
                    lambda: firmware.link.done >= ticket, _SETTLING_POLL_S
                )
        except Interrupted:
            firmware.send_ahead("M108")
            raise

    async def _obey(self, line: Command, name: str, waits: bool) -> None:
        """A line of the M104 family, read as the firmware reads it."""
        words = read(line)
        s, r, preset = words.get("S"), words.get("R") if waits else None, whole(words, "I")
        if heater := self._addressed(name, words):
            if preset is not None:
                s, r = await self._take_preset(heater, preset), None
            if waits:
                await self._heat_and_wait(heater, s, r)
            elif s is not None:
                await self.heat(heater, max(s, 0.0))
            if name == "extruder" and s and words.get("F") is not None:  # AUTOTEMP
                self._firmware.send(sendable("M104", line.arguments))
        elif (s or r) and name == BED:
            self.machine.gcode.respond(f"{line.name} is ignored: the firmware reports no bed")

    def _addressed(self, name: str, words: Words) -> Heater | None:
        tool = whole(words, "T")
        # `M104 T1 S0` for a tool with no heater of its own must not cool the one that prints.
        if name == "extruder" and tool not in (None, self.tool):
            heater = self.by_name.get(extruder_name(tool or 0))
        elif name == "extruder":
            heater = self.by_name.get(extruder_name(self.tool)) or self.by_name.get(name)
        else:
            heater = self.by_name.get(name)
        return heater if heater and heater.has_reading else None

    async def _take_preset(self, heater: Heater, preset: int) -> float:
        """Only the firmware knows the temperatures of its materials."""
        await self._firmware.ask(heater._line(heater._code, f"I{preset}"))
        for _ in range(_TARGET_REPORTS + 1):
            await self._ask_for_report()
        return heater.target

    @command("M104")
    async def _m104(self, line: Command) -> None:
        await self._obey(line, "extruder", waits=False)

    @command("M109")
    async def _m109(self, line: Command) -> None:
        await self._obey(line, "extruder", waits=True)

    @command("M140")
    async def _m140(self, line: Command) -> None:
        await self._obey(line, BED, waits=False)

    @command("M190")
    async def _m190(self, line: Command) -> None:
        await self._obey(line, BED, waits=True)

    @command("M141")
    async def _m141(self, line: Command) -> None:
        await self._obey(line, "chamber", waits=False)

    @command("M191")
    async def _m191(self, line: Command) -> None:
        await self._obey(line, "chamber", waits=True)

    async def set_hotend(self, s: float | None = None, t: int | None = None) -> None:
        await self._m104(_command("M104", S=s, T=t))

    async def wait_for_hotend(
        self, s: float | None = None, r: float | None = None, t: int | None = None
    ) -> None:
        await self._m109(_command("M109", S=s, R=r, T=t))

    async def set_bed(self, s: float | None = None) -> None:
        await self._m140(_command("M140", S=s))

    async def wait_for_bed(self, s: float | None = None, r: float | None = None) -> None:
        await self._m190(_command("M190", S=s, R=r))

    async def set_chamber(self, s: float | None = None) -> None:
        await self._m141(_command("M141", S=s))

    async def wait_for_chamber(self, s: float | None = None, r: float | None = None) -> None:
        await self._m191(_command("M191", S=s, R=r))

    def allow_cold_extrusion(
        self, line: Command, s: Celsius | None = None, p: bool | None = None
    ) -> None:
        self._firmware.send(sendable("M302", line.arguments))
        for name, heater in self.by_name.items():
            if name.startswith("extruder"):
                heater.min_extrude_temp = heater.min_extrude_temp if s is None else s
                heater.allows_cold_extrusion = heater.allows_cold_extrusion if p is None else p

    @command("M302")
    def _m302(self, line: Command) -> None:
        words = read(line)
        s = (words["S"] or 0.0) if "S" in words else None
        p = words["P"] != 0 if "P" in words else None if s is None else s == 0
        self.allow_cold_extrusion(line, s, p)


def _command(name: str, **words: float | None) -> Command:
    given = (f"{letter}{number(value)}" for letter, value in words.items() if value is not None)
    return Command(name, " ".join(given))
