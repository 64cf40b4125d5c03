"""Connecting to boards, losing them and restarting them."""

import asyncio
import ctypes
import os
import shlex
import socket
import sys
import tty

import pytest
from board_bench import open_workbench

from hotbed_motion import clock
from hotbed_motion.board import transport
from hotbed_motion.board.buses import SpiDevice
from hotbed_motion.board.chip import Sampling
from hotbed_motion.board.errors import (
    BoardError,
    BoardShutDownError,
    BoardUnreachableError,
    ConfigMismatchError,
)
from hotbed_motion.board.session import BoardSession
from hotbed_sim.control import ask


@pytest.fixture
async def bench(tmp_path):
    async with open_workbench(tmp_path) as bench:
        yield bench


@pytest.fixture
async def real_time(tmp_path):
    async with open_workbench(tmp_path, lockstep=False) as bench:
        yield bench


@pytest.fixture
def quick_retries(monkeypatch):
    """The lockstep clock waits in real time for each answer that is lost."""
    monkeypatch.setattr(clock, "PATIENCE_S", 0.005)


async def connected(bench, endstop="^PA7", **options):
    host = bench.host(**options)
    host.switch = host.endstop(endstop)
    await host.boards.connect()
    return host


async def resets(bench, board="mcu"):
    return (await bench.sim())["boards"][board]["resets"]


async def test_a_board_is_reset_only_when_its_configuration_differs(bench):
    for endstop, expected in [("^PA7", 0), ("^PA7", 0), ("^PA11", 1)]:
        host = await connected(bench, endstop)
        assert await host.switch.query() is False
        await host.boards.close()
        assert await resets(bench) == expected


async def test_a_board_left_shut_down_is_reported_and_stays_so_until_a_restart(bench):
    first = await connected(bench)
    first.boards.emergency_stop("a test")
    await first.boards.close()
    assert first.faults == []

    second = bench.host()
    with pytest.raises(BoardShutDownError, match="found shut down: Command request"):
        await second.boards.connect()
    await second.boards.close()

    await bench.host().boards.restart_firmware()
    await connected(bench)


async def test_boards_connect_and_restart_through_heavy_noise(bench, quick_retries):
    await bench.sim("noise", drop=0.005, corrupt=0.005)
    host = await connected(bench)
    await host.boards.restart_firmware()
    assert await resets(bench) > 0


async def test_every_unknown_pin_is_named_with_its_place(bench):
    host = bench.host()
    for text, where in [("pa7", "a.cfg:1"), ("gpio99", "b.cfg:2")]:
        pin = host.pins.input(text, where)
        pin.chip.endstop(pin)
    with pytest.raises(ConfigMismatchError) as error:
        await host.boards.connect()
    assert [each.where for each in error.value.problems] == ["a.cfg:1", "b.cfg:2"]
    assert 'did you mean "PA7"' in str(error.value)


async def test_an_absent_port_is_unreachable(bench):
    with pytest.raises(BoardUnreachableError, match="does not exist"):
        await bench.host(serial=str(bench.folder / "absent")).boards.connect()


async def test_a_file_that_is_no_port_is_left_untouched(bench):
    file = bench.folder / "notes.txt"
    file.write_text("mine")
    with pytest.raises(BoardError, match=r"notes\.txt: it is not a serial port"):
        await bench.host(serial=str(file)).boards.connect()
    assert file.read_text() == "mine"


async def test_a_port_has_one_host(bench):
    first = await connected(bench)
    with pytest.raises(BoardUnreachableError, match="another program"):
        await bench.host().boards.connect(patience=0)
    assert await first.switch.query() is False


async def test_a_port_with_no_klipper_on_it_is_given_up(bench, quick_retries):
    ours, theirs = os.openpty()
    try:
        with pytest.raises(BoardUnreachableError, match="Is Klipper's firmware on"):
            await bench.host(serial=os.ttyname(theirs)).boards.connect(patience=0)
    finally:
        os.close(ours)
        os.close(theirs)


async def test_a_wrong_crystal_is_an_error(bench):
    await bench.sim("drift", ppm=66_000)
    with pytest.raises(BoardError, match=r"runs at least \d\.\d% too fast"):
        await connected(bench)


