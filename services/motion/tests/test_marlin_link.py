"""The line protocol and the replies, with no I/O and no waiting."""

import itertools

import pytest
from hypothesis import given, settings, strategies as st

from hotbed_motion.drivers.marlin import replies
from hotbed_motion.drivers.marlin._doubt import PLAUSIBLE_STEP_C, believable
from hotbed_motion.drivers.marlin._sharing import Sharing
from hotbed_motion.drivers.marlin.link import LinkError, MarlinLink, frame
from hotbed_motion.drivers.marlin.text import sendable
from hotbed_sim.marlin.firmware import Firmware
from hotbed_sim.marlin.options import Options


def opened(window=None, lines=0):
    link = MarlinLink(window)
    assert link.outgoing(0) == b"\nN0 M110 N0*125\n"
    link.receive(b"start\nok\n", 0)
    for number in range(1, lines + 1):
        link.send(b"G1 X%d0" % number)
    return link


def test_a_line_has_its_number_and_checksum():
    assert frame(3, b"T0") == b"N3 T0*57\n"  # the RepRap wiki's example
    assert opened(lines=2).outgoing(1) == b"N1 G1 X10*80\n"


def test_requests_drawn_by_the_lines_in_flight_get_one_answer():
    link = opened(4, lines=4)
    assert link.outgoing(1).count(b"\n") == 4
    for _ in range(4):
        assert link.receive(b"Error:checksum mismatch, Last Line: 0\nResend: 1\nok\n", 1) == []
        assert link.outgoing(1) == b""
    assert link.outgoing(link.deadline) == b"N1 G1 X10*80\n"
    assert link.done == 0


def test_advanced_ok_opens_the_window_but_leaves_a_slot_for_a_stop():
    link = opened(lines=9)
    link.outgoing(1)
    link.receive(b"ok N1 P15 B3\n", 1)
    assert link.outgoing(1).count(b"\n") == 3
    link.receive(b"ok N4 P15 B3\n", 1)
    assert link.done == 4


@pytest.mark.parametrize(("command", "is_a_fault"), [(b"G1 X1", True), (b"M600", False)])
def test_silence_is_a_fault_unless_the_firmware_waits_for_a_person(command, is_a_fault):
    link = opened()
    link.send(command)
    now = 1
    try:
        while now < 24 * 3600:
            link.outgoing(now)
            now = link.deadline
    except LinkError as error:
        assert "said nothing" in str(error)
    assert (now < 120) == is_a_fault


def test_a_board_that_has_reset_in_silence_is_not_sent_the_print_again():
    link = opened(lines=50)
    for _ in range(40):
        link.outgoing(1)
        link.receive(b"ok\n", 1)
    with pytest.raises(LinkError, match="asks for line 1"):
        for _ in range(5):
            assert b"N1 " not in link.outgoing(link.deadline if link.deadline < 1e9 else 1)
            link.receive(b"Resend: 1\nok\n", 2)


def test_a_link_that_has_shown_an_error_keeps_one_line_in_flight():
    link = opened(lines=20)
    link.outgoing(1)
    link.receive(b"ok N1 P15 B3\n", 1)
    link.outgoing(1)
    link.receive(b"Error:checksum mismatch, Last Line: 1\nResend: 2\nok\n", 1)
    for number in range(2, 20):
        assert link.outgoing(1.1) == frame(number, b"G1 X%d0" % number)
        link.receive(b"ok N%d P15 B3\n" % number, 1.1)


def test_only_lines_whose_order_hardly_matters_are_in_flight_together():
    batches = [
        [b"G1 X1 E1", b"G1 F900", b"M204 S500", b"G0Y2"],
        [b"G92 E0"],
        [b"G1 X2 E1", b"G1 Y3 E2"],
        *([line] for line in (b"G1 E-4 F2100", b"G1 Z5", b"G10", b"G2 X5 I3", b"T1", b"G28 X")),
        *([line] for line in (b"G91", b"G1 X1", b"G1 X1", b"G90")),
        [b"G1 X1", b"G1 X2"],
    ]
    link, number = opened(8), 0
    link.may_share = Sharing()
    for line in itertools.chain(*batches):
        link.send(line)
    for batch in batches:
        assert link.outgoing(1) == b"".join(frame(n, c) for n, c in enumerate(batch, number + 1))
        number += len(batch)
        link.receive(b"ok N%d P15 B3\n" % number, 1)


@pytest.mark.parametrize(("quoted", "has_run"), [(b"O1 G1 X10", 0), (b"10", 0), (b"G1 X10", 1)])
def test_the_ok_of_a_misread_line_is_not_taken_for_that_of_ours(quoted, has_run):
    link = opened(lines=1)
    link.outgoing(1)
    link.receive(b'echo:Unknown command: "%b"\nok\n' % quoted, 1)
    assert link.done == has_run


def test_the_ok_of_a_line_sent_ahead_is_not_taken_for_that_of_the_next():
    link = opened(lines=2)
    link.outgoing(1)
    link.send_ahead(b"M108")
    for _ in range(2):
        link.receive(b"ok\n", 1)
        link.outgoing(1)
    assert link.done == 1


