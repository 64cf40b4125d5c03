from pytest import approx
from sim_bench import moving_host

from hotbed_sim.pacing import RealTime


def turn(pace, wall, overslept_s=0.0):
    slept_s = pace.plan_sleep(wall) + overslept_s
    pace.advance(wall + slept_s)
    return wall + slept_s


def test_a_stall_of_the_simulator_is_not_blamed_on_the_host():
    host = moving_host()
    timeline = host.machine.timeline
    pace = RealTime(timeline, speed=1, wall=100)
    start = host.ask("get_clock")["clock"]
    wall = turn(pace, 100, overslept_s=2)

    # The host sent these early in the stall, in good time.
    host.send("reset_step_clock", 0, start + host.ticks(0.1))
    host.send("queue_step", 0, 1000, 80, 0)
    assert host.ask("get_clock")["clock"] == approx(start + host.ticks(wall - 100), abs=1)

    while timeline.lag_s:
        wall = turn(pace, wall)
    assert timeline.now == approx(wall - 100)
    assert (host.shutdown, host.report["motors"]["stepper_x"]["abs_steps"]) == (None, 80)


def test_a_clock_request_that_waited_for_a_core_is_lost_but_not_for_ever():
    host = moving_host()
    host.machine.timeline.input_delay_s = 0.02
    for _ in range(3):
        host.send("get_clock")
    assert len(host.heard("clock")) == 1


def test_a_simulator_that_gets_a_core_only_now_and_then_still_catches_up():
    timeline = moving_host().machine.timeline
    pace = RealTime(timeline, speed=1, wall=0)
    wall = turn(pace, 0, overslept_s=1)
    for _ in range(100):
        wall = turn(pace, wall, overslept_s=0.02)
    assert timeline.lag_s < 0.025
