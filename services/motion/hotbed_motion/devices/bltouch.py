"""[bltouch]: a probe whose pin is moved by servo pulses."""

import math
from typing import Literal, get_args

from hotbed_motion.api import (
    Command,
    CommandError,
    Machine,
    OffsetOptions,
    Options,
    Pin,
    Positive,
    Probe,
    SamplingOptions,
    Section,
    Wiring,
    command,
    read_options,
)

PERIOD_S = 0.02
PULSES_US = {
    "pin_down": 650,
    "touch_mode": 1165,
    "pin_up": 1475,
    "self_test": 1780,
    "output_mode_store": 1884,
    "set_5V_output_mode": 1988,
    "set_OD_output_mode": 2091,
    "reset": 2190,
}
LEAD_S = 0.16
SIGNAL_S = 0.1  # five pulses, for it to be sure
RESET_S = 1.0
TRIES = 3
SELF_CHECK_EVERY_S = 300.0
Mode = Literal["5V", "OD"]


class BlTouchOptions(Options, kw_only=True, frozen=True):
    sensor_pin: Pin
    control_pin: Pin
    pin_move_time: Positive = 0.68
    stow_on_each_sample: bool = True
    probe_with_touch_mode: bool = False
    pin_up_reports_not_triggered: bool = True
    pin_up_touch_mode_reports_triggered: bool = True
    set_output_mode: Mode | None = None


class BlTouch(Probe):
    _homes_when_triggered = False  # its pin could not come out, so the bed's height is unknown

    def __init__(self, section: Section, machine: Machine) -> None:
        self._options = options = read_options(section, BlTouchOptions)
        super().__init__(section, machine, options.sensor_pin, options.stow_on_each_sample)
        pin = machine.part(Wiring).output(options.control_pin)
        self._control = pin.chip.pwm_out(pin, cycle_time=PERIOD_S)
        self._board = pin.board
        self._check_at = 0.0

    async def start(self) -> None:
        if mode := self._options.set_output_mode:
            await self._signal(f"set_{mode}_output_mode")
        try:
            await self.stow()
        except CommandError as error:  # not fatal: it is checked again before it is used
            self.machine.gcode.respond_error(str(error))

    async def deploy(self) -> None:
        await self.toolhead.queue.wait_for_moves()
        options, now = self._options, self.machine.clock.now()
        # A cut sensor wire would let the nozzle crash, so first see the signal change.
        if options.pin_up_touch_mode_reports_triggered and now >= self._check_at:
            await self._raise_pin("verify sensor state", touch_mode=True)
        self._check_at = now + SELF_CHECK_EVERY_S
        await self._signal("pin_down", options.pin_move_time)
        if options.probe_with_touch_mode:
            await self._signal("touch_mode")

    async def stow(self) -> None:
        if self._options.pin_up_reports_not_triggered:
            await self._raise_pin("raise probe", touch_mode=False)
        else:
            await self._signal("reset")  # the only way to know that no alarm holds the pin
            await self._signal("pin_up", self._options.pin_move_time)

    async def _raise_pin(self, purpose: str, touch_mode: bool) -> None:
        """With its pin up, it reports a trigger only in touch mode."""
        for _ in range(TRIES):
            await self._signal("pin_up", self._options.pin_move_time)
            if touch_mode:
                await self._signal("touch_mode")
            if await self.endstop.query() == touch_mode:
                return
            await self._signal("reset", RESET_S)
        raise CommandError(f"BLTouch failed to {purpose}")

    async def _signal(self, name: str, seconds: float = SIGNAL_S) -> None:
        start, seconds = self.toolhead.queue.now() + LEAD_S, max(seconds, SIGNAL_S)
        self._control.set(start, PULSES_US[name] * 1e-6 / PERIOD_S)
        # A pulse that is cut short reads as another command, so end on a whole period.
        mapping, periods = self._board.mapping, math.floor(seconds / PERIOD_S + 1e-6)
        ticks = periods * self._board.ticks(PERIOD_S)
        self._control.set(mapping.time_at(mapping.clock_at(start) + ticks), 0.0)
        await self.machine.clock.sleep(LEAD_S + seconds + PERIOD_S)

    @command("BLTOUCH_DEBUG", "Send the BLTouch one of its commands")
    async def debug(self, line: Command) -> None:
        name = line.parameters.get("COMMAND")
        if name not in PULSES_US:
            self.machine.gcode.respond(f"BLTouch commands: {', '.join(sorted(PULSES_US))}")
            return
        self.toolhead.queue.woke.send()
        await self.toolhead.queue.wait_for_moves()
        await self._signal(name, self._options.pin_move_time)

    @command("BLTOUCH_STORE", "Store an output mode in a BLTouch 3.1")
    async def store(self, mode: str = "") -> None:
        if mode not in get_args(Mode):
            self.machine.gcode.respond("Nothing was stored: MODE is 5V or OD")
            return
        await self.toolhead.queue.wait_for_moves()
        choice = f"set_{mode}_output_mode"
        for name in ("pin_down", choice, "output_mode_store", choice, "pin_up"):
            await self._signal(name, self._options.pin_move_time)


load = BlTouch
OPTIONS = (BlTouchOptions, OffsetOptions, SamplingOptions)