def test_firmware_that_dropped_its_plan_gets_those_lines_again():
    link = opened(lines=50)
    for _ in range(40):
        link.outgoing(1)
        link.receive(b"ok\n", 1)
    link.receive(b"Resend: 20\nok\n", 1)
    for number in range(20, 45):
        assert link.outgoing(1.1) == frame(number, b"G1 X%d0" % number)
        link.receive(b"ok\n", 1.1)


@given(st.floats(20, 300), st.floats(-999, 999))
def test_one_wrong_temperature_moves_what_we_believe_by_little(true, wrong):
    believed = believable(true, true, wrong)
    assert abs(believed - true) <= PLAUSIBLE_STEP_C
    assert believable(believed, wrong, true) == pytest.approx(true, abs=PLAUSIBLE_STEP_C)


@settings(max_examples=60)
@given(
    st.builds(
        Options,
        advanced_ok=st.booleans(),
        ok_after_resend=st.booleans(),
        resend_after_error=st.booleans(),
        ignores_repeats=st.booleans(),
        wait=st.booleans(),
        busy=st.booleans(),
        baud=st.sampled_from([0, 115200]),
        corrupt=st.sampled_from([0, 0.01, 0.1]),
        lose_ok=st.sampled_from([0, 0.01, 0.1]),
        seed=st.integers(0, 10**6),
    ),
    st.sampled_from([None, 1, 4]),
    st.sampled_from([60, 60000]),
    st.sampled_from([0.001, 0.05]),
)
def test_every_line_runs_once_and_in_order_whatever_the_noise(options, window, feed, delay_s):
    board, link = Firmware(options), MarlinLink(window)
    link.may_share = Sharing()
    lines = [f"G1 {'X' if number % 7 else 'Z'}{number} F{feed}" for number in range(100)]
    for line in (*lines, "M400"):
        link.send(line.encode())
    now, returning = 0.0, []
    while not link.is_idle:
        assert now < 2000
        for piece in link.outgoing(now).splitlines(keepends=True):
            board.receive(piece)
            board.run(now, now)
        wakes = board.run(now, now)
        if board.output:
            returning.append((now + delay_s, bytes(board.output)))
            board.output.clear()
        now = max(now, min(*wakes, link.deadline, *(due for due, _ in returning)))
        while returning and returning[0][0] <= now:
            link.receive(returning.pop(0)[1], now)
    board.run(now + 100, now)
    assert [line for line in board.log if line.startswith("G1")] == lines
    if not (options.corrupt or options.lose_ok):
        assert board.counts["overruns"] == board.counts["refused"] == 0


FRAGMENTS = [
    b"ok",
    b" N",
    b" P1 B",
    b"Resend:",
    b"rs ",
    b"T:",
    b"\n",
    b"1",
    b"99999999999",
    b"\xff",
]


@given(st.lists(st.sampled_from(FRAGMENTS) | st.binary(max_size=5)).map(b"".join), st.integers(0))
def test_any_bytes_are_read_alike_however_they_are_split(data, cut):
    def read(*pieces):
        link = opened(3, lines=5)
        link.outgoing(1)
        try:
            lines = [line for piece in pieces for line in link.receive(piece, 1)]
        except LinkError as error:
            return str(error)
        for line in lines:
            replies.temperatures(line), replies.position(line), replies.card_file(line)
        return lines, link.done, link.outgoing(2)

    cut %= len(data) + 1
    assert read(data) == read(data[:cut], data[cut:])


@given(st.text("M10N *;\\()\r\n\0µ漢") | st.just("long " * 40))
def test_a_message_stays_one_line_that_the_firmware_can_check(text):
    line = sendable("M117", text)
    assert line.isascii() and line.isprintable() and not set(line) & set("*;\\")
    assert len(frame(10**9, line.encode())) <= 97


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("T:21.5 /200.0 B:20.0 /60.0 @:127 B@:0", {"T0": (21.5, 200, 1), "B": (20, 60, 0)}),
        (
            "T:30.0 /0.0 B:20.0 /0.0 T0:30.0 /0.0 @:0 B@:0 P:22.1 A:30.2",
            {"T0": (30, 0, 0), "B": (20, 0, 0)},
        ),
        (
            "T:50 /0 T0:40 /0 T1:50 /0 @:0 @0:0 @1:127",
            {"T0": (40, 0, 0), "T1": (50, 0, 1)},
        ),
        ("T:21.30/ 0.00 B:21.30/ 60.00", {"T0": (21.3, 0, None), "B": (21.3, 60, None)}),
        ("T:180.2 E:0 W:?", {"T0": (180.2, None, None)}),
        (
            "TT::27.9427.94  //0.000.00  BB::28.0028.00  //60.0060.00",
            {"T0": (27.94, 0, None), "B": (28, 60, None)},
        ),
        ("==T:25.00 /0.00 ==B:24.00 /0.00", {"T0": (25, 0, None), "B": (24, 0, None)}),
        ("X:1.00 Y:2.00 Z:3.00 E:0.00 Count A:1 B:2", {}),
    ],
)
def test_each_form_of_temperature_report_is_read(line, expected):
    assert replies.temperatures(line) == expected
