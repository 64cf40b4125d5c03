"""[led_effect NAME]: an animation in layers, on any LEDs."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any

from msgspec import Meta

from hotbed_motion.api import (
    AnalogInputs,
    Button,
    Command,
    CommandError,
    ConfigError,
    Device,
    DisplayStatus,
    Heaters,
    Homing,
    Lights,
    Located,
    Machine,
    Options,
    Pin,
    Script,
    Section,
    Status,
    Switch,
    Template,
    Toolhead,
    Wiring,
    chip,
    command,
    read_options,
    suggestion,
)
from hotbed_motion.devices._led_effects import colours as _colours, player as _player
from hotbed_motion.devices._led_effects.syntax import MAX_LEDS, Layers, read_leds

_KNOB_SAMPLING = chip.Sampling(report_time=0.05, sample_count=5, range_check_count=0)


class _EffectOptions(Options, kw_only=True, frozen=True):
    leds: Located
    layers: Script
    frame_rate: Annotated[float, Meta(ge=1, le=60)] = 24
    autostart: bool = False
    recalculate: bool = False
    run_on_error: bool = False
    heater: Located | None = None
    stepper: str | None = None
    endstops: str = ""
    analog_pin: Pin | None = None
    button_pins: Annotated[tuple[Pin, ...], Meta(max_length=8)] | None = None


class _Effect(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._options = options = read_options(section, _EffectOptions)
        self._template = Template(options.layers, machine)
        self._player = machine.part(_player.Player)
        self._toolhead = machine.part(Toolhead)
        self._inputs = _colours.Inputs()
        self.leds: list[_player.Led] = []
        self.frame: _colours.Frame = []
        self.due = 0.0
        self._period_s = 1 / options.frame_rate
        self._layers = Layers("", 0, self._period_s)
        self._heater = ""
        self._is_on, self._level = False, 0.0
        self._fade_s = self._fade_end = 0.0
        self._step = 0
        self._unfaded: _colours.Frame | None = None
        self._take_pins()
        machine.became_ready.listen(self._begin)

    def _take_pins(self) -> None:
        options, wiring = self._options, self.machine.part(Wiring)
        if options.analog_pin:
            pin, inputs = wiring.plain(options.analog_pin), self.machine.part(AnalogInputs)
            inputs.add(self.section.label, pin, _KNOB_SAMPLING, self._note_analog)
        for bit, name in enumerate(options.button_pins or ()):
            Button(wiring.input(name), partial(self._note_button, 1 << bit))

    def wire(self) -> None:
        options = self._options
        for number, line in enumerate(options.leds.split("\n"), 1):
            if line.strip():
                self._add_leds(line, number)
        if options.heater:
            self._heater = self._find_heater(options.heater)
            self._player.last_targets[self._heater] = self._inputs.last_target
        if options.endstops:
            self.machine.part(Homing).seek_ends.listen(self._note_touch)
        if "{" in options.layers:
            return  # a template may read the printer's status, so it waits for the start
        try:
            self._build({})
        except CommandError as error:
            raise options.layers.error(str(error)) from None
        for name in sorted(self._layers.needed_options - self.section.options.keys()):
            self.section.warn(f'has a layer that follows "{name}", which is not given', "layers")

    def _add_leds(self, line: str, number: int) -> None:
        option, machine = self._options.leds, self.machine
        try:
            name, places = read_leds(line)
        except ValueError as error:
            raise option.error(f"leds: {error}", number) from None
        if name in machine.failed:
            raise ConfigError()
        if not isinstance(chain := machine.devices.get(name), Lights):
            chains = [key for key, each in machine.devices.items() if isinstance(each, Lights)]
            hint = suggestion(name, chains)
            raise option.error(f"there is no section [{name}] of LEDs{hint}", number)
        present = range(len(chain._colours))
        if any(place not in present for place in places):
            message = f"[{name}] has the LEDs 1 to {len(present)}, so the others are left out"
            machine.config.problems.warn(option.problem(message, number))
        self.leds += [(chain, place) for place in places or present if place in present]
        if len(self.leds) > MAX_LEDS:
            raise option.error(f"an effect may have at most {MAX_LEDS} LEDs", number)

    def _find_heater(self, option: Located) -> str:
        heaters, name = self.machine.part(Heaters), option.strip("\"'")
        if name in heaters.by_name:
            return heaters.by_name[name].section.name
        if name not in heaters.sensors:
            known = [*heaters.by_name, *heaters.sensors]
            raise option.error(f'there is no heater "{name}"{suggestion(name, known)}')
        return name

    def _build(self, context: Mapping[str, Any]) -> None:
        text = self._template.render({"params": {}, "rawparams": "", **context})
        try:
            self._layers = Layers(text, len(self.leds), self._period_s)
        except ValueError as error:
            raise CommandError(f"layers: {error}") from None
        self._step = self._inputs.touches = 0

    def _begin(self) -> None:
        try:
            if "{" in self._options.layers:
                self._build({})
        except CommandError as error:  # no printer should stop for an LED
            self.machine.gcode.respond_error(f"[{self.name}] shows nothing: {error}")
        self.switch(self._options.autostart, 0.0)

    def stop(self) -> None:
        self._is_on = self._options.run_on_error

    def status(self) -> Status:
        return {"enabled": self._is_on}

    @command("SET_LED_EFFECT", "Start or stop an effect", key="EFFECT")
    def set_effect(
        self,
        line: Command,
        stop: bool = False,
        replace: bool = False,
        restart: bool = False,
        fadetime: _player.FadeTime = 0.0,
    ) -> None:
        if not stop and self._options.recalculate:
            self._build(line._context)
        if not stop and replace:
            self._player.stop_on(self.leds, fadetime, but=self)
        if not stop and restart:
            self._step = 0
        self.switch(not stop, fadetime)

    @property
    def is_visible(self) -> bool:
        return self._is_on or self._level > 0

    def switch(self, on: bool, fade_s: float) -> None:
        if on != self._is_on:
            self._is_on, self.due, self._unfaded = on, 0.0, None
            self._fade_s, self._fade_end = fade_s, self.machine.clock.now() + fade_s
            self._player.play(self)

    def advance(self, now: float) -> bool:
        left = max(self._fade_end - now, 0.0) / self._fade_s if self._fade_s else 0.0
        level = 1 - left if self._is_on else left
        is_calm = self._layers.is_calm and not left
        period_s = max(self._period_s, _player.LONGEST_REST_S) if is_calm else self._period_s
        missed = int((now - self.due) / period_s) if self.due else 0  # it keeps its pace
        self._step += 1 + missed
        self.due = (self.due or now) + (1 + missed) * period_s
        self._read_inputs()
        unfaded = self._layers.frame(self._step, self._inputs)
        if unfaded is self._unfaded and level == self._level:
            return False
        self._unfaded, self._level = unfaded, level
        faded = [_colours.shown(_colours.dimmed(colour, level)) for colour in unfaded]
        self.frame = _colours.spread(faded, len(self.leds))
        return True

    def _read_inputs(self) -> None:
        inputs, machine = self._inputs, self.machine
        if self._heater:
            sensor = machine.part(Heaters).sensors[self._heater]
            inputs.temperature, inputs.target = sensor.temperature, sensor.target
            inputs.last_target = self._player.last_targets[self._heater]
        if self._options.stepper:
            axis = {"x": 0, "y": 1}.get(self._options.stepper.lower(), 2)
            planner = self._toolhead.planner
            low, high = (end[axis] for end in planner.axis_range)
            if low <= (at := planner.motion_at(self._toolhead.queue.now())[0][axis]) <= high > low:
                inputs.axis_percent = int((at - low) / (high - low) * 100 - 1)
        if self._layers.shows_progress:
            inputs.progress_percent = int(100 * machine.part(DisplayStatus).status()["progress"])

    def _note_analog(self, _: float, fraction: float) -> None:
        self._inputs.analog_percent = int(fraction * 1000) / 10

    def _note_button(self, bit: int, _: float, is_pressed: bool) -> None:
        self._inputs.buttons = self._inputs.buttons & ~bit | bit * is_pressed

    def _note_touch(self, switches: list[Switch]) -> None:
        """Klipper has called the endstop of X both `x` and `stepper_x`."""
        names = {
            name.strip().removeprefix("stepper_") for name in self._options.endstops.split(",")
        }
        self._inputs.touches += any(s.name.removeprefix("stepper_") in names for s in switches)


def load(section: Section, machine: Machine) -> Device:
    return (_player.Player if section.name == section.kind else _Effect)(section, machine)


OPTIONS = (_EffectOptions,)
