"""Chooses an input shaper: the least ringing for the least rounding of corners."""

import math
from typing import NamedTuple

from hotbed_kernel.planning.settings import Shaper
from hotbed_kernel.planning.shapers import impulses
from hotbed_kernel.resonance.loops import residuals
from hotbed_kernel.resonance.spectrum import Spectrum

# Below these, a shaper rounds corners too much for any useful acceleration.
LOWEST_HZ = {"zv": 21, "mzv": 23, "ei": 29, "2hump_ei": 39, "3hump_ei": 48}
HIGHEST_HZ = 150
STEPS_PER_HZ = 5
DAMPING_RATIOS = (0.075, 0.1, 0.15)  # the true one is unknown, so the worst of these counts
UNSEEN = 0.05  # a fraction of the peak; weaker ringing leaves no mark on a print
VIBRATION_PER_MM = 0.3  # the trade: 0.1 mm of smoothing is as bad as 3 % of vibration
# Smoothing is quoted at this acceleration, as in Klipper, so `max_smoothing` means the same.
QUOTED_ACCEL = 5000.0
TOLERABLE_SMOOTHING_MM = 0.12


class Fit(NamedTuple):
    shaper: Shaper
    vibration: float  # the share of the visible ringing that is left
    smoothing_mm: float
    max_accel: float  # at which the smoothing is just tolerable
    gains: list[float]  # at the spectrum's frequencies

    @property
    def cost(self) -> float:
        return self.vibration + VIBRATION_PER_MM * self.smoothing_mm


def fit_shapers(
    spectrum: Spectrum, corner_velocity: float, max_smoothing_mm: float = math.inf
) -> list[Fit]:
    """The best frequency for each kind of shaper that can keep within the smoothing."""
    powers = spectrum.total
    floor = UNSEEN * max(powers)
    ringing = sum(power - floor for power in powers if power > floor)
    if not ringing:
        raise ValueError("the accelerometer felt nothing")

    def judge(shaper: Shaper) -> Fit:
        pulses = impulses(shaper)
        curves = (residuals(pulses, spectrum.frequencies, ratio) for ratio in DAMPING_RATIOS)
        gains = list(map(max, *curves))
        left = (gain * power for gain, power in zip(gains, powers, strict=True))
        vibration = sum(power - floor for power in left if power > floor) / ringing
        return Fit(shaper, vibration, *_smoothing(pulses, corner_velocity), gains)

    fits = []
    for kind, lowest_hz in LOWEST_HZ.items():
        steps = range(lowest_hz * STEPS_PER_HZ, HIGHEST_HZ * STEPS_PER_HZ + 1)
        tried = (judge(Shaper(kind, step / STEPS_PER_HZ)) for step in steps)
        allowed = (fit for fit in tried if fit.smoothing_mm <= max_smoothing_mm)
        if best := min(allowed, key=lambda fit: fit.cost, default=None):
            fits.append(best)
    if not fits:
        raise ValueError(f"no shaper smooths as little as {max_smoothing_mm:g} mm")
    return fits


def _smoothing(pulses: list[tuple[float, float]], corner_velocity: float) -> tuple[float, float]:
    """By how much the shaped path misses a corner, and the acceleration that is tolerable.

    The miss is the weighted mean of where the unshaped path is at each delay. Around a reversal
    that is a·t²/2 on both sides. At a right angle each axis has v·t + a·t²/2 on one side only.
    """
    later = [(weight * math.sqrt(2), delay) for weight, delay in pulses if delay > 0]
    misses = (  # each is a constant, and a part in proportion to the acceleration
        (0.0, sum(weight * delay**2 / 2 for weight, delay in pulses)),
        (
            sum(weight * delay * corner_velocity for weight, delay in later),
            sum(weight * delay**2 / 2 for weight, delay in later),
        ),
    )
    return (
        max(fixed + slope * QUOTED_ACCEL for fixed, slope in misses),
        max(min((TOLERABLE_SMOOTHING_MM - fixed) / slope for fixed, slope in misses), 0.0),
    )
