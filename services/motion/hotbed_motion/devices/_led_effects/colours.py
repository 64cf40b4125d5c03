"""What layers are made of, and how they are laid over each other.

A layer works out each frame when it is asked for it, so an effect takes no memory while it is off.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

Rgbw = tuple[float, ...]
Frame = list[Rgbw]  # a colour for each LED, or a single one for all
BLACK: Rgbw = (0.0, 0.0, 0.0, 0.0)
_FAINTEST = 0.004  # about one step of an LED's brightness


class Spec(NamedTuple):
    """A line of `layers`, on the LEDs of its effect."""

    rate: float
    cutoff: float
    palette: Sequence[Rgbw]
    leds: int
    period_s: float

    @property
    def fps(self) -> float:
        return 1 / self.period_s


@dataclass
class Inputs:
    """What an effect knows of the printer."""

    temperature: float = 0.0
    target: float = 0.0
    last_target: float = 100.0  # the latest that was not 0
    axis_percent: int = 0
    progress_percent: int = 0
    analog_percent: float = 0.0
    buttons: int = 0  # a bit for each one that is pressed
    touches: int = 0  # how many homing moves have ended


Layer = Callable[[int, Inputs], Frame | None]  # from the frame's number; None is transparent
Mix = Callable[[float, float], float]  # from a channel of the upper layer, and of those below
MIXES: dict[str, Mix] = {
    "top": lambda over, under: over,
    "bottom": lambda over, under: under,
    "add": lambda over, under: over + under,
    "average": lambda over, under: (over + under) / 2,
    "subtract": lambda over, under: max(under - over, 0.0),
    "subtract_b": lambda over, under: max(over - under, 0.0),
    "difference": lambda over, under: abs(over - under),
    "multiply": lambda over, under: over * under,
    "divide": lambda over, under: over / under if under > 0 else 0.0,
    "divide_inv": lambda over, under: under / over if over > 0 else 0.0,
    "screen": lambda over, under: over + under - over * under,
    "lighten": max,
    "darken": min,
    # Image editors have the two cases the other way round, but owners' effects are made for this.
    "overlay": lambda over, under: (
        2 * over * under if over > 0.5 else 1 - 2 * (1 - over) * (1 - under)
    ),
}


def stacked(frames: Sequence[Frame | None], mixes: Sequence[Mix]) -> Frame:
    """Both are listed from the top down."""
    result = [BLACK]
    for frame, mix in zip(reversed(frames), reversed(mixes), strict=True):
        if frame and mix is MIXES["top"]:
            result = frame
        elif frame:
            count = max(len(frame), len(result))
            pairs = zip(spread(frame, count), spread(result, count), strict=True)
            result = [tuple(map(mix, over, under)) for over, under in pairs]
    return result


def spread(frame: Frame, count: int) -> Frame:
    return frame * count if len(frame) == 1 else frame


def dimmed(colour: Rgbw, level: float) -> Rgbw:
    red, green, blue, white = colour
    return red * level, green * level, blue * level, white * level


def shown(colour: Rgbw) -> Rgbw:
    """Within 0 and 1. The comparisons are in this order so that NaN gives 0."""
    return tuple([1.0 if part > 1 else part if part > 0 else 0.0 for part in colour])


def between(palette: Sequence[Rgbw], index: int, steps: int) -> Rgbw:
    """One of `steps` colours that lead evenly from the palette's first colour to its last."""
    if not palette:
        return BLACK
    whole, share = divmod((len(palette) - 1) / max(steps - 1, 1) * index, 1)
    start, end = (palette[min(int(whole) + ahead, len(palette) - 1)] for ahead in (0, 1))
    if not share:
        return start
    return tuple([a * (1 - share) + b * share for a, b in zip(start, end, strict=True)])


def around(palette: Sequence[Rgbw], index: int, steps: int) -> Rgbw:
    """The same for a cycle, which leads on from the last colour to the first."""
    return between([*palette, palette[0]], index, steps + 1)


def afterglow(spec: Spec, length: float) -> list[float]:
    """The levels of a flash as it dies away, within a second. A `length` of 15 is a second's τ."""
    time_constant = spec.fps / 15 * length
    if time_constant <= 0:
        return [1.0]
    levels = (math.exp(-frame / time_constant) for frame in range(2, int(spec.fps)))
    return [1.0, *(level for level in levels if level > _FAINTEST)]


def picked(pick: Callable[[int, Inputs], int | None], draw: Callable[[int], Frame]) -> Layer:
    """A layer whose picture depends on one number, and is drawn again only when that changes."""
    drawn = lru_cache(maxsize=1)(draw)
    return lambda step, inputs: None if (index := pick(step, inputs)) is None else drawn(index)


def looped(count: int, draw: Callable[[int], Frame], hold: int = 1) -> Layer:
    """`count` pictures in turn, each for `hold` frames. With none, the layer is black."""
    if count <= 0 or hold <= 0:
        return lambda step, inputs: [BLACK]
    return picked(lambda step, _: step // hold % count, draw)