@pytest.mark.parametrize("commands_before", [0, 5, 10])
async def test_a_reset_is_noticed_even_when_its_announcement_is_lost(bench, commands_before):
    host = await connected(bench)
    for _ in range(commands_before):
        await host.switch.query()
    dispatch = host.mcu.live._dispatch
    host.mcu.live._dispatch = lambda name, values: name == "starting" or dispatch(name, values)

    await bench.sim("reset")

    fault = await host.fault()
    assert (fault.lost, "restarted" in fault.reason) == (True, True)


async def test_a_shutdown_is_noticed_even_when_its_report_is_lost(bench):
    host = await connected(bench)
    dispatch = host.mcu.live._dispatch
    host.mcu.live._dispatch = lambda name, values: name == "shutdown" or dispatch(name, values)
    host.mcu.channel().send("emergency_stop")
    assert "Command request" in (await host.fault()).reason


async def test_losing_one_board_shuts_the_other_down_and_fails_who_waits(bench, quick_retries):
    host = await connected(bench, head=True)
    waiting = asyncio.create_task(host.switch.query(host.boards.now() + 1e6))

    await bench.sim("noise", drop=1, board="head")

    with pytest.raises(BoardUnreachableError, match='"head": it does not answer'):
        await waiting
    assert await bench.shutdown() == "Command request"
    await host.boards.close()
    assert [(fault.board, fault.lost) for fault in host.faults] == [("head", True)]


async def test_a_handler_that_raises_shuts_the_board_down(bench):
    host = bench.host()
    pin = host.pins.plain("PC0", "here")
    pin.chip.analog_in(pin, Sampling(), lambda time, fraction: 1 / 0)
    await host.boards.connect()
    assert "ZeroDivisionError" in (await host.fault()).reason
    assert await bench.shutdown() == "Command request"


async def test_status_and_metrics_show_the_firmware_and_the_links_trouble(bench):
    await bench.sim("noise", corrupt=0.01)
    host = await connected(bench)
    await bench.clock.sleep(11)
    status = host.mcu.status()
    assert status["last_stats"]["freq"] == pytest.approx(
        status["mcu_constants"]["CLOCK_FREQ"], 1e-3
    )
    assert status["last_stats"]["bytes_invalid"] > 0
    assert host.boards.metrics()["mcu_bytes_retransmit_total"] > 0


async def test_an_unplugged_board_is_lost_and_can_be_met_again(real_time):
    host = await connected(real_time)
    await real_time.sim("unplug")
    assert "its port has gone" in (await host.fault()).reason
    await real_time.sim("replug")
    assert await (await connected(real_time)).switch.query() is False


async def test_the_link_works_on_while_python_holds_the_gil(real_time):
    host = real_time.host()
    chip = SpiDevice(host.mcu, "here", None, host.pins.plain("PE0", "here"), mode=0, speed=10**6)
    await host.boards.connect()
    chip.send(b"\x2a", earliest=host.boards.now() + 0.2)
    watcher = (
        "import sys, time; from hotbed_sim.control import ask\n"
        "for _ in range(3000):\n"
        "    if ask(sys.argv[1], 'report')['boards']['mcu']['bus_writes']: sys.exit(0)\n"
        "    time.sleep(0.02)\n"
        "sys.exit(1)"
    )
    command = shlex.join([sys.executable, "-c", watcher, str(real_time.folder)])
    assert ctypes.PyDLL(None).system(command.encode()) == 0  # a PyDLL keeps the GIL


