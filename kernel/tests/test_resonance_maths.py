"""The spectrum, the shaper's fit and the sweep, against the physics."""

import math
from array import array
from itertools import pairwise

import pytest
from hypothesis import given, settings, strategies as st

from hotbed_kernel.planning.planner import Planner
from hotbed_kernel.planning.settings import Limits, Shaper
from hotbed_kernel.planning.shapers import impulses
from hotbed_kernel.resonance.loops import residuals
from hotbed_kernel.resonance.spectrum import Spectrum, mean_spectrum, spectrum_of
from hotbed_kernel.resonance.sweep import Sweep, strokes
from hotbed_kernel.resonance.tuning import fit_shapers


def tone(hz, amplitude, rate_hz):
    wave = (9806 + amplitude * math.sin(math.tau * hz * n / rate_hz) for n in range(5000))
    return spectrum_of([array("f", wave)] * 3, rate_hz, 5, 200)


def ringing(*peaks_hz):
    frequencies = [n * 1.5625 for n in range(4, 128)]
    powers = [
        sum(1 / ((1 - (hz / peak) ** 2) ** 2 + (0.12 * hz / peak) ** 2) for peak in peaks_hz)
        for hz in frequencies
    ]
    return Spectrum(frequencies, [powers])


@settings(derandomize=True, max_examples=10, deadline=None)
@given(st.floats(15, 180), st.floats(10, 20_000), st.floats(700, 3400))
def test_a_tone_keeps_its_frequency_and_its_power(hz, amplitude, rate_hz):
    spectrum = tone(hz, amplitude, rate_hz)
    width_hz = spectrum.frequencies[1] - spectrum.frequencies[0]
    assert spectrum.peak_hz == pytest.approx(hz, abs=width_hz * 0.51)
    assert sum(spectrum.axes[0]) * width_hz == pytest.approx(amplitude**2 / 2, rel=0.01)


def test_chips_of_different_rates_are_averaged_by_frequency():
    mean = mean_spectrum([tone(60, 100, 3200), tone(60, 100, 1500)])
    assert mean.peak_hz == pytest.approx(60, abs=1)


def test_too_few_samples_are_refused():
    with pytest.raises(ValueError, match="only 100"):
        spectrum_of([array("f", [0] * 100)] * 3, 3200, 5, 200)


@pytest.mark.parametrize("kind", ["zv", "mzv", "zvd"])
def test_a_shaper_cancels_its_own_frequency_and_passes_a_slow_one(kind):
    assert residuals(impulses(Shaper(kind, 50)), [0, 50], 0.1) == pytest.approx([1, 0], abs=1e-9)


def test_two_peaks_get_a_wider_shaper_unless_smoothing_is_limited():
    def best(*arguments):
        return min(fit_shapers(*arguments), key=lambda fit: fit.cost)

    single, double = best(ringing(60), 5), best(ringing(40, 75), 5)
    assert single.shaper.frequency == pytest.approx(60, rel=0.1)
    assert single.smoothing_mm < double.smoothing_mm
    assert max(single.vibration, double.vibration) < 0.03
    assert best(ringing(40, 75), 5, 0.08).smoothing_mm <= 0.08
    with pytest.raises(ValueError, match="felt nothing"):
        best(Spectrum([10, 20], [[0, 0]]), 5)


@settings(derandomize=True, max_examples=10, deadline=None)
@given(st.floats(10, 130), st.floats(45, 150), st.sampled_from([0, 0.7, 1.2]), st.floats(0, 1.5))
def test_the_planner_shakes_at_the_frequencies_of_the_sweep(hz, accel_per_hz, period_s, angle):
    sweep = Sweep(hz, hz + 4, accel_per_hz, 2, 400, period_s)
    planner = Planner(Limits(1, 1), None, history_s=10)
    planner.set_position((150, 150, 0, 0))
    dx, dy, moves = math.cos(angle), math.sin(angle), list(strokes(sweep))
    for offset, speed, accel, _ in moves:
        planner.limits = Limits(speed, accel, 0)
        planner.move((150 + offset * dx, 150 + offset * dy, 0, 0), speed)
    phases = planner.phases(0, planner.flush())
    # The shake outweighs the swing, so each cycle has one start of a backward push.
    pushes = [
        (time, accel * (heading[0] * dx + heading[1] * dy))
        for time, seconds, _, accel, _, heading in phases
        if seconds > 5e-5
    ]
    starts = [time for (_, before), (time, push) in pairwise(pushes) if before > 0 > push]
    for begun, ended in pairwise(starts[:-2]):
        assert 1 / (ended - begun) == pytest.approx(hz + 2 * (begun - phases[0][0]), rel=0.03)
    assert len(starts) == pytest.approx(2 * (hz + 2), abs=3)
    assert all(a.hz <= b.hz for a, b in pairwise(moves))
    assert moves[-1].offset_mm == pytest.approx(0, abs=1e-6)
    reach_mm = 400 * period_s**2 / 32 + accel_per_hz / hz / 16
    assert max(abs(stroke.offset_mm) for stroke in moves) < reach_mm + 1.5
