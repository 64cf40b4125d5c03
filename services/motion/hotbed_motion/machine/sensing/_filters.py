"""Designs the second-order sections that a board runs on a sensor's samples.

Each is an analog prototype, mapped by the bilinear transform with its corner pre-warped.
"""

import math
from typing import NamedTuple


class _Biquad(NamedTuple):
    """y = (b0 + b1/z + b2/z²) / (1 + a1/z + a2/z²) · x"""

    b0: float
    b1: float
    b2: float
    a1: float
    a2: float


DIFFERENCE = _Biquad(1.0, -1.0, 0.0, 0.0, 0.0)


def _butterworth(order: int, corner_hz: float, rate_hz: float, *, high: bool) -> list[_Biquad]:
    k = math.tan(math.pi * corner_hz / rate_hz)
    sign = -1 if high else 1
    sections = []
    if order % 2:
        gain = (1 if high else k) / (1 + k)
        sections.append(_Biquad(gain, sign * gain, 0.0, (k - 1) / (k + 1), 0.0))
    # The most damped pair of poles comes first, so that no section overshoots by much.
    for pair in reversed(range(order // 2)):
        damping = 2 * math.sin(math.pi * (2 * pair + 1) / (2 * order))
        a0 = 1 + damping * k + k * k
        gain = (1 if high else k * k) / a0
        a1, a2 = 2 * (k * k - 1) / a0, (1 - damping * k + k * k) / a0
        sections.append(_Biquad(gain, 2 * sign * gain, gain, a1, a2))
    return sections


def _notch(centre_hz: float, quality: float, rate_hz: float) -> _Biquad:
    """It is `centre_hz / quality` wide at half power, which must be below half the rate."""
    angle = math.tau * centre_hz / rate_hz
    gain = 1 / (1 + math.tan(angle / quality / 2))
    middle = -2 * gain * math.cos(angle)
    return _Biquad(gain, middle, gain, middle, 2 * gain - 1)
