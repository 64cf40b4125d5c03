"""The layers that show something of the printer."""

from collections.abc import Callable, Sequence

from hotbed_motion.devices._led_effects.animations import Flame
from hotbed_motion.devices._led_effects.colours import (
    BLACK,
    Frame,
    Inputs,
    Layer,
    Rgbw,
    Spec,
    afterglow,
    between,
    dimmed,
    picked,
)

_SHADES = 200  # of a temperature
_GAUGE_STEPS = 255
_NEAR_TARGET_C = 2


def _within(value: float, most: int) -> int:
    return int(min(max(value, 0), most))


def _scale(spec: Spec, steps: int, read: Callable[[Inputs], float]) -> Layer:
    """All LEDs in one of the palette's shades. A single colour is a scale of its brightness."""
    palette = [BLACK, *spec.palette] if len(spec.palette) == 1 else spec.palette
    return picked(
        lambda _, inputs: _within(read(inputs), steps - 1), lambda at: [between(palette, at, steps)]
    )


def _warmth(spec: Spec, inputs: Inputs) -> float:
    """0 at the temperature that is the layer's rate, and 1 at its cutoff."""
    if spec.cutoff == spec.rate:
        return float(inputs.temperature >= spec.rate)
    return (inputs.temperature - spec.rate) / (spec.cutoff - spec.rate)


def temperature(spec: Spec) -> Layer:
    return _scale(spec, _SHADES, lambda inputs: _warmth(spec, inputs) * _SHADES)


def analog_pin(spec: Spec) -> Layer:
    def read(inputs: Inputs) -> int:
        level = min(int(inputs.analog_percent * spec.rate), 100)
        return level if level > spec.cutoff else 0

    return _scale(spec, 101, read)


def stepper_colour(spec: Spec) -> Layer:
    return _scale(spec, 101, lambda inputs: inputs.axis_percent * spec.rate + spec.cutoff)


def heater(spec: Spec) -> Layer:
    """The rate is the least temperature that shows. The last colour is for a target reached."""
    on_the_way = spec.palette[:-1] or spec.palette

    def pick(_: int, inputs: Inputs) -> int | None:
        now, target = inputs.temperature, inputs.target
        if now <= 0 or now < spec.rate or (target <= 0 and spec.rate <= 0):
            return None
        if target > 0 and now > target - _NEAR_TARGET_C:
            return None if spec.cutoff > 0 else _SHADES
        span = target - spec.rate if target > 0 else inputs.last_target
        return _within((now - spec.rate) / span * _SHADES, _SHADES)

    return picked(
        pick, lambda at: [between(on_the_way, at, _SHADES) if at < _SHADES else spec.palette[-1]]
    )


def heater_fire(spec: Spec) -> Layer:
    flame = Flame(spec)

    def draw(_: int, inputs: Inputs) -> Frame | None:
        now, target = inputs.temperature, inputs.target
        is_there = now > target - _NEAR_TARGET_C
        if min(now, target) <= 0 or now < spec.rate or (is_there and spec.cutoff > 0):
            return None
        share = 1.0 if is_there else now / target
        cooling = _within(20 * now / target, 1000)
        return flame.burn(int(80 * share), int(100 * share), cooling) if 80 * share >= 1 else None

    return draw


def _bar(spec: Spec, head: int, behind: float, ahead: float) -> Frame:
    """The first colour marks an LED. The others lead away from it, over so many LEDs each way."""
    others = spec.palette[1:]

    def side(colours: Sequence[Rgbw], length: float) -> tuple[Sequence[Rgbw], int]:
        steps = spec.leds if length < 0 else int(length)
        return colours, max(steps, 1) if length and len(colours) > 1 else steps

    (trail, trail_steps), (lead, lead_steps) = side(others[::-1], behind), side(others, ahead)

    def colour(offset: int) -> Rgbw:
        if -trail_steps <= offset < 0:
            return between(trail, trail_steps + offset, trail_steps)
        if 0 < offset <= lead_steps:
            return between(lead, offset - 1, lead_steps)
        return BLACK if offset else spec.palette[0]

    return [colour(led - head) for led in range(spec.leds)]


def _gauge(spec: Spec, read: Callable[[Inputs], float]) -> Layer:
    def draw(percent: int) -> Frame:
        head = int(percent / 101 * spec.leds)
        return _bar(spec, head, spec.rate, spec.cutoff) if percent else [BLACK]

    return picked(lambda _, inputs: _within(read(inputs), 100), draw)


