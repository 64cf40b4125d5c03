"""The mirror under lost, late and repeated updates, and the spotting of M112."""

import asyncio
import copy
from contextlib import suppress

import pytest
from hypothesis import given, strategies as st

from harness.waiting import until
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Unavailable
from hotbed_proto.kit import printer_client
from hotbed_proto.kit.printer_client import Printers
from hotbed_proto.kit.printer_mirror import Connected, Disconnected, Mirror, StatusChanged
from hotbed_proto.printer import (
    GCODE_SCRIPT,
    OBJECTS_SUBSCRIBE,
    RunScript,
    Snapshot,
    StatusUpdate,
    after_stop,
)

CHANGES = st.dictionaries(
    st.sampled_from(["extruder", "fan"]),
    st.dictionaries(st.sampled_from("abc"), st.integers(0, 3), min_size=1),
)
FATES = st.sampled_from(["arrives", "arrives", "lost", "twice", "reboot", "snapshot"])


@given(st.lists(st.tuples(CHANGES, FATES), max_size=30))
def test_a_mirror_and_its_watchers_only_ever_hold_a_state_that_the_printer_had(steps):
    mirror, watched = Mirror(), {}
    boot, status, history, snapshot = "0", {}, [], None

    def follow(events):
        for event in events:
            if isinstance(event, StatusChanged):
                for name, fields in event.delta.items():
                    watched.setdefault(name, {}).update(fields)
            else:
                watched.clear()
                watched.update(copy.deepcopy(mirror.status) if event == Connected() else {})
        assert watched == mirror.status
        assert not mirror.boot or (mirror.boot, mirror.status) in history

    for sequence, (changes, fate) in enumerate([*steps, ({}, "arrives")]):
        if fate == "reboot":
            boot, status = str(sequence + 1), {}
        for name, fields in changes.items():
            status.setdefault(name, {}).update(fields)
        history.append((boot, copy.deepcopy(status)))
        for _ in range({"lost": 0, "twice": 2}.get(fate, 1)):
            follow(mirror.receive(StatusUpdate(boot, sequence, 0.0, changes)))
        if snapshot:  # it was taken an update ago
            follow(mirror.load(snapshot))
        snapshot = fate == "snapshot" and Snapshot(0.0, copy.deepcopy(status), boot, sequence)
    if mirror.needs_snapshot or not mirror.boot:
        follow(mirror.load(Snapshot(0.0, copy.deepcopy(status), boot, sequence)))
    assert mirror.boot != boot or mirror.status == status


async def test_a_printer_that_falls_silent_is_disconnected(connect, monkeypatch):
    assert printer_client.SILENCE_S < 3
    monkeypatch.setattr(printer_client, "SILENCE_S", 0.2)

    async def snapshot(_request, _call):
        return Snapshot(100.0, {"webhooks": {"state": "ready"}}, "boot", 1)

    await (await connect("motion-one")).serve(OBJECTS_SUBSCRIBE.of("one"), snapshot)
    async with Printers(await connect("gateway")) as printers:
        printer, events = printers["one"], []
        printer.watch(events.append)
        with suppress(Unavailable):  # on a slow machine it may lapse before this returns
            await printer.connect()
        await until(lambda: events == [Connected(), Disconnected()])
        assert (printer.state, printer.status) == ("disconnected", {})


async def test_commands_keep_their_order_while_the_mirror_fills(connect):
    node, ran, sending = await connect("motion-one"), [], []

    async def snapshot(_request, _call):
        return Snapshot(100.0, {}, "boot", 1)

    async def run(request, _call):
        ran.append(int(request.script))
        return Empty()

    async def send(number):
        if number % 3 == 0:
            await printer.connect()  # as a dialect does that reads the status first
        await printer.call(GCODE_SCRIPT, RunScript(str(number)))

    def send_one_on_each_turn_of_the_loop(count):
        sending.append(asyncio.create_task(send(len(sending))))
        if count > 1:
            asyncio.get_running_loop().call_soon(send_one_on_each_turn_of_the_loop, count - 1)

    await node.serve(OBJECTS_SUBSCRIBE.of("one"), snapshot)
    await node.serve(GCODE_SCRIPT.of("one"), run)
    async with Printers(await connect("gateway")) as printers:
        printer = printers["one"]
        unwatch = printer.watch(lambda _connected: send_one_on_each_turn_of_the_loop(10))
        sending += [asyncio.create_task(send(number)) for number in range(5)]
        await until(lambda: len(sending) == 15)
        unwatch()
        await asyncio.gather(*sending)
    assert ran == list(range(15))


@pytest.mark.parametrize(
    ("script", "rest"),
    [
        ("M112", ""),
        ("m112\r\n", ""),
        ("\ufeffM112", ""),
        ("G28\r\tN12 M112*33 ; stop", ""),
        ("M112;now\nM999", "M999"),
        ("M112\nG28\nM112\nG1 X1\n", "G1 X1"),
        ("M117 M112", None),
        ("; M112", None),
        ("M1120", None),
        ("M112_TEST", None),
        ("RESPOND MSG=112", None),
    ],
)
def test_m112_counts_only_as_the_command_of_a_line(script, rest):
    assert after_stop(script) == rest
