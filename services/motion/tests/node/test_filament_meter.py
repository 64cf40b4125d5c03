"""A node counts filament by itself, and the real farm service books it whenever it is there."""

import threading
from contextlib import contextmanager

import pytest

import hotbed_farm.service
from harness.waiting import until
from hotbed_motion.disk import replacing
from hotbed_motion.node import _farm_methods, _filament_meter
from hotbed_proto._links import MACRO_CALL
from hotbed_proto._spools import READ_METER, SPOOL, MeterInterval
from hotbed_proto.contract import Empty
from hotbed_proto.farm import OfPrinter
from hotbed_proto.printer import GCODE_STORE, OBJECTS_SUBSCRIBE, ConsoleQuery, Subscribe


@pytest.fixture
def feed(bus):
    async def feed(driver, *positions):
        for e in positions:
            driver.set("toolhead", position=[0.0, 0.0, 0.0, e])
            await bus.call(OBJECTS_SUBSCRIBE.of("one"), Subscribe())  # it reads the status anew

    return feed


def choose(driver, spool):
    assert driver.host.call_remote_method("spoolman_set_active_spool", {"spool_id": spool})


async def test_only_filament_that_is_new_counts(driver, feed, bus):
    await feed(driver, 10, 4, 10, 12)  # a retraction
    driver.set("toolhead", extruder="extruder1")
    await feed(driver, 500, 503)  # the other extruder's own position
    driver.enter("startup")
    await feed(driver, 0)
    driver.enter("ready")
    await feed(driver, 0, 5)
    (reading,) = (await bus.call(READ_METER.of("one"), MeterInterval(5))).runs
    assert reading.mm == 12 + 3 + 5


async def test_a_slow_save_does_not_undo_the_last_one(start_node, feed, bus, monkeypatch):
    is_saving, has_saved, overtaken = threading.Event(), threading.Event(), threading.Event()

    @contextmanager
    def slow_at_first(file):
        is_first = not is_saving.is_set()
        with replacing(file) as new:
            yield new
            if is_first:
                is_saving.set()
                overtaken.wait(0.3)
        (has_saved if is_first else overtaken).set()

    monkeypatch.setattr(_filament_meter, "replacing", slow_at_first)
    first = await start_node()
    await feed(first, 0, 30)
    choose(first, 1)
    await until(is_saving.is_set)
    await feed(first, 40)
    await first.service.stop()
    await until(has_saved.is_set)

    await start_node()
    assert (await bus.call(READ_METER.of("one"), MeterInterval(5))).runs[0].mm == 40


async def test_use_without_the_farm_outlasts_the_node(start_node, start_service, feed, bus):
    first = await start_node()
    choose(first, 1)
    await feed(first, 30)
    first.set("toolhead", position=[0.0, 0.0, 0.0, 32])  # the macro comes before the next look
    choose(first, "2")
    await feed(first, 40)
    await first.service.stop()
    second = await start_node()
    await feed(second, 7)
    await second.service.stop()

    spoolman = {"server": "127.0.0.1:1"}
    await start_service(hotbed_farm.service.run, "farm", printers={"one": {}}, spoolman=spoolman)
    await start_node()

    async def booked():
        return (await bus.call(SPOOL, OfPrinter("one"))).unreported_mm

    assert await until(booked) == {1: 32, 2: 8 + 7}


async def test_a_notice_waits_for_the_farm_and_a_message_does_not(
    driver, connect, printer, monkeypatch
):
    async def console():
        lines = (await printer.call(GCODE_STORE, ConsoleQuery())).gcode_store
        return [line.message for line in lines]

    async def take(call, _caller):
        calls.append(call.params)
        return Empty()

    calls = []
    monkeypatch.setattr(_farm_methods, "RETRY_S", 0.01)
    monkeypatch.setitem(_farm_methods.PATIENCE_S, "publish_mqtt_topic", 0.05)
    driver.host.call_remote_method("notify", {"name": "phone"})
    driver.host.call_remote_method("publish_mqtt_topic", {"topic": "off"})
    assert (await until(console))[0].startswith("// publish_mqtt_topic failed")
    await (await connect("farm")).serve(MACRO_CALL, take)
    assert await until(lambda: calls) == [{"name": "phone"}]
