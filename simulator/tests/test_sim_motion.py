import itertools
import math

import pytest
from hypothesis import assume, given, strategies as st
from pytest import approx
from sim_bench import EVERYTHING, STANDARD, connect, low, moving_host, stepper

from hotbed_sim.firmware.stepper import Run

X, Y, Z, E, ENDSTOP, TRSYNC, X_ENABLE = range(7)
HIT, EXPIRED = 1, 4


@given(st.integers(0, 5000), st.integers(1, 60), st.integers(-200, 200))
def test_the_closed_form_counts_like_stepping_one_by_one(interval, count, add):
    assume(interval + add * (count - 1) >= 0)
    clocks = list(itertools.accumulate(interval + add * n for n in range(count)))
    run = Run(0, interval, count, add, 1)
    for clock in {step + shift for step in clocks for shift in (-1, 0, 1)}:
        assert run.steps_by(clock) == sum(step <= clock for step in clocks)


def test_steps_move_a_corexy_nozzle_also_across_the_clock_wrap():
    host = moving_host()
    host.wait(14.9)
    host.move(X, 1600)
    host.move(Z, -400)
    host.wait(0.09005)
    assert host.ask("stepper_get_position", X)["pos"] == 800
    host.wait(1)
    assert host.report["position"] == approx({"x": 40, "y": 40, "z": 11, "e": 0})


def test_steps_sent_to_a_disabled_motor_are_lost():
    host = moving_host()
    host.move(X, 1000)
    host.send("queue_digital_out", X_ENABLE, host.clock_in(0.04005), 1)
    host.wait(1)
    motor = host.report["motors"]["stepper_x"]
    assert (motor["net_steps"], motor["ignored_steps"], motor["enabled"]) == (300, 700, False)


def test_a_step_in_the_past_is_a_timer_too_close():
    host = moving_host()
    host.move(X, 10, in_s=-0.001)
    assert host.shutdown == "Timer too close"


def test_steps_faster_than_their_pulses_fall_too_far_behind():
    host = moving_host()
    host.move(X, 5000, interval_s=1e-6)
    host.send("queue_step", X, 1000, 1, 0)
    host.wait(1)
    assert host.shutdown == "Stepper too far in past"


def test_the_step_clock_cannot_be_reset_under_way():
    host = moving_host()
    host.move(X, 10)
    host.send("reset_step_clock", X, 0)
    assert host.shutdown == "Can't reset time when stepper active"


def fill_queue(host):
    host.move(X, 1, interval_s=0.001, in_s=0)
    for _ in range(1024):
        host.send("queue_step", X, host.ticks(0.001), 1, 0)


def test_steps_and_outputs_share_a_finite_queue():
    host = moving_host()
    fill_queue(host)
    host.wait(0.0015)
    host.send("queue_digital_out", X_ENABLE, host.clock_in(1), 1)
    assert host.shutdown is None
    host.send("queue_step", X, 1000, 1, 0)
    assert host.shutdown == "Move queue overflow"


def test_a_queue_that_is_full_only_because_the_simulator_lags_does_not_overflow():
    host = moving_host()
    fill_queue(host)
    host.machine.timeline.lag_s = 0.1
    for _ in range(90):
        host.send("queue_step", X, host.ticks(0.001), 1, 0)
    assert host.shutdown is None


def start_homing(host, timeout_s=None):
    host.send("trsync_start", TRSYNC, host.clock_in(0.01), host.ticks(0.1), EXPIRED)
    if timeout_s:
        host.send("trsync_set_timeout", TRSYNC, host.clock_in(timeout_s))
    for motor in (X, Y):
        host.send("stepper_stop_on_trigger", motor, TRSYNC)
        host.move(motor, -10000)
    sample, rest = host.ticks(15e-6), host.ticks(25e-6)
    host.send("endstop_home", ENDSTOP, host.clock_in(0.01), sample, 4, rest, 1, TRSYNC, HIT)


@pytest.mark.parametrize("quantum_s", [0.0007, 0.02, 1.0])
def test_an_endstop_stops_the_motors_at_the_exact_step(quantum_s):
    host = moving_host()
    start_homing(host)
    contact = host.clock_in(0.01 + 30 * 80 * 1e-4)
    for _ in range(math.ceil(0.5 / quantum_s)):
        host.wait(quantum_s)
    states = [(s["can_trigger"], s["trigger_reason"]) for s in host.heard("trsync_state")]
    assert states[:4] == [(1, 0), (1, 0), (1, 0), (0, HIT)]
    assert host.ask("stepper_get_position", X)["pos"] == -2400
    state = host.ask("endstop_query_state", ENDSTOP)
    assert (state["pin_value"], state["next_clock"]) == (1, contact + host.ticks(25e-6))


