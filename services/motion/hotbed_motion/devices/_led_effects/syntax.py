"""Reads the options `leds` and `layers`. Each function raises ValueError with the cause."""

import re

from hotbed_motion.api import suggestion
from hotbed_motion.devices._led_effects.animations import ANIMATIONS
from hotbed_motion.devices._led_effects.colours import (
    BLACK,
    MIXES,
    Frame,
    Inputs,
    Layer,
    Mix,
    Rgbw,
    Spec,
    stacked,
)
from hotbed_motion.devices._led_effects.indicators import INDICATORS

MAX_LEDS = 2000
MAX_LAYERS = 64
MAX_LEDS_IN_ALL_LAYERS = 10_000  # one frame must never hold up the steps
MAX_COLOURS = 1000
_LARGEST = 1e6
_SMALLEST = 1e-9
_RANGE = re.compile(r"(\d{1,6})(?:-(\d{1,6}))?", re.ASCII)
# These change only with readings that are slow themselves.
_CALM = {"static", "heater", "heatergauge", "temperature", "temperaturegauge", "progress"}


def read_leds(line: str) -> tuple[str, list[int]]:
    """From `neopixel:ring (1,9-7)`: the section, and places from 0. None means all of them."""
    name, *rest = line.split() or [""]
    places: list[int] = []
    for item in filter(None, "".join(rest).strip("()").split(",")):
        if not (match := _RANGE.fullmatch(item)):
            raise ValueError(f'"{item[:40]}" is neither the number of an LED nor a range like 1-8')
        first, last = int(match[1]) - 1, int(match[2] or match[1]) - 1
        if len(places) + abs(last - first) >= MAX_LEDS:
            raise ValueError(f"an effect may have at most {MAX_LEDS} LEDs")
        way = 1 if last >= first else -1
        places += range(first, last + way, way)
    return name.replace(":", " "), places


class Layers:
    """All the lines of `layers`, which make one frame."""

    def __init__(self, text: str, leds: int, period_s: float) -> None:
        lines = [line.split() for line in text.splitlines() if line.strip()]
        if len(lines) > MAX_LAYERS or len(lines) * leds > MAX_LEDS_IN_ALL_LAYERS:
            raise ValueError(
                f"there may be {MAX_LAYERS} layers, with {MAX_LEDS_IN_ALL_LAYERS} LEDs in all"
            )
        read = [_read_layer(words, max(leds, 1), period_s) for words in lines]
        self._layers, self._mixes = [each[0] for each in read], [each[1] for each in read]
        kinds = {words[0] for words in lines}
        self.is_calm = kinds <= _CALM
        self.needed_options = {INDICATORS[kind][1] for kind in kinds & INDICATORS.keys()} - {""}
        self.shows_progress = "progress" in kinds
        self._frames: list[Frame | None] = []
        self._result = [BLACK]

    def frame(self, step: int, inputs: Inputs) -> Frame:
        """The same list as before, if no layer has changed."""
        frames = [layer(step, inputs) for layer in self._layers]
        if frames != self._frames:
            self._frames, self._result = frames, stacked(frames, self._mixes)
        return self._result


def _read_layer(words: list[str], leds: int, period_s: float) -> tuple[Layer, Mix]:
    if len(words) < 5:
        line = " ".join(words)[:80]
        raise ValueError(f'"{line}" needs a kind, a rate, a cutoff, a blending mode and colours')
    kind, rate, cutoff, mode, *colours = words
    builders = ANIMATIONS | {name: build for name, (build, _) in INDICATORS.items()}
    if kind not in builders:
        raise ValueError(f'"{kind[:40]}" is not a kind of layer{suggestion(kind, builders)}')
    if mode not in MIXES:
        raise ValueError(f'"{mode[:40]}" is not a blending mode{suggestion(mode, MIXES)}')
    spec = Spec(_number(rate), _number(cutoff), _palette("".join(colours)), leds, period_s)
    return builders[kind](spec), MIXES[mode]


def _palette(text: str) -> list[Rgbw]:
    groups = text.strip(",").split("),(")
    if len(groups) > MAX_COLOURS:
        raise ValueError(f"a layer may have at most {MAX_COLOURS} colours")
    colours = [[_number(part.strip("()")) for part in group.split(",")] for group in groups]
    if any(len(colour) > len(BLACK) for colour in colours):
        raise ValueError("a colour has at most four numbers: (red, green, blue, white)")
    return [(*colour, *BLACK)[: len(BLACK)] for colour in colours]


def _number(text: str) -> float:
    try:
        if abs(value := float(text)) <= _LARGEST:
            return value if abs(value) >= _SMALLEST else 0.0
    except ValueError:
        pass
    raise ValueError(f'"{text[:40]}" is not a number of up to a million')
