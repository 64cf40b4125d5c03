"""The node's summary, and callers that subscribe to a printer only while they use it."""

import asyncio
import random
import time

import pytest

from harness.waiting import until
from hotbed_motion.node.doors._summary import Summariser
from hotbed_motion.node.status import Refresh
from hotbed_proto import printer as contract
from hotbed_proto._summary import summary_of
from hotbed_proto.kit import _watched, printer_client
from hotbed_proto.kit._watched import WatchedPrinters
from hotbed_proto.kit.printer_mirror import Mirror
from hotbed_proto.printer import GCODE_SCRIPT, RunScript, changed_fields


def heard(bus):
    return {each.subject for each in bus.connection.subscriptions if "events" in each.subject}


@pytest.mark.parametrize("seed", range(5))
def test_states_are_sent_at_once_and_figures_within_four_seconds(seed):
    chance, summariser, mirror = random.Random(seed), Summariser("boot"), Mirror()
    objects, sent, used = {}, [], []
    mirror.load(summariser.snapshot(0))
    for beat in range(1000):
        now = {
            "print_stats": {"state": "printing", "filament_used": 1.0 + beat},
            "heater_generic box": {"temperature": 60 + chance.random() / 2, "target": 60},
            "motion_report": {"live_velocity": chance.random()},
        }
        if chance.random() < 0.02:
            now["print_stats"]["state"] = "paused"
            now["filament_switch_sensor a"] = {"filament_detected": False, "enabled": True}
        changes = {name: changed_fields(objects.get(name, {}), now[name]) for name in now}
        refresh, objects = Refresh(beat / 4, changes, list(objects.keys() - now.keys())), now
        if update := summariser.update(refresh, objects, []):
            sent.append(update)
            mirror.receive(update)
        assert mirror.status.keys() == now.keys() - {"motion_report"}
        assert mirror.status["print_stats"]["state"] == now["print_stats"]["state"]
        assert mirror.status == summariser.snapshot(0).status
        assert beat / 4 - sent[-1].eventtime < 1
        used.append(
            now["print_stats"]["filament_used"] - mirror.status["print_stats"]["filament_used"]
        )
    assert 12 <= max(used) < 20  # beats of 0.25 s
    assert len(sent) < 320


def test_the_summary_has_no_more_of_the_config_than_the_queue_reads():
    settings = {"printer": {"max_accel": 1}, "extruder": {"nozzle_diameter": 0.4}}
    whole = {"settings": settings | {"gcode_macro a": {"gcode": "G28"}}, "config": {}}
    assert summary_of("configfile", whole) == {"settings": settings}


async def test_a_printer_is_subscribed_to_only_while_it_is_in_use(driver, bus, monkeypatch):
    monkeypatch.setattr(_watched, "LINGER_S", 0.1)
    async with WatchedPrinters(bus) as printers:
        printer = printers["one"]
        assert not heard(bus)
        for script in ("G28", "G90"):
            await printer._attend()
            assert printer.state == "ready"
            assert heard(bus) == {"events.printer.one.status", "events.printer.one.console"}
            await until(lambda: not heard(bus))
            await printer.call(GCODE_SCRIPT, RunScript(script))
            await until(lambda: not heard(bus))
    assert driver.ran == ["G28", "G90"]


async def test_a_summary_shows_a_shutdown_and_a_node_that_leaves(start_node, bus):
    async with WatchedPrinters(bus, summarised=True, consoles=False) as printers:
        (printer := printers["one"]).watch(lambda _: None)
        await printer._attend()
        assert printer.state == "disconnected"
        driver = await start_node()
        await until(lambda: printer.state == "ready")
        await until(lambda: heard(bus) == {"events.printer.one.summary"})
        await printer.emergency_stop()
        await until(lambda: printer.state == "shutdown")
        await driver.service.stop()
        await until(lambda: printer.state == "disconnected")


async def test_a_node_without_a_summary_is_followed_in_full(bus, connect, monkeypatch):
    monkeypatch.setattr(printer_client, "SILENCE_S", 0.5)
    status, sequence = {"webhooks": {"state": "ready"}}, 0

    async def snapshot(_request, _call):
        return contract.Snapshot(time.monotonic(), status, "boot", sequence)

    async def beat():
        nonlocal sequence
        while True:
            sequence += 1
            update = contract.StatusUpdate("boot", sequence, time.monotonic(), status)
            await old.publish(contract.STATUS.of("one"), update)
            await asyncio.sleep(0.05)

    async with WatchedPrinters(bus, summarised=True) as printers:
        (printer := printers["one"]).watch(lambda _: None)
        await printer._attend()
        old = await connect("motion-one")
        await old.serve(contract.OBJECTS_SUBSCRIBE.of("one"), snapshot)
        beating = asyncio.create_task(beat())
        await until(lambda: printer.state == "ready")
        status["webhooks"] = {"state": "shutdown"}
        await until(lambda: printer.state == "shutdown")
        beating.cancel()
        await until(lambda: printer.state == "disconnected")