def test_a_silent_host_ends_the_homing_move_and_later_steps_are_discarded():
    host = moving_host()
    start_homing(host, timeout_s=0.11005)
    host.wait(0.2)
    host.send("queue_step", X, 1000, 50, 0)
    host.wait(0.2)
    assert host.ask("trsync_trigger", TRSYNC, 2)["trigger_reason"] == EXPIRED
    assert host.ask("stepper_get_position", X)["pos"] == -1000


def test_a_shutdown_halts_and_disables_the_motors():
    host = moving_host()
    host.move(X, 5000)
    host.wait(0.11005)
    host.send("emergency_stop")
    host.wait(1)
    motor = host.report["motors"]["stepper_x"]
    assert (motor["abs_steps"], motor["enabled"]) == (1000, False)


def test_a_stall_is_the_longest_time_in_which_no_motor_turns():
    host = moving_host()
    host.wait(5)
    host.do("mark")
    host.move(X, 1000)
    host.move(Y, 1000, in_s=0.05)
    host.move(E, 1000, in_s=0.85)
    host.wait(3)
    assert host.report["stall"] == approx(
        {"longest_s": 0.7, "ended_s": 5.85, "current_s": 2.05}, abs=1e-3
    )


def test_the_gap_while_printing_follows_the_bed():
    host = moving_host()
    host.do("bed", tilt_x=3.5)
    for motor in (X, Y, E):
        host.move(motor, 8000, interval_s=1e-3)
    host.wait(9)
    gap = host.report["gap"]
    assert (gap["printing_max"], gap["printing_min"]) == approx((9.7, 8.7), abs=0.02)


@pytest.mark.parametrize(
    ("kinematics", "motor", "shift"),
    [
        ("cartesian", "stepper_x", (2, 0, 0)),
        ("corexy", "stepper_y", (1, -1, 0)),
        ("corexz", "stepper_z", (1, 0, -1)),
        ("hybrid_corexy", "stepper_y", (2, 2, 0)),
        ("hybrid_corexz", "stepper_z", (2, 0, 2)),
    ],
)
def test_one_motor_moves_the_nozzle_as_its_belts_run(kinematics, motor, shift):
    host = connect(f"{STANDARD}\n[printer]\nkinematics: {kinematics}")
    host.do("slip", name=motor, mm=2)
    x, y, z, _ = host.report["position"].values()
    assert (x - 30, y - 30, z - 10) == approx(shift)


def test_a_delta_nozzle_stays_an_arm_away_from_each_carriage():
    towers = "".join(
        f"[stepper_{letter}]\nstep_pin: PA{n}\nrotation_distance: 40\n"
        for n, letter in enumerate("abc")
    )
    host = connect(
        f"[mcu]\n[printer]\nkinematics: delta\ndelta_radius: 120\n{towers}"
        "[stepper_a]\narm_length: 200\nposition_endstop: 300"
    )
    slips = {"a": -40, "b": 10, "c": -5}
    for letter, mm in slips.items():
        host.do("slip", name=f"stepper_{letter}", mm=mm)
    nozzle = list(host.report["position"].values())
    for mm, angle in zip(slips.values(), map(math.radians, (210, 330, 90)), strict=True):
        carriage = 120 * math.cos(angle), 120 * math.sin(angle), 300 + 160 - 30 + mm
        assert math.dist(nozzle, carriage) == approx(200)
        assert nozzle[2] < carriage[2]


def test_independent_z_motors_tilt_the_gantry_about_their_pivots():
    host = connect(EVERYTHING)
    host.do("slip", name="stepper_z1", mm=2.2)
    # The nozzle is at Y30, and that motor holds the gantry at Y220 against two at Y0.
    assert host.report["gap"]["now"] == approx(10.3)


def test_a_probe_triggers_at_its_offset_above_a_warped_bed():
    probe = "[probe]\npin: ^!PG0\nx_offset: 145\ny_offset: 145\nz_offset: 2"
    host = connect(f"{STANDARD}\n{probe}").configure(
        stepper(0, "PA8", "PA9"), low("PA10"), ("config_endstop", 1, "PG0", 1)
    )
    host.do("bed", warp=0.5)
    levels = []
    for steps in (7.5 * 400 - 1, 1):
        host.move(0, int(steps))
        host.wait(1)
        levels.append(host.ask("endstop_query_state", 1)["pin_value"])
    assert levels == [1, 0]


def test_a_bltouch_feels_the_bed_only_with_its_pin_down():
    host = connect(EVERYTHING, "head").configure(
        ("config_digital_out", 0, "gpio2", 0, 0, 0),
        ("set_digital_out_pwm_cycle", 0, 240_000),
        ("config_endstop", 1, "gpio1", 1),
    )

    def level_after(pulse_us):
        host.send("queue_digital_out", 0, host.clock_in(0.01), 12 * pulse_us)
        host.wait(0.1)
        return host.ask("endstop_query_state", 1)["pin_value"]

    assert [level_after(us) for us in (1475, 1165, 650)] == [0, 1, 0]
    host.do("bed", tilt_x=20)
    assert [level_after(us) for us in (650, 1475)] == [1, 0]
