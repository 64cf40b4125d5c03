"""Every millimetre reaches its spool in Spoolman once, whatever is lost or repeated on the way."""

import random
from collections import Counter
from contextlib import closing

import pytest

from harness.links import WebServer, toml
from harness.waiting import until
from hotbed_farm._links import spoolman
from hotbed_farm._links.settings import SpoolmanSettings, read_links
from hotbed_farm.service import run
from hotbed_proto._links import LINKS, READ_SPOOLMAN, SpoolmanRequest
from hotbed_proto._spools import (
    READ_METER,
    RECORD_METER,
    SET_SPOOL,
    SPOOL,
    ActiveSpool,
    MeterReading,
    MeterReadings,
    SpoolChange,
)
from hotbed_proto.errors import Forbidden, Invalid
from hotbed_proto.farm import OfPrinter
from hotbed_proto.kit.settings import Settings

VORON = OfPrinter("voron")
NOWHERE = {"server": "127.0.0.1:1"}


class FaultySpoolman(WebServer):
    """Each of `faults` spoils one report: whether it counts, and the status of its answer."""

    def __init__(self):
        self.used, self.faults, self.spools = Counter(), [], {1, 2}
        super().__init__()

    def answer(self, verb, path, body):
        if path == "/api/v1/health":
            return 200, {"status": "healthy"}
        if path.startswith("/api/v1/spool?"):
            return 200, []
        if (spool := int(path.split("/")[4])) not in self.spools:
            return 404, {"message": f"No spool with ID {spool} found."}
        counts, status = self.faults.pop(0) if verb == "PUT" and self.faults else (True, 200)
        if verb == "PUT" and counts:
            self.used[spool] += body["use_length"]
        return status, {"id": spool, "used_length": self.used[spool]}


@pytest.fixture
def server():
    with closing(FaultySpoolman()) as server:
        yield server


@pytest.fixture
def start(start_service):
    return lambda **tables: start_service(run, "farm", printers={"voron": {}}, **tables)


@pytest.fixture
async def bus(connect):
    return await connect("gateway")


@pytest.fixture
async def node(connect):
    return await connect("motion-voron")


@pytest.fixture
def hurried(monkeypatch):
    real = spoolman.Spoolman.__init__

    def begin(self, bus, db, settings, *others):
        real(self, bus, db, SpoolmanSettings(server=settings.server, sync_rate=0.01), *others)

    monkeypatch.setattr(spoolman.Spoolman, "__init__", begin)
    monkeypatch.setattr(spoolman, "SETTLE_S", 0.0)


def reading(mm, *changes, run="a"):
    numbered = [SpoolChange(number, *change) for number, change in enumerate(changes, 1)]
    return MeterReadings([MeterReading(run, mm, numbered)])


async def is_settled(bus):
    return not (await bus.call(SPOOL, VORON)).unreported_mm


async def test_readings_that_come_late_or_twice_are_booked_once(start, bus, node):
    await start(spoolman=NOWHERE)
    chance, truth, spool = random.Random(1), Counter(), None
    for run_id in "abc":
        mm, changes, sent = 0, [], []
        for _ in range(15):
            mm += (fed := chance.randint(1, 99))
            truth[spool] += fed
            if chance.random() < 0.4:
                changes.append((mm, spool := chance.choice([1, 2, 3, None])))
            sent.append(reading(mm, *changes, run=run_id))
            await node.call(RECORD_METER, chance.choice(sent))
        await node.call(RECORD_METER, sent[-1])
    del truth[None]
    state = await bus.call(SPOOL, VORON)
    assert (state.spool, state.unreported_mm) == (spool, truth)


