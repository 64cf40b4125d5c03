import pytest

from hotbed_motion.machine.heat.relay import Relay
from hotbed_motion.machine.heat.runaway import RunawayCheck
from hotbed_motion.machine.heat.thermistor import KNOWN, Curve


def first_failure(temperature_at, target_at=lambda t: 200):
    check = RunawayCheck(max_error=120, check_gain_time=20, hysteresis=5, heating_gain=2)
    times = range(1, 2000)
    return next(
        (t for t in times if not check.is_healthy(t, 1, temperature_at(t), target_at(t))), None
    )


def test_a_slow_but_steady_climb_is_healthy():
    assert first_failure(lambda t: min(25 + 0.15 * t, 200)) is None


def test_a_heater_that_never_gains_fails_after_the_gain_time():
    assert first_failure(lambda t: 25) == 21


def test_a_fall_from_the_target_fails_at_the_error_limit():
    # 15 degrees beyond the hysteresis, so 120 degree-seconds take 8 s.
    assert first_failure(lambda t: 200 if t <= 100 else 180) == 108


def test_changing_the_target_again_and_again_hides_no_fault():
    assert first_failure(lambda t: 25, lambda t: 200 + t % 2) == 21


def test_calibration_times_a_first_climb_that_stalls_too_close_for_the_runaway_check():
    relay = Relay(target=200, max_power=1, aim=lambda target: None)
    for time, temperature in [(0, 25), (3000, 190), (3100, 197), (5000, 198)]:
        relay.power(time, temperature, 200)
    assert relay.seconds_since_switch == 1900


def test_a_curve_passes_through_its_points():
    points = (20, 126800), (150, 1360), (300, 80.65)
    curve = Curve.through(*points)
    assert [curve.celsius(ohms) for _, ohms in points] == pytest.approx([20, 150, 300])


@pytest.mark.parametrize("name", KNOWN)
def test_a_short_reads_hot_and_an_open_circuit_cold(name):
    assert KNOWN[name].celsius(0) > 600
    assert KNOWN[name].celsius(1e9) < -40
