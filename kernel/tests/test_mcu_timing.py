"""Estimating a board's clock, and steering a follower's."""

import random

import pytest
from hypothesis import given, strategies as st

from hotbed_kernel.mcu.timing import ClockEstimator, ClockMap, Sample, widen

NOMINAL = 72e6
START = 5e6  # the host has been up for two months


def estimate(error, seed=0, count=60, stall_every=7):
    """Samples once a second, 0.5 to 0.7 ms each way, with a stall of up to 0.3 s now and then."""
    chance, truth = random.Random(seed), ClockMap(START - 1234.5, NOMINAL * (1 + error))
    estimator = None
    for second in range(count):
        out, back = (chance.uniform(0.0005, 0.0007) for _ in range(2))
        back += chance.uniform(0, 0.3) * (second % stall_every == stall_every - 1)
        sent = START + second
        sample = Sample(sent, sent + out + back, truth.clock_at(sent + out))
        if estimator:
            estimator.add(sample)
        else:
            estimator = ClockEstimator(NOMINAL, sample)
    return estimator, truth


@given(st.floats(-0.009, 0.009), st.integers(0, 100))
def test_a_drifting_clock_is_predicted_within_100_us_despite_stalls(error, seed):
    estimator, truth = estimate(error, seed)
    later = START + 62
    assert estimator.map.time_at(truth.clock_at(later)) == pytest.approx(later, abs=100e-6)
    assert abs(estimator.proven_error()) <= abs(error)


@pytest.mark.parametrize("error", [-0.33, -0.012, 0.012, 0.5])
def test_a_wrong_crystal_is_proven(error):
    assert estimate(error, count=6)[0].proven_error() == pytest.approx(error, abs=0.002)


def test_a_millisecond_between_two_close_samples_proves_nothing():
    estimator = ClockEstimator(NOMINAL, Sample(0.0, 0.0002, round(0.001 * NOMINAL)))
    estimator.add(Sample(0.03, 0.0302, round(0.03 * NOMINAL)))
    assert estimator.proven_error() == 0


def test_one_sample_gives_the_nominal_rate():
    assert estimate(0.005, count=1)[0].map.frequency == NOMINAL


@given(st.integers(0, 1 << 50), st.integers(-(1 << 31), (1 << 31) - 1))
def test_a_32_bit_clock_is_widened_to_the_nearest(near, distance):
    assert widen((near + distance) % (1 << 32), near) == near + distance


@pytest.mark.parametrize("gap", [-0.05, -0.001, 0.001, 0.05])
def test_a_follower_closes_its_gap_without_a_jump(gap):
    target, follower = ClockMap(3.0, NOMINAL * 1.0002), ClockMap(3.0 + gap, NOMINAL)
    for second in range(10, 70):
        steered = follower.steered(target, second)
        assert abs(steered.clock_at(second) - follower.clock_at(second)) <= 1
        assert steered.frequency == pytest.approx(NOMINAL, rel=0.006)
        follower = steered
    assert follower.time_at(target.clock_at(70)) == pytest.approx(70, abs=1e-6)
