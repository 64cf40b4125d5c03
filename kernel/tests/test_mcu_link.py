"""The link's promises, on a model board in virtual time."""

import itertools
import random
import struct

import pytest
from hypothesis import given, settings, strategies as st
from mcu_model_board import WINDOW_BYTES, Bench, ModelBoard, block, contents

from hotbed_kernel.mcu.dictionary import decode_integer, encode_integer
from hotbed_kernel.mcu.events import Kind, unpack_events
from hotbed_kernel.mcu.link import Link
from hotbed_kernel.mcu.relay import Relay

MHZ = 1_000_000


def timed_bench(slots=1000, kept=0, frequency=MHZ):
    bench = Bench().identify()
    bench.link.set_clock(0.0, frequency)
    bench.link.set_slots(slots, kept)
    return bench


def step(seconds, command=b"s"):
    return struct.pack("<QBB22s", round(seconds * MHZ), len(command), 1, command)


def arrivals(bench, command):
    return [time for time, content in bench.board.ran for _ in range(content.count(command))]


def events(link):
    return list(unpack_events(link.take_events()))


def flood(bench, count=1500):
    commands = [random.Random(number).randbytes(8) for number in range(count)]
    for command in commands:
        bench.link.send(1, command)
    bench.run()
    assert bench.received() == b"".join(commands)
    return 8 * count / bench.now


@settings(max_examples=60)
@given(
    commands=st.lists(st.binary(min_size=1, max_size=59), max_size=40),
    noise=st.sampled_from([0, 0.003, 0.01, 0.03]),
    latency=st.sampled_from([0.0002, 0.004, 0.05]),
    seed=st.integers(0, 1000),
)
def test_every_command_runs_once_and_in_order(commands, noise, latency, seed):
    bench = Bench(noise, seed, latency).identify()
    for ticket, command in enumerate(commands, 1):
        bench.link.send(1, command, 0, 0, False, ticket)
    bench.run()
    assert bench.received() == b"".join(commands)
    tickets = [event.ticket for event in bench.events if event.kind == Kind.ARRIVED]
    assert tickets == list(range(1, len(commands) + 1))
    assert Kind.RESTARTED not in bench.kinds()


@pytest.mark.parametrize(("noise", "share_of_wire"), [(0, 0.85), (0.003, 0.45), (0.01, 0.15)])
def test_noise_costs_bandwidth_but_never_stalls_the_link(noise, share_of_wire):
    bench = Bench(noise).identify()
    assert flood(bench) > share_of_wire * 25_000
    times = [time for time, _ in bench.board.ran]
    assert max(later - earlier for earlier, later in itertools.pairwise(times)) < 0.15


@pytest.mark.parametrize("latency", [0.0002, 0.005, 0.04])
def test_nothing_is_resent_on_a_clean_wire(latency):
    bench = Bench(latency=latency).identify()
    flood(bench, 300)
    assert bench.link.statistics()["bytes_retransmit"] == 0


def test_a_board_that_stalls_does_not_start_a_storm_of_resends():
    bench = Bench().identify()
    flood(bench, 100)
    for _ in range(1000):
        bench.link.send(1, bytes(8))
    bench.latency = 0.2
    bench.run(bench.now + 0.001)
    bench.latency = 0.001
    bench.run()
    assert bench.link.statistics()["bytes_retransmit"] < 2500


@pytest.mark.parametrize(("window", "size", "blocks"), [(WINDOW_BYTES, 59, 3), (10_000, 59, 12)])
def test_no_more_is_in_flight_than_the_board_can_hold(window, size, blocks):
    link = Link()
    link.set_identified(window, 0.0)
    for _ in range(50):
        link.send(1, bytes(size))
    assert len(contents(link.transmit(0.0))) == blocks


