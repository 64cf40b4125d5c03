"""[idle_timeout]: turns off a printer that has been left alone. Always present."""

import asyncio
from collections.abc import Callable
from typing import Literal

from hotbed_kernel.config.options import Options, Script, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import Positive
from hotbed_motion.core.device import Device, Signal
from hotbed_motion.core.gcode.commands import command
from hotbed_motion.core.machine import Machine
from hotbed_motion.core.templates import Template
from hotbed_motion.driver import CommandError, Status
from hotbed_motion.machine.printing.print_stats import Print, PrintStats

CHECK_S = 0.5


class IdleOptions(Options, kw_only=True, frozen=True):
    timeout: Positive = 600.0
    gcode: Script | None = None


class IdleTimeout(Device):
    SECTION = "idle_timeout"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        options = read_options(section, IdleOptions)
        self._timeout = options.timeout
        self._script = None if options.gcode is None else Template(options.gcode, machine)
        self._queue = machine.head().queue
        self._heaters = machine.heaters()
        self._motors = machine.motors()
        self._print = machine.part(PrintStats)
        self.state: Literal["Idle", "Ready", "Printing"] = "Idle"
        self.busy_changed: Signal[bool] = Signal()
        self._since = 0.0
        self._is_timing_out = False
        self._woken = asyncio.Event()
        self._queue.woke.listen(self._wake)
        self._print.changed.listen(self._follow_print)

    async def start(self) -> None:
        self.state = "Idle"
        self.machine.spawn(self._watch())

    def status(self) -> Status:
        busy_for = self.machine.clock.now() - self._since if self.state == "Printing" else 0.0
        return {"state": self.state, "printing_time": busy_for, "idle_timeout": self._timeout}

    def _follow_print(self) -> None:
        if self._print.state is not Print.STANDBY:
            self._wake()  # what a long pause kept on must time out later

    def _wake(self) -> None:
        if self.state != "Printing" and not self._is_timing_out:
            self.state, self._since = "Printing", self.machine.clock.now()
            self.busy_changed.send(True)
            self._woken.set()

    async def _watch(self) -> None:
        clock, gcode = self.machine.clock, self.machine.gcode
        while True:
            while self.state == "Idle":
                self._woken.clear()
                await self._woken.wait()
            await clock.sleep(CHECK_S)
            if gcode.busy or gcode.waiting or self._print.state is Print.PRINTING:
                continue
            if self.state == "Printing" and not self._queue.is_busy:
                self.state, self._since = "Ready", clock.now()
                self.busy_changed.send(False)
            elif self.state == "Ready" and clock.now() - self._since >= self._timeout:
                async with gcode.turn():
                    self._is_timing_out = True
                    await self._time_out()
                    await self._queue.wait_for_moves()
                    self.state, self._is_timing_out = "Idle", False

    async def _time_out(self) -> None:
        if self._script:
            try:
                await self._script.run()
                return
            except CommandError as error:
                self.machine.gcode.respond_error(f"[idle_timeout] {error}")
        if self._print.state is Print.PAUSED:
            # With its motors off or its bed cold, the print could never be resumed.
            for name, heater in self._heaters.by_name.items():
                if name.startswith("extruder"):
                    heater.set_target(0.0)
        else:
            await self._run_or_do("TURN_OFF_HEATERS", self._heaters.turn_off)
            await self._run_or_do("M84", self._motors.turn_all_off)

    async def _run_or_do(self, name: str, action: Callable[[], None]) -> None:
        """Run the owner's macro of that name, if any: it may park first, or keep something on."""
        if name in self.machine.gcode.replaced:
            try:
                await self.machine.gcode.run_line(name)
                return
            except CommandError as error:
                self.machine.gcode.respond_error(f"[idle_timeout] {error}")
        action()

    @command("SET_IDLE_TIMEOUT", "Set the idle timeout, in seconds")
    def set_timeout(self, timeout: Positive | None = None) -> None:
        self._timeout = timeout or self._timeout
        if self.state == "Ready":
            self._since = self.machine.clock.now()
        self.machine.gcode.respond(f"idle_timeout: Timeout set to {self._timeout:.2f} s")
