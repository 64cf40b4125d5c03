"""How the power of an acceleration is spread over frequency."""

from array import array
from bisect import bisect
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from hotbed_kernel.resonance.loops import power_density

WINDOW_S = 0.5  # at least; it is rounded up to a power of two of samples


class Spectrum(NamedTuple):
    frequencies: list[float]
    axes: list[list[float]]  # X, Y and Z, in (mm/s²)² per Hz

    @property
    def total(self) -> list[float]:
        return [sum(powers) for powers in zip(*self.axes, strict=True)]

    @property
    def peak_hz(self) -> float:
        return max(zip(self.total, self.frequencies, strict=True))[1]

    def per_hertz(self) -> "Spectrum":
        """Divided by frequency, since the test shakes harder as it goes up."""
        return self._replace(
            axes=[
                [p / f for p, f in zip(axis, self.frequencies, strict=True)] for axis in self.axes
            ]
        )


def spectrum_of(
    axes: Sequence["array[float]"], rate_hz: float, low_hz: float, high_hz: float
) -> Spectrum:
    size = 1 << int(rate_hz * WINDOW_S).bit_length()
    if len(axes[0]) < size:
        raise ValueError(f"a spectrum takes {size} samples, and there are only {len(axes[0])}")
    bins = [n for n in range(size // 2 + 1) if low_hz <= n * rate_hz / size <= high_hz]
    if len(bins) < 2:
        raise ValueError(f"{rate_hz:.0f} samples a second show nothing above {low_hz:g} Hz")
    powers = (power_density(axis, size, rate_hz) for axis in axes)
    return Spectrum([n * rate_hz / size for n in bins], [[p[n] for n in bins] for p in powers])


def mean_spectrum(spectra: Sequence[Spectrum]) -> Spectrum:
    """The mean at the widest spectrum's frequencies, since chips' sample rates differ a little."""
    grid = max((each.frequencies for each in spectra), key=lambda frequencies: frequencies[-1])
    return Spectrum(
        grid,
        [
            [fmean(_power_at(each, axis, hz) for each in spectra) for hz in grid]
            for axis in range(3)
        ],
    )


def _power_at(spectrum: Spectrum, axis: int, hz: float) -> float:
    frequencies, powers = spectrum.frequencies, spectrum.axes[axis]
    above = min(max(bisect(frequencies, hz), 1), len(frequencies) - 1)
    share = (hz - frequencies[above - 1]) / (frequencies[above] - frequencies[above - 1])
    return powers[above - 1] + (powers[above] - powers[above - 1]) * min(max(share, 0), 1)