@pytest.mark.parametrize("sequence", range(16))
def test_a_board_is_met_at_whatever_sequence_number_it_was_left(sequence):
    bench = Bench(sequence=sequence)
    for command in (b"perhaps lost", b"heard"):
        bench.link.send(1, command, 0, 0, False, 1)
        bench.run()
    assert bench.received().endswith(b"heard")
    assert bench.kinds() == [Kind.ARRIVED] * 2


def test_a_board_that_forgets_its_sequence_number_has_restarted():
    bench = Bench().identify()
    flood(bench, 30)
    bench.board = ModelBoard()
    bench.link.send(1, b"for the old board")
    bench.run()
    assert bench.kinds() == [Kind.RESTARTED]
    assert bench.received() == b""


def test_one_stray_block_is_not_a_restart():
    bench = Bench().identify()
    bench.link.receive(block(9), 0.0)
    flood(bench, 10)
    assert bench.kinds() == []


def test_a_silent_board_is_reported_once_after_3_s():
    bench = Bench().identify()
    flood(bench, 10)
    bench.noise, start = 1, bench.now
    bench.link.send(1, b"x")
    bench.run(start + 20)
    assert bench.kinds() == [Kind.SILENT]
    assert 3 < bench.events[0].received - start < 3.3


def test_a_stall_of_the_host_is_not_the_boards_silence():
    link = Link()
    link.set_identified(WINDOW_BYTES, 0.0)
    link.send(1, b"x")
    link.transmit(0.0)
    link.transmit(60.0)
    assert events(link) == []


@given(st.binary(max_size=200), st.integers(1, 20))
def test_a_response_is_found_behind_any_garbage_at_once(garbage, chunk):
    link, stream = Link(), garbage + b"\x7e" + block(0, b"response")
    for start in range(0, len(stream), chunk):
        link.receive(stream[start : start + chunk], 1.0)
    assert [event.content for event in events(link)] == [b"response"]


@pytest.mark.parametrize(("resent", "sent"), [(False, 5.0), (True, -1.0)])
def test_a_response_is_timed_unless_its_command_was_resent(resent, sent):
    link = Link()
    link.send(1, b"get_clock", 0, 0, False, 7)
    link.transmit(5.0)
    if resent:
        assert contents(link.transmit(6.0)) == [b"get_clock"]
    link.receive(block(1, b"clock"), 6.5)
    arrived, response = events(link)
    assert (arrived.kind, arrived.ticket) == (Kind.ARRIVED, 7)
    assert (response.sent, response.received, response.content) == (sent, 6.5, b"clock")


def test_channels_keep_their_order_and_the_first_deadline_goes_first():
    bench = timed_bench()
    for channel, command, deadline in [
        (1, b"c", 900),
        (1, b"d", 100),
        (2, b"b", 500),
        (3, b"a", 0),
    ]:
        bench.link.send(channel, command, 0, deadline)
    bench.run()
    assert bench.received() == b"abcd"


def test_a_command_waits_for_its_earliest_clock_and_holds_up_only_its_own_channel():
    bench = timed_bench()
    bench.link.send(1, b"b", 2 * MHZ)
    bench.link.send(1, b"c")
    bench.link.send(2, b"a")
    bench.run()
    assert bench.received() == b"abc"
    assert 2 < arrivals(bench, b"b")[0] < 2.01


def test_a_clock_is_not_sent_so_early_that_it_would_look_past():
    frequency = 1000 * MHZ
    bench = timed_bench(frequency=frequency)
    bench.link.send(1, b"x", 0, 10 * frequency)
    bench.run()
    assert 10 - (1 << 31) / frequency < arrivals(bench, b"x")[0] < 9


def test_steps_never_overflow_the_move_queue_and_are_never_late():
    bench, times = timed_bench(slots=20), [0.1 + number / 500 for number in range(1000)]
    bench.link.send_steps(b"".join(map(step, times)))
    bench.run()
    arrived = arrivals(bench, b"s")
    assert all(came < due for came, due in zip(arrived, times, strict=True))
    assert all(came > freed for came, freed in zip(arrived[20:], times, strict=False))


