"""[delayed_gcode NAME]: G-code that runs after a time."""

from hotbed_kernel.config.options import Options, Script, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import NonNegative
from hotbed_motion.clock import Timer
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import command
from hotbed_motion.core.machine import Machine
from hotbed_motion.core.templates import Template

LEAST_DELAY_S = 0.01  # so that one which keeps rescheduling itself leaves time for other work


class DelayedOptions(Options, kw_only=True, frozen=True):
    gcode: Script
    initial_duration: NonNegative = 0.0


class DelayedGcode(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        options = read_options(section, DelayedOptions)
        self._template = Template(options.gcode, machine)
        self._first_delay_s = options.initial_duration
        self._timer: Timer | None = None
        self._is_queued = False
        machine.became_ready.listen(lambda: self.schedule(options.initial_duration))

    def stop(self) -> None:
        self.schedule(0)

    @command("UPDATE_DELAYED_GCODE", "Set when a delayed_gcode runs; 0 is never", key="ID")
    def schedule(self, duration: NonNegative) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer, self._is_queued = None, False
        if duration:
            self._timer = self.machine.clock.call_later(max(duration, LEAST_DELAY_S), self._expire)

    def _expire(self) -> None:
        self._is_queued = True
        self.machine.spawn(self._run())

    async def _run(self) -> None:
        async with self.machine.gcode.reported_turn():
            if self._is_queued:  # the script that it waited behind may have called it off
                self._is_queued = False
                await self._template.run()


async def _run_those_of_the_start(machine: Machine) -> None:
    """Run the start-up timers now.

    Offline no timer fires, but macros may rely on what these set up.
    """
    for device in sorted(machine.all(DelayedGcode), key=lambda each: each._first_delay_s):
        if device._first_delay_s:
            async with machine.gcode.reported_turn():
                await device._template.run()
