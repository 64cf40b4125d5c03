"""The calculations behind eddy and load-cell probes, on seeded inputs with known answers."""

import cmath
import math
import random
from contextlib import suppress

import pytest

from hotbed_motion.machine._eddy.drift import _Drift, _fit_parabola
from hotbed_motion.machine._eddy.table import _Table
from hotbed_motion.machine._eddy.tap import _fit_tap
from hotbed_motion.machine.sensing._filters import _butterworth, _notch


def gain(sections, hz, rate_hz):
    delay = cmath.exp(-1j * math.tau * hz / rate_hz)
    return math.prod(
        abs((b0 + b1 * delay + b2 * delay**2) / (1 + a1 * delay + a2 * delay**2))
        for b0, b1, b2, a1, a2 in sections
    )


def test_filters_have_the_response_that_defines_them():
    rng = random.Random(1)
    for _ in range(200):
        rate, order, high = rng.uniform(80, 2000), rng.randint(1, 4), rng.random() < 0.5
        corner, hz = (rate * rng.uniform(0.001, 0.45) for _ in range(2))
        ratio = math.tan(math.pi * hz / rate) / math.tan(math.pi * corner / rate)
        expected = (1 + ratio ** (-2 * order if high else 2 * order)) ** -0.5
        sections = _butterworth(order, corner, rate, high=high)
        assert gain(sections, hz, rate) == pytest.approx(expected, rel=1e-6)
        notch = [_notch(corner, rng.uniform(1, 6), rate)]
        assert [gain(notch, at, rate) for at in (0, corner)] == pytest.approx([1, 0], abs=1e-6)


def test_a_table_reads_back_as_written_and_converts_both_ways():
    rng = random.Random(2)
    for _ in range(50):
        heights = sorted(n / 100 for n in rng.sample(range(500), rng.randint(3, 40)))
        pairs = [(z, round(3e6 + 1e5 * math.exp(-z / 2), 3)) for z in heights]
        table = _Table.parse(_Table(rng.sample(pairs, len(pairs))).text())
        assert table.pairs == pairs
        z = rng.uniform(heights[0], heights[-1])
        assert table.distance(table.hz(z)) == pytest.approx(z)
        assert [table.distance(hz) for hz in (2e6, 4e6)] == [math.inf, -math.inf]


def test_any_text_is_a_table_or_a_value_error():
    rng = random.Random(3)
    for _ in range(2000):
        text = "".join(rng.choices(["1", "2", "0.5", ":", ":", ",", "-", "e9", "\n", "inf"], k=11))
        with suppress(ValueError):
            table = _Table.parse(text)
            assert not math.isnan(table.distance(1.5)) and table.hz(1e40) is None


def test_a_taps_contact_is_found_in_noise():
    rng = random.Random(4)
    for _ in range(15):
        lowest, pressed, slope = rng.uniform(-2, 2), rng.uniform(0.04, 0.24), rng.uniform(2e4, 5e4)
        lifts = [n * 0.01 - pressed for n in range(64)]
        trace = [
            (
                lowest + pressed + d,
                3.2e6 + rng.gauss(0, 10) - slope * (d - d * d / 5 if d > 0 else d / 5),
            )
            for d in lifts
        ]
        tap = _fit_tap(trace)
        assert tap.z == pytest.approx(lowest + pressed, abs=0.002)
        assert tap.flaw(threshold=0.5 * slope) is None and tap.flaw(threshold=slope)
    in_free_air = [(n * 0.01, 3.2e6 - 400 * n + rng.gauss(0, 10)) for n in range(64)]
    assert _fit_tap(in_free_air).flaw(threshold=4000)


def test_drift_is_fitted_and_undone():
    def hz(z, celsius):
        return (3.1e6 + 1e5 * math.exp(-z / 2)) * (1 - 3e-5 * celsius + 5e-8 * celsius**2)

    heights = [0.05 + 0.5 * n for n in range(9)]
    drift = _Drift([_fit_parabola([(c, hz(z, c)) for c in range(30, 70, 5)]) for z in heights])
    rng = random.Random(5)
    for _ in range(100):
        z, here, there = rng.uniform(0.05, 4), rng.uniform(20, 90), rng.uniform(20, 90)
        assert drift.carried(hz(z, here), here, there) == pytest.approx(hz(z, there), abs=0.1)
