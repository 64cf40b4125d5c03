import random

import pytest
from hypothesis import given, strategies as st
from sim_bench import EVERYTHING, connect, crc16, frame, stepper, unframe, vlq

from hotbed_sim.firmware.wire import Link, checksum, decode_int, encode_int


def test_checksum_has_the_catalogue_value_of_crc16_mcrf4xx():
    assert checksum(b"123456789") == b"\x6f\x91"


@given(st.binary(max_size=61))
def test_checksum_equals_the_bitwise_definition(data):
    assert int.from_bytes(checksum(data)) == crc16(data)


@given(st.integers(-(2**31), 2**31 - 1) | st.sampled_from([-33, -32, 95, 96, 12287, 12288, -4097]))
def test_integers_take_the_sizes_that_the_protocol_states(value):
    assert encode_int(value) == vlq(value)
    assert decode_int(vlq(value), 0) == (value, len(vlq(value)))


@given(st.lists(st.binary(max_size=59), max_size=20), st.integers(1, 70))
def test_blocks_arrive_whole_however_the_stream_is_cut(payloads, size):
    link, stream = Link(), b"".join(frame(n, payload) for n, payload in enumerate(payloads))
    chunks = [stream[at : at + size] for at in range(0, len(stream), size)]
    assert [payload for chunk in chunks for payload in link.receive(chunk)] == payloads
    assert unframe(link.outgoing) == [((n + 1) % 16, b"") for n in range(len(payloads))]


def test_each_block_out_of_order_is_dropped_with_a_nak():
    link = Link()
    stream = frame(0, b"a") + frame(2, b"c") + frame(0, b"a") + b"\x7e" + frame(1, b"b")
    assert list(link.receive(stream)) == [b"a", b"b"]
    assert [sequence for sequence, _ in unframe(link.outgoing)] == [1, 1, 1, 2]


@given(st.integers(0, 8 * 9 - 1))
def test_a_flipped_bit_earns_one_nak_and_the_retransmission_is_taken(bit):
    link, good = Link(), frame(0, b"abcd")
    damaged = (int.from_bytes(good) ^ 1 << bit).to_bytes(len(good))
    assert list(link.receive(damaged + b"\x7e" * 64 + good)) == [b"abcd"]
    assert unframe(link.outgoing) == [(0, b""), (1, b"")]


def test_configuration_is_remembered_by_its_crc():
    host = connect()
    assert host.ask("get_config")["is_config"] == 0
    config = host.configure().ask("get_config")
    assert (config["is_config"], config["crc"], config["move_count"]) == (1, 0xC0FFEE42, 1024)


@pytest.mark.parametrize(
    ("command", "reason"),
    [
        (("allocate_oids", 3), "oids already allocated"),
        (("finalize_config", 1), "Already finalized"),
        (("config_trsync", 7), "Can't assign oid"),
        (("stepper_get_position", 7), "Invalid oid type"),
        (("endstop_query_state", 0), "Invalid oid type"),
        (("queue_step", 0, 1000, 0, 0), "Invalid count parameter"),
        (("set_digital_out", 5000, 1), "Not an output pin"),
        (("clear_shutdown",), "Shutdown cleared when not shutdown"),
        (("emergency_stop",), "Command request"),
    ],
)
def test_a_command_that_breaks_the_rules_shuts_the_board_down(command, reason):
    host = connect().configure(stepper(0, "PA0", "PA1"))
    answer = host.ask(*command)
    assert (answer["name"], answer["static_string_id"]) == ("shutdown", host.names[reason])


@pytest.mark.parametrize(
    ("payload", "reason"), [(vlq(9999), "Invalid command"), (b"\x01\x80", "Command parser error")]
)
def test_an_unreadable_command_shuts_the_board_down(payload, reason):
    host = connect()
    host.send_raw(payload)
    assert host.shutdown == reason


def test_a_board_that_is_shut_down_refuses_work_until_it_is_cleared():
    host = connect().configure(stepper(0, "PA0", "PA1"))
    host.send("emergency_stop")
    assert host.ask("stepper_get_position", 0)["name"] == "is_shutdown"
    assert host.ask("get_config")["is_shutdown"] == 1
    host.send("clear_shutdown")
    assert host.ask("stepper_get_position", 0)["name"] == "stepper_position"


def test_reset_forgets_the_config_the_sequence_and_the_clock():
    host = connect().configure()
    host.heard()
    host.send("reset")
    host.wait(1)
    assert host.heard() == [{"name": "starting"}]
    host.sequence = 0
    assert host.ask("get_config")["is_config"] == 0
    assert host.ask("get_clock")["clock"] < host.hz
    assert host.report["resets"] == 1


def test_the_clock_wraps_at_32_bits_and_uptime_counts_the_wraps():
    host = connect()
    before = host.ask("get_uptime")
    host.wait(20.001)
    assert len(host.heard("stats")) == 4
    after = host.ask("get_uptime")
    assert (before["high"], after["high"]) == (0, 1)
    assert 2**32 + after["clock"] - before["clock"] == host.ticks(20.001)


def test_a_second_board_has_a_clock_of_its_own():
    host = connect(EVERYTHING, "head")
    host.do("drift", board="head", ppm=100)
    before = host.ask("get_clock")["clock"]
    host.wait(10)
    assert host.ask("get_clock")["clock"] - before == 12_000_000 * 10 + 12_000


@pytest.mark.parametrize("seed", range(10))
def test_no_sequence_of_commands_crashes_or_hangs_the_simulator(seed):
    host, dice = connect(EVERYTHING), random.Random(seed)
    names = sorted(set(host.commands) - {"reset"})
    setup = [name for name in names if name.startswith("config_")]

    def value_for(parameter):
        if parameter.endswith("%*s"):
            return dice.randbytes(dice.randrange(12))
        if "oid=" in parameter:
            return dice.randrange(6)
        if "clock=" in parameter:
            return host.clock_in(0.001)
        return dice.choice([0, 1, 3, dice.randrange(112), 10**5, 2**31, 2**32 - 1])

    host.send("allocate_oids", 6)
    for choices in [setup] * 20 + [["finalize_config"]] + [names] * 1500:
        name = dice.choice(choices)
        host.send(name, *map(value_for, host.commands[name][1]))
        host.wait(0.0005)
        if host.shutdown:
            host.send("clear_shutdown")
        host.board.link.outgoing.clear()
    assert host.ask("debug_ping", b"alive") == {"name": "pong", "data": b"alive"}
