"""Whether two colours are the same. People write names, and Spoolman keeps RGB values."""

import colorsys
import re

SAME_RGB = 24  # the largest difference in a channel, of 255, that passes as one colour

_RGB = re.compile(r"#?([0-9a-f]{6})(?:[0-9a-f]{2})?")
# Where each range of hues ends, in degrees.
_HUES = (
    (14, "red"),
    (42, "orange"),
    (68, "yellow"),
    (172, "green"),
    (255, "blue"),
    (305, "purple"),
    (342, "pink"),
    (360, "red"),
)


def same_colour(one: str, other: str) -> bool:
    """An RGB value is the same as the name of its basic colour, and as a value close to it."""
    one, other = (" ".join(c.casefold().replace("gray", "grey").split()) for c in (one, other))
    first, second = _channels(one), _channels(other)
    if first and second:
        return all(abs(a - b) <= SAME_RGB for a, b in zip(first, second, strict=True))
    return (_name(first) if first else one) == (_name(second) if second else other)


def _channels(colour: str) -> bytes:
    return bytes.fromhex(found[1]) if (found := _RGB.fullmatch(colour)) else b""


def _name(rgb: bytes) -> str:
    turn, saturation, value = colorsys.rgb_to_hsv(*(channel / 255 for channel in rgb))
    if value < 0.2:
        return "black"
    if saturation < 0.15:
        return "white" if value > 0.88 else "grey"
    hue = next(name for end, name in _HUES if turn * 360 < end)
    if hue == "orange" and value < 0.7:
        return "brown"
    return "pink" if hue == "red" and saturation < 0.45 and value > 0.8 else hue