def test_steps_that_are_not_urgent_share_their_blocks():
    bench = timed_bench(slots=500)
    bench.link.send_steps(b"".join(step(1 + number / 500) for number in range(2000)))
    bench.run()
    assert len(bench.board.ran) < 2000 / 5


def test_an_output_finds_a_slot_in_a_queue_full_of_steps():
    bench = timed_bench(slots=10, kept=1)
    bench.link.send_steps(step(2.0) * 20)
    bench.run(0.1)
    for command in (b"p", b"q"):
        bench.link.send(1, command, 0, MHZ // 2, True)
    bench.run(0.2)
    assert bench.received() == b"s" * 9 + b"p"


def test_dropped_steps_are_not_sent_and_free_their_slots():
    bench = timed_bench(slots=5)
    bench.link.send_steps(step(2.0) * 20)
    bench.run(0.1)
    bench.link.drop_steps()
    bench.link.send_steps(step(0.4, b"n") * 5)
    bench.run()
    assert bench.received() == b"sssssnnnnn"
    assert bench.now < 0.2


def test_an_emergency_stop_replaces_all_that_the_board_has_not_got():
    bench = timed_bench()
    bench.noise = 1
    bench.link.send_steps(step(1.0, b"s" * 20) * 100)
    bench.link.send(2, b"heat")
    bench.run(0.01)
    bench.noise = 0
    bench.link.preempt(b"!")
    bench.run()
    assert set(bench.received()) == set(b"!")


@pytest.mark.parametrize(("channel", "size"), [(0, 1), (-1, 1), (1 << 20, 1), (1, 0), (1, 60)])
def test_what_cannot_be_sent_is_refused(channel, size):
    with pytest.raises(ValueError, match="can't send"):
        Link().send(channel, bytes(size))


class Homing:
    """Two boards that start at host time 100. The second's clock wraps 10 ms later."""

    def __init__(self):
        self.relay, self.links = Relay(0.025), [Link(), Link()]
        self.clocks = [(0.0, MHZ), (100.01 - (1 << 32) / (2 * MHZ), 2 * MHZ)]
        for link, clock in zip(self.links, self.clocks, strict=True):
            link.set_clock(*clock)
            self.relay.add(link, 1, 100.0, b"R\x05", b"T\x05", b"fire")

    def clock32(self, board, time):
        offset, frequency = self.clocks[board]
        return round((time - offset) * frequency) % (1 << 32)

    def report(self, board, time, can_trigger=1, oid=5, clock=None):
        """Returns what each board is sent as a result."""
        clock = self.clock32(board, time) if clock is None else clock
        content = b"R" + bytes([oid, can_trigger, 0]) + encode_integer(clock)
        self.links[board].receive(block(0, content), time + 0.001)
        self.relay.observe(self.links[board])
        self.links[board].take_events()
        return [b"".join(contents(link.transmit(time + 0.001))) for link in self.links]


@pytest.mark.parametrize(("speaker", "listener"), [(0, 1), (1, 0)])
def test_a_report_puts_off_the_other_boards_timeout_only(speaker, listener):
    homing = Homing()
    sent = homing.report(speaker, 100.012)
    assert sent[speaker] == b""
    assert sent[listener].startswith(b"T\x05")
    expiry = decode_integer(sent[listener], 2)[0] % (1 << 32)
    assert expiry == pytest.approx(homing.clock32(listener, 100.037), abs=3)


def test_a_trigger_is_passed_on_once():
    homing = Homing()
    assert homing.report(0, 100.01, can_trigger=0) == [b"", b"fire"]
    assert homing.report(0, 100.011, can_trigger=0) == [b"", b""]


def test_reports_of_other_moves_are_passed_over():
    assert Homing().report(0, 100.01, can_trigger=0, oid=6) == [b"", b""]
    assert Homing().report(0, 100.01, can_trigger=0, clock=0) == [b"", b""]
