"""The layers that follow only the passing of frames, or chance."""

import math
import random
from collections.abc import Callable

from hotbed_motion.devices._led_effects.colours import (
    BLACK,
    Frame,
    Inputs,
    Layer,
    Rgbw,
    Spec,
    afterglow,
    around,
    between,
    dimmed,
    looped,
)

_HOTTEST = 100


def static(spec: Spec) -> Layer:
    count = spec.leds if len(spec.palette) > 1 else 1
    return looped(1, lambda _: [between(spec.palette, led, count) for led in range(count)])


def linear_fade(spec: Spec) -> Layer:
    count = int(spec.rate / spec.period_s) or 1
    return looped(count, lambda index: [around(spec.palette, index, count)])


def _pulses(spec: Spec, frames: int, level: Callable[[int], float]) -> Layer:
    """A pulse of each colour in turn."""

    def draw(index: int) -> Frame:
        turn, frame = divmod(index, frames)
        return [dimmed(spec.palette[turn], level(frame))]

    return looped(frames * len(spec.palette), draw)


def breathing(spec: Spec) -> Layer:
    frames = spec.fps * spec.rate / 2

    def level(frame: int) -> float:
        """The exponential of a cosine, scaled to run from 0 to 1."""
        angle = math.tau * (frame + int(frames)) / frames
        return (math.exp(-math.cos(angle)) - 1 / math.e) / (math.e - 1 / math.e)

    return _pulses(spec, int(frames), level)


def blink(spec: Spec) -> Layer:
    duty = min(max(spec.cutoff, 0.0), 1.0)
    lit, dark = (int(spec.fps * spec.rate * share) for share in (duty, 1 - duty))
    return _pulses(spec, lit + dark, lambda frame: float(frame < lit))


def strobe(spec: Spec) -> Layer:
    frames = max(int(int(spec.fps) / spec.rate), 1) if spec.rate else 1
    glow = afterglow(spec, 1 / (spec.cutoff or 0.001))
    return _pulses(spec, frames, lambda frame: glow[frame] if frame < len(glow) else 0.0)


def gradient(spec: Spec) -> Layer:
    steps = abs(int(1 / (spec.rate * spec.period_s))) if spec.rate else spec.leds
    way = -1 if spec.rate < 0 else 1

    def draw(index: int) -> Frame:
        places = (way * index + spec.cutoff * steps * led / spec.leds for led in range(spec.leds))
        return [around(spec.palette, int(place) % steps, steps) for place in places]

    return looped(steps if spec.rate else 1, draw)


def pattern(spec: Spec) -> Layer:
    palette, hold = spec.palette, int(spec.rate / spec.period_s)

    def draw(index: int) -> Frame:
        shift = index * int(spec.cutoff)
        return [palette[(led - shift) % len(palette)] for led in range(spec.leds)]

    return looped(len(palette), draw, hold) if hold else looped(1, draw)


def cylon(spec: Spec) -> Layer:
    if spec.rate <= 0:
        raise ValueError("cylon needs a rate above 0")
    frames = int(spec.rate / spec.period_s)

    def draw(index: int) -> Frame:
        sweep, frame = divmod(index, frames)
        done, span = frame / max(frames - 1, 1), spec.leds - 2
        eye = 1 + round(span * (1 - done)) if sweep % 2 else round(span * done)
        colour = spec.palette[sweep % len(spec.palette)]
        return [colour if led == eye else BLACK for led in range(spec.leds)]

    return looped(frames * math.lcm(2, len(spec.palette)), draw)


def _streak(spec: Spec, colours: list[Rgbw], length: float) -> Frame:
    """A head of the first colour, and a fading tail of the others."""
    head, *others = colours
    glow = afterglow(spec, len(colours) * length)
    tail = (dimmed(between(others, at, len(glow) + 1), level) for at, level in enumerate(glow[1:]))
    return [head, *tail] if others else [head]


def _running(spec: Spec, ring: Frame, start: int = 0) -> Layer:
    """Turns a ring of colours past the LEDs, head first. The rate is in LEDs for each frame."""
    speed, size = abs(spec.rate), len(ring)
    ring, start = (ring[::-1], 0) if spec.rate > 0 else (ring, start)
    stride = int(math.copysign(max(int(speed), 1), spec.rate)) if speed else 0

    def draw(index: int) -> Frame:
        first = start - stride * (index + 1)
        return [ring[(first + led) % size] for led in range(spec.leds)]

    return looped(size, draw, max(int(1 / speed), 1)) if speed else looped(1, draw)


def comet(spec: Spec) -> Layer:
    streak = _streak(spec, list(spec.palette), spec.cutoff if spec.cutoff > 0 else 0.1)
    spare = spec.leds - len(streak)
    return _running(spec, streak + [BLACK] * spare, max(-spare, 0))


def chase(spec: Spec) -> Layer:
    colours = [*spec.palette, BLACK] if len(spec.palette) == 1 else list(spec.palette)
    streak = _streak(spec, colours, spec.cutoff)
    return _running(spec, streak * (spec.leds // len(streak) + 1))


def twinkle(spec: Spec) -> Layer:
    glow = afterglow(spec, 1 / spec.cutoff if spec.cutoff else 0)
    chance = (math.ceil(spec.rate) + 1) / 256
    sparks: dict[int, tuple[Rgbw, int]] = {}  # by LED: its colour now, and its age in frames

    def draw(_: int, __: Inputs) -> Frame:
        nonlocal sparks
        new = (led for led in range(spec.leds) if random.random() < chance)
        sparks |= {led: (random.choice(spec.palette), 0) for led in new}
        sparks = {
            led: (dimmed(colour, glow[age]), age + 1)
            for led, (colour, age) in sparks.items()
            if age < len(glow)
        }
        return [sparks[led][0] if led in sparks else BLACK for led in range(spec.leds)]

    return draw


class Flame:
    """Sparks heat the first tenth of the LEDs. Their heat rises along the rest, and cools."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._heat = [0.0] * spec.leds
        self._hearth = min(max(spec.leds // 10, 1) + 1, spec.leds)

    def burn(self, sparking: int, spark: int, cooling: int) -> Frame:
        """`sparking` is the chance of a spark in this frame, in percent."""
        losses = random.choices(range(max(cooling, 0) + 1), k=len(self._heat))
        heat = [h - loss if h >= loss else h for h, loss in zip(self._heat, losses, strict=True)]
        risen = range(self._hearth, len(heat))
        heat[self._hearth :] = [(heat[at - 1] + heat[at - 2] + heat[at - 3]) / 3 for at in risen]
        if random.randrange(101) < sparking:
            at = random.randrange(self._hearth)
            heat[at] = min(heat[at] + spark, _HOTTEST)
        self._heat = heat
        colours = {h: between(self._spec.palette, h, _HOTTEST + 2) for h in set(map(int, heat))}
        return [colours[int(h)] for h in heat]


def fire(spec: Spec) -> Layer:
    flame = Flame(spec)
    return lambda _, __: flame.burn(int(spec.rate), random.randint(90, 100), int(spec.cutoff))


ANIMATIONS: dict[str, Callable[[Spec], Layer]] = {
    "linearfade": linear_fade,
    **{each.__name__: each for each in (static, breathing, blink, strobe, gradient, pattern)},
    **{each.__name__: each for each in (cylon, comet, chase, twinkle, fire)},
}