def progress(spec: Spec) -> Layer:
    return _gauge(spec, lambda inputs: inputs.progress_percent)


def heater_gauge(spec: Spec) -> Layer:
    return _gauge(spec, lambda i: i.temperature / (i.target or i.last_target) * 100)


def stepper(spec: Spec) -> Layer:
    return picked(
        lambda _, inputs: int(_within(inputs.axis_percent - 1, 99) / 101 * spec.leds) + 1,
        lambda head: _bar(spec, head, spec.rate, spec.cutoff),
    )


def temperature_gauge(spec: Spec) -> Layer:
    def draw(step: int) -> Frame:
        head, part = divmod(spec.leds * step / (_GAUGE_STEPS + 1), 1)
        frame = _bar(spec, int(head), -1, 0)
        frame[int(head)] = dimmed(frame[int(head)], part)
        return frame

    return picked(lambda _, i: _within(_warmth(spec, i) * _GAUGE_STEPS, _GAUGE_STEPS), draw)


def homing(spec: Spec) -> Layer:
    """A flash in the next colour, at the end of each homing move."""
    glow = afterglow(spec, spec.rate)
    seen, turn, age = 0, -1, len(glow)

    def draw(_: int, inputs: Inputs) -> Frame:
        nonlocal seen, turn, age
        age += 1
        if inputs.touches != seen:
            seen, turn, age = inputs.touches, (turn + 1) % len(spec.palette), 0
        return [dimmed(spec.palette[turn], glow[age]) if age < len(glow) else BLACK]

    return draw


class _Lamp:
    """Takes the next colour at each press. Rate and cutoff are its seconds to rise and to fall."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._turn = self._buttons = 0
        self._level = self._former_level = 0.0
        self._is_rising = False

    def _takes_press(self, inputs: Inputs) -> bool:
        is_new, self._buttons = inputs.buttons > self._buttons, inputs.buttons
        self._turn += is_new
        return is_new

    def _moved(self, level: float, is_rising: bool) -> float:
        seconds = self._spec.rate if is_rising else self._spec.cutoff
        change = self._spec.period_s / seconds if seconds > 0 else 1.0
        return min(level + change, 1.0) if is_rising else max(level - change, 0.0)

    def _colour(self, turn: int, level: float) -> Rgbw:
        return dimmed(self._spec.palette[turn % len(self._spec.palette)], level)

    def while_held(self, _: int, inputs: Inputs) -> Frame:
        self._takes_press(inputs)
        self._level = self._moved(self._level, inputs.buttons > 0)
        return [self._colour(self._turn, self._level)]

    def flash(self, _: int, inputs: Inputs) -> Frame:
        self._is_rising |= self._takes_press(inputs)
        self._level = self._moved(self._level, self._is_rising)
        self._is_rising &= self._level < 1
        return [self._colour(self._turn, self._level)]

    def toggle(self, _: int, inputs: Inputs) -> Frame:
        if self._takes_press(inputs):
            self._level, self._former_level = 0.0, 1.0
        self._level = self._moved(self._level, True)
        self._former_level = self._moved(self._former_level, False)
        new = self._colour(self._turn, self._level)
        old = self._colour(self._turn - 1, self._former_level)
        return [tuple(map(sum, zip(new, old, strict=True)))]


# Each with the option that gives it its input.
INDICATORS: dict[str, tuple[Callable[[Spec], Layer], str]] = {
    "heater": (heater, "heater"),
    "heaterfire": (heater_fire, "heater"),
    "heatergauge": (heater_gauge, "heater"),
    "temperature": (temperature, "heater"),
    "temperaturegauge": (temperature_gauge, "heater"),
    "analogpin": (analog_pin, "analog_pin"),
    "stepper": (stepper, "stepper"),
    "steppercolor": (stepper_colour, "stepper"),
    "progress": (progress, ""),
    "homing": (homing, "endstops"),
    "switchbutton": (lambda spec: _Lamp(spec).while_held, "button_pins"),
    "flashbutton": (lambda spec: _Lamp(spec).flash, "button_pins"),
    "togglebutton": (lambda spec: _Lamp(spec).toggle, "button_pins"),
}
