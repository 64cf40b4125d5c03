from array import array
from collections.abc import Iterable

def power_density(signal: array[float], size: int, rate_hz: float) -> array[float]:
    """Welch's estimate, at multiples of `rate_hz / size`, from an array of type "f"."""

def residuals(
    impulses: list[tuple[float, float]], frequencies: Iterable[float], damping: float
) -> list[float]:
    """The share of an oscillator's ringing that a shaper leaves, at each natural frequency."""