@pytest.mark.parametrize("uuid", ["0e0d81e4210c", "0123456789ab"])
async def test_a_board_is_reached_in_can_frames_if_its_uuid_is_right(real_time, monkeypatch, uuid):
    """A socket pair stands in for the bus, and a task for the board's CAN controller."""
    ours, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    port = os.open(real_time.folder / "mcu", os.O_RDWR | os.O_NOCTTY)
    tty.setraw(port)
    assignments = []

    def to_board():
        if frame := ours.recv(16):
            identifier, size, data = transport.CAN_FRAME.unpack(frame)
            if identifier == 0x3F0:
                assignments.append(data[:size])
            elif identifier == 256 + 2 * assignments[0][-1]:
                os.write(port, data[:size])

    def to_host():
        data, node = os.read(port, 8), assignments[0][-1] if assignments else 0
        ours.send(transport.CAN_FRAME.pack(0x123, 3, b"not"))
        ours.send(transport.CAN_FRAME.pack(256 + 2 * node + 1, len(data), data))

    monkeypatch.setattr(transport, "_can_socket", lambda interface, only_id: theirs)
    loop = asyncio.get_running_loop()
    loop.add_reader(ours, to_board)
    loop.add_reader(port, to_host)
    try:
        if uuid == "0e0d81e4210c":  # the simulated board's
            host = await connected(real_time, serial=None, canbus_uuid=uuid)
            assert await host.switch.query() is False
        else:
            host = real_time.host(serial=None, canbus_uuid=uuid)
            with pytest.raises(BoardError, match="0e0d81e4210c answers in place of"):
                await host.boards.connect(patience=0)
    finally:
        loop.remove_reader(ours)
        loop.remove_reader(port)
        os.close(port)
        ours.close()
    assert assignments[0] == bytes.fromhex(f"01{uuid}04")  # Klipper's first id is 4


@pytest.mark.parametrize(
    ("method", "dtr_pulses", "last_rts"), [("arduino", 1, True), ("cheetah", 2, False)]
)
async def test_a_restart_by_wire_pulses_dtr(bench, monkeypatch, method, dtr_pulses, last_rts):
    """A pseudo-terminal has no such lines, so they are recorded in its place."""
    dtr, rts = [], []
    monkeypatch.setattr(transport.serial.Serial, "_update_dtr_state", lambda p: dtr.append(p.dtr))
    monkeypatch.setattr(transport.serial.Serial, "_update_rts_state", lambda p: rts.append(p.rts))
    await bench.host(restart_method=method).boards.restart_firmware()
    assert "".join(map("01".__getitem__, dtr)).count("10") == dtr_pulses
    assert rts[-1] is last_rts
    assert await resets(bench) == 0


async def test_a_restart_by_usb_power_runs_uhubctl_or_says_that_it_is_missing(bench, monkeypatch):
    monkeypatch.setenv("PATH", str(bench.folder))
    with pytest.raises(BoardError, match="needs the program uhubctl"):
        await bench.host(restart_method="rpi_usb").boards.restart_firmware()

    stand_in = bench.folder / "uhubctl"
    stand_in.write_text(f'#!/bin/sh\necho "$@" > {bench.folder}/arguments\n')
    stand_in.chmod(0o755)
    await bench.host(restart_method="rpi_usb").boards.restart_firmware()
    assert "-a cycle" in (bench.folder / "arguments").read_text()


async def test_a_response_that_overtakes_the_time_is_no_sign_of_a_wrong_clock(bench, monkeypatch):
    """On a busy machine, a board's answer may be read before the simulator's word of the time."""
    readline = asyncio.StreamReader.readline

    async def late(reader):
        line = await readline(reader)
        await asyncio.sleep(0.005)
        return line

    monkeypatch.setattr(asyncio.StreamReader, "readline", late)
    monkeypatch.setattr(clock, "SETTLE_TURNS", 0)  # so that commands go out after the grant
    host = await connected(bench)
    await bench.clock.sleep(2)
    assert host.faults == []


async def test_lockstep_time_stands_still_while_the_host_does(bench):
    await connected(bench)
    # These calls block the event loop, so no more time is granted.
    times = [ask(bench.folder, "report")["time"] for _ in range(200)]
    assert times[-1] - times[0] <= clock.QUANTUM_S + 1e-6


async def test_a_reset_is_never_in_the_block_that_a_restarted_board_expects(
    bench, quick_retries, monkeypatch
):
    sequences, post = [], BoardSession.post

    def next_sequence(session):
        return session.call(session.link.statistics)["send_seq"] % 16

    def note_reset(session, command, *arguments):
        if session.dictionary.has("reset") and command == session.board.encode("reset"):
            sequences.append(next_sequence(session))
        post(session, command, *arguments)

    monkeypatch.setattr(BoardSession, "post", note_reset)
    for sequence in range(16):
        host = await connected(bench)
        while next_sequence(host.mcu.live) != sequence:
            await host.mcu.live.query("get_config", "config")
        await host.boards.restart_firmware()
    assert len(sequences) == await resets(bench) == 16
    assert 0 not in sequences
