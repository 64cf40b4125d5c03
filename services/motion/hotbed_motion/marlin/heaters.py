"""[extruder], [heater_bed] and the chamber: heaters that the firmware controls and reports."""

import math
import time

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import Celsius, NonNegative, Positive
from hotbed_motion.device import Device
from hotbed_motion.driver import CommandError, Status
from hotbed_motion.gcode.commands import Command, command
from hotbed_motion.machine import Machine
from hotbed_motion.marlin import replies
from hotbed_motion.marlin.firmware import Firmware
from hotbed_motion.marlin.text import sendable
from hotbed_motion.parts.heater_set import HeaterSet

POLL_S = 1.0
REPORT_OVERDUE_S = 2.5
SETTLED_WITHIN = 2.0
COOLING_PATIENCE_S = 60.0  # a target below the room's temperature is never reached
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
            self._code = f"M104 {self.gcode_id}"
        self.min_extrude_temp = self._extruder.min_extrude_temp if self._extruder else math.inf
        self.allows_cold_extrusion = False
        self._firmware = machine.part(Firmware)
        self.temperature = self.target = self.power = 0.0
        self.has_reading = False
        self._ticket = 0
        self._was_on = False  # before the line of that ticket
        self._confirmed = 0  # as of the last report: one read may hold an old report and an `ok`
        machine.part(Heaters).add(self)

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
            raise CommandError(
                f"Requested temperature ({target:.1f}) of {self.section.label} is out of range"
                f" ({low:.1f}:{high:.1f})"
            )
        if self.has_reading:
            self._was_on = self.may_be_on
            self.target, self._ticket = target, self._firmware.send(f"{self._code} S{target:g}")
        elif target:
            raise CommandError(f"The firmware reports no {self.section.label}")

    def update(self, reading: replies.Reading) -> None:
        self.has_reading, self.temperature = True, reading.temperature
        self.power = reading.power or 0.0
        # Its display can change the target, but a report from before our change must not.
        if reading.target is not None and self._confirmed >= self._ticket:
            self.target = reading.target
        self._confirmed = self._firmware.link.done

    def status(self) -> Status:
        heat = {"temperature": self.temperature, "target": self.target, "power": self.power}
        return {**heat, "can_extrude": self.can_extrude} if self._extruder else heat


class Heaters(HeaterSet[Heater]):
    """The waits for heat are the host's: firmware with no emergency parser can't end its own."""

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self.tool = 0
        self._firmware = machine.part(Firmware)
        self._firmware.listeners.append(self._on_line)
        self._readings: dict[str, replies.Reading] = {}
        self._reported_at = -math.inf

    def add(self, heater: Heater) -> None:
        self.by_name[heater.section.label] = heater
        self.add_sensor(heater.section, heater, heater.gcode_id)

    def hotend(self, tool: int | None = None) -> Heater:
        """Tools that share one nozzle all have the first heater."""
        name = extruder_name(self.tool if tool is None else tool)
        return self.by_name.get(name) or self._named("extruder")

    def _named(self, name: str) -> Heater:
        if name not in self.by_name:
            raise CommandError(f"The firmware reports no {name}")
        return self.by_name[name]

    async def discover(self) -> None:
        """Add the heaters that the firmware reports, and the config does not name."""
        for _ in range(3):
            if not self._readings:
                await self._firmware.ask("M105")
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
            is_overdue = time.monotonic() - self._reported_at > overdue_s
            if is_overdue and not self._firmware.link.is_recording:
                await self._firmware.finished(self._firmware.send("M105"))

    def _on_line(self, line: str) -> bool:
        if readings := replies.temperatures(line):
            self._readings, self._reported_at = readings, time.monotonic()
            self._update()
        return bool(readings)

    def _update(self) -> None:
        for heater in self.by_name.values():
            if reading := self._readings.get(heater.gcode_id):
                heater.update(reading)

    async def _heat_and_wait(self, heater: Heater, s: float | None, r: float | None) -> None:
        """As in Marlin, S waits only for warming, and R for cooling too."""
        if s is None and r is None:
            return
        await self.heat(heater, (r or 0.0) if s is None else s)
        await self.wait_until(lambda: heater.temperature >= heater.target - SETTLED_WITHIN)
        coolest, cooled_at = heater.temperature, time.monotonic()

        def has_cooled() -> bool:
            nonlocal coolest, cooled_at
            if heater.temperature < coolest - 1:
                coolest, cooled_at = heater.temperature, time.monotonic()
            is_stuck = time.monotonic() - cooled_at > COOLING_PATIENCE_S
            return heater.is_settled or heater.temperature < heater.target or is_stuck

        if s is None:
            await self.wait_until(has_cooled)

    @command("M104")
    async def set_hotend(self, s: float | None = None, t: int | None = None) -> None:
        # `M104 T1 S0` for a tool with no heater of its own must not cool the one that prints.
        if s is not None and (t in (None, self.tool) or extruder_name(t or 0) in self.by_name):
            await self.heat(self.hotend(t), s)

    @command("M109")
    async def wait_for_hotend(
        self, s: float | None = None, r: float | None = None, t: int | None = None
    ) -> None:
        await self._heat_and_wait(self.hotend(t), s, r)

    @command("M302")
    def allow_cold_extrusion(
        self, line: Command, s: Celsius | None = None, p: bool | None = None
    ) -> None:
        self._firmware.send(sendable("M302", line.arguments))
        for name, heater in self.by_name.items():
            if name.startswith("extruder"):
                heater.min_extrude_temp = heater.min_extrude_temp if s is None else s
                heater.allows_cold_extrusion = heater.allows_cold_extrusion if p is None else p

    @command("M140")
    async def set_bed(self, s: float | None = None) -> None:
        if s or (s is not None and BED in self.by_name):
            await self.heat(self._named(BED), s)

    @command("M190")
    async def wait_for_bed(self, s: float | None = None, r: float | None = None) -> None:
        if s or r or BED in self.by_name:
            await self._heat_and_wait(self._named(BED), s, r)

    @command("M141")
    async def set_chamber(self, s: float | None = None) -> None:
        if s is not None and "chamber" in self.by_name:
            await self.heat(self.by_name["chamber"], s)

    @command("M191")
    async def wait_for_chamber(self, s: float | None = None, r: float | None = None) -> None:
        if "chamber" in self.by_name:
            await self._heat_and_wait(self.by_name["chamber"], s, r)
