"""What a filament sensor does when the filament ends, or is put in."""

import math
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from hotbed_kernel.config.options import Options, Pin, Script, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import NonNegative, Positive
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import command
from hotbed_motion.core.machine import Machine
from hotbed_motion.core.templates import Template
from hotbed_motion.driver import Status
from hotbed_motion.machine.printing.idle_timeout import IdleTimeout
from hotbed_motion.machine.printing.pause_resume import PauseResume
from hotbed_motion.machine.printing.print_stats import Print, PrintStats
from hotbed_motion.machine.wiring.boards import Wiring
from hotbed_proto._timelapse import FRAME_MACRO

FIRST_REPORT_S = 2.0  # filament that is there at the start has not just been put in
_PARKED_POLL_S = 0.05


class _EventOptions(Options, kw_only=True, frozen=True):
    pause_on_runout: bool = True
    runout_gcode: Script = Script("")
    insert_gcode: Script = Script("")
    event_delay: NonNegative = 3.0
    pause_delay: Positive = 0.5


class RunoutOptions(_EventOptions, kw_only=True, frozen=True):
    """`pause_delay` lets a program that streams G-code stop, and is not used for a file."""

    switch_pin: Pin


class _RunoutSensor(Device):
    def __init__(self, section: Section, machine: Machine, options: _EventOptions) -> None:
        super().__init__(section, machine)
        self._options = options
        self._on_runout = Template(options.runout_gcode, machine)
        self._on_insert = Template(options.insert_gcode, machine)
        self._print = machine.part(PrintStats)
        self._idle = machine.part(IdleTimeout)
        self.is_present, self._is_enabled = False, True
        self._is_acting = False
        self._quiet_until = math.inf

    async def start(self) -> None:
        self._quiet_until = self.machine.clock.now() + FIRST_REPORT_S

    def status(self) -> Status:
        return {"filament_detected": self.is_present, "enabled": self._is_enabled}

    def note(self, is_present: bool) -> None:
        if is_present == self.is_present:
            return
        self.is_present = is_present
        if self._is_enabled and not self._is_acting and self._is_wanted():
            self._is_acting = True
            self.machine.spawn(self._act())

    def _trust_again(self) -> None:
        """Called when the sensor is enabled again.

        One that only infers the filament starts afresh.
        """

    @property
    def _is_parked(self) -> bool:
        """Whether the print is paused only for a frame of a timelapse."""
        macro = self.machine.status(FRAME_MACRO) or {}
        return self._print.state is Print.PAUSED and bool(macro.get("is_paused"))

    @property
    def _is_printing(self) -> bool:
        return self._print.state is Print.PRINTING or self._is_parked

    @property
    def _is_at_work(self) -> bool:
        """Whether it runs a file, lines that a program streams, or a macro that loads filament."""
        return self._is_printing or self._idle.state == "Printing"

    def _is_wanted(self) -> bool:
        is_due = self.machine.clock.now() >= self._quiet_until
        if self.is_present:
            return is_due and not self._is_at_work and bool(self._options.insert_gcode)
        has_effect = self._options.pause_on_runout or bool(self._options.runout_gcode)
        return has_effect and (self._is_printing or (is_due and self._is_at_work))

    async def _act(self) -> None:
        clock, is_insert = self.machine.clock, self.is_present
        in_print = self._is_printing
        # A runout soon after another event is put off, not dropped: it would print on air.
        await clock.sleep(max(self._quiet_until - clock.now(), 0.0))
        if not (is_insert or in_print) and self._options.pause_on_runout:
            self.machine.part(PauseResume)._tell_sender("paused")
            await clock.sleep(self._options.pause_delay)
        async with self._turn_after_parking():
            try:
                is_runout = not self.is_present if in_print else not is_insert
                if is_insert and self.is_present:
                    await self._on_insert.run()
                elif is_runout and self._is_enabled and (self._print.active or not in_print):
                    await self._stop_for_runout()
            finally:
                self._is_acting, self._quiet_until = False, clock.now() + self._options.event_delay

    @asynccontextmanager
    async def _turn_after_parking(self) -> AsyncIterator[None]:
        """A parking ends with a resume, which would undo the pause, or follow an unloading."""
        while True:
            async with self.machine.gcode.reported_turn():
                if not (is_parked := self._is_parked):
                    yield
            if not is_parked:
                return
            await self.machine.clock.sleep(_PARKED_POLL_S)

    async def _stop_for_runout(self) -> None:
        if self._options.pause_on_runout:
            gcode = self.machine.gcode
            gcode.respond(f"Filament sensor {self.section.label}: the filament has run out")
            await gcode.run_line("PAUSE")
        await self._on_runout.run()

    @command("QUERY_FILAMENT_SENSOR", "Report whether there is filament", key="SENSOR")
    def report(self) -> None:
        found = "filament detected" if self.is_present else "filament not detected"
        self.machine.gcode.respond(f"Filament Sensor {self.section.label}: {found}")

    @command("SET_FILAMENT_SENSOR", "Turn a filament sensor on or off", key="SENSOR")
    def set_enabled(self, enable: bool = True) -> None:
        if enable and not self._is_enabled:
            self._trust_again()
        self._is_enabled = enable


class FilamentSensor(_RunoutSensor):
    def __init__(self, section: Section, machine: Machine) -> None:
        options = read_options(section, RunoutOptions)
        self.pin = machine.part(Wiring).input(options.switch_pin)
        super().__init__(section, machine, options)