async def test_use_before_a_choice_goes_to_the_old_spool(start, bus, node):
    async def read_meter(_interval, _call):
        return reading(130, (0, 1))

    await start(spoolman=NOWHERE)
    await node.call(RECORD_METER, reading(10, (0, 1)))
    await bus.call(SET_SPOOL, ActiveSpool("voron", 2))  # the node does not answer
    await node.call(RECORD_METER, reading(100, (0, 1)))
    await node.serve(READ_METER.of("voron"), read_meter)
    await bus.call(SET_SPOOL, ActiveSpool("voron", 3))
    await node.call(RECORD_METER, reading(135, (0, 1)))
    assert (await bus.call(SPOOL, VORON)).unreported_mm == {1: 100, 2: 30, 3: 5}
    with pytest.raises(Forbidden):
        await node.call(SET_SPOOL, ActiveSpool("voron", 4))


async def test_a_farm_restored_from_a_backup_books_nothing_again(start, bus, node):
    await start(spoolman=NOWHERE)
    await node.call(RECORD_METER, reading(0, (0, 1)))
    await node.call(RECORD_METER, MeterReadings([MeterReading("a", 905, [], booked_mm=900)]))
    assert (await bus.call(SPOOL, VORON)).unreported_mm == {1: 5}


async def test_nothing_is_booked_for_a_printer_without_spoolman(start, bus, node):
    """Moonraker may be reporting that printer's filament."""
    await start(spoolman=NOWHERE | {"printers": ["ender"]})
    await node.call(RECORD_METER, reading(100, (0, 1)))
    assert await is_settled(bus)
    assert (await bus.call(LINKS, VORON)).components == []


async def test_a_report_counts_once_whatever_becomes_of_its_answer(
    start, bus, node, server, hurried
):
    await start(spoolman={"server": server.address})
    faults = [(True, None), (False, None), (True, 504), (False, 500), (False, 429)]
    for number, fault in enumerate(faults, 1):
        server.faults.append(fault)
        await node.call(RECORD_METER, reading(10 * number, (0, 1)))
        await until(lambda: is_settled(bus))
        assert (server.faults, server.used[1]) == ([], 10 * number)


async def test_a_report_in_doubt_is_not_repeated_after_a_restart(
    start, bus, node, server, hurried, monkeypatch
):
    monkeypatch.setattr(spoolman, "SETTLE_S", 3600)
    server.faults.append((False, None))
    farm = await start(spoolman={"server": server.address})
    await node.call(RECORD_METER, reading(40, (0, 1)))
    await until(lambda: not server.faults)
    await farm.stop()
    await start(spoolman={"server": server.address})
    await node.call(RECORD_METER, reading(45, (0, 1), (40, 2)))
    await until(lambda: server.used[2] == 5)
    server.used[1] += 40  # Spoolman gets to it at last
    await until(lambda: is_settled(bus))
    assert server.used == {1: 40, 2: 5}


async def test_a_spool_that_spoolman_lacks_is_no_longer_active(start, bus, node, server, hurried):
    await start(spoolman={"server": server.address})
    await node.call(RECORD_METER, reading(40, (0, 9)))
    await until(lambda: is_settled(bus))
    assert (await bus.call(SPOOL, VORON)).spool is None


async def test_the_proxy_stays_within_spoolmans_api(start, bus, server):
    await start(spoolman={"server": server.address})
    for path in ("/metrics", "/v1/../../admin", "/v1/%2e%2e/x", "/v1/a\r\nHost: b"):
        with pytest.raises(Invalid):
            await bus.call(READ_SPOOLMAN, SpoolmanRequest("voron", "GET", path))


@pytest.mark.parametrize(
    ("tables", "complaint"),
    [
        ({"mqtt": {"enable_moonraker_api": True}}, "needs api_role"),
        ({"mqtt": {"instance_name": "voron"}}, "each printer needs its own topics"),
        ({"mqtt": {"instance_names": {"a": "x", "b": "x"}}}, "the same name"),
        ({"notifiers": {"url": "json://a"}}, r"\[notifiers.NAME\]"),
        ({"notifiers.a": {"url": "json://a", "events": ["done"]}}, r"\[notifiers.a\].*'done'"),
    ],
)
def test_a_wrong_setting_is_named(tmp_path, tables, complaint):
    (tmp_path / "hotbed.toml").write_text(toml(tables))
    with pytest.raises(Invalid, match=complaint):
        read_links(Settings(tmp_path, environ={}))
