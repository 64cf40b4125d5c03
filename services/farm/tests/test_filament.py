"""Every milligram that a print uses leaves one spool once, and the history says which."""

import math
import random
from collections import Counter
from typing import get_args

import pytest

from hotbed_farm._alerts.wording import of_trouble
from hotbed_farm._filament.colours import same_colour
from hotbed_farm._filament.slots import for_job
from hotbed_farm._filament.weights import estimate_grams
from hotbed_farm.queue._obstacles import lack
from hotbed_farm.service import run
from hotbed_proto import farm
from hotbed_proto._alerts import KINDS
from hotbed_proto._spools import (
    ADD_SPOOL,
    EDIT_SPOOL,
    LIST_SPOOLS,
    READ_METER,
    RECORD_METER,
    REMOVE_SPOOL,
    EditSpool,
    ListSpools,
    MeterReading,
    MeterReadings,
    NewSpool,
    SpoolChange,
    SpoolEdit,
    WhichSpool,
)
from hotbed_proto.errors import Conflict, Invalid, NotFound
from hotbed_proto.farm import OfPrinter, PrintEnding, PrintFact
from hotbed_proto.farm_queue import Needs
from hotbed_proto.files import FileRef
from hotbed_proto.records import (
    BED_STATE,
    CHANGE_RECORD,
    RECORD,
    Attention,
    BedState,
    ChangeRecord,
    PrinterRecord,
    RecordChange,
    Trouble,
)

G_PER_MM = math.pi * 0.875**2 * 1.24 / 1000  # of PLA
FILE = FileRef("part.gcode", "0" * 64, 1, 0.0)


class Farm:
    """The farm service, and a node that reports what the test says."""

    def __init__(self, start_service, bus, node):
        self._start_service, self.bus, self.node = start_service, bus, node
        self.print, self.used_mm, self.changes = "", None, []

    async def start(self):
        self.service = await self._start_service(run, "farm", printers={"voron": {}, "ender": {}})

    async def bed(self, _request, _call):
        return BedState("", self.print, self.used_mm is not None, self.used_mm)

    async def meter(self, _request=None, _call=None):
        return MeterReadings([MeterReading("a", 0, self.changes)])

    async def add(self, material="PLA", **fields):
        return (await self.bus.call(ADD_SPOOL, NewSpool(material, **fields))).id

    async def set(self, printer="voron", **fields):
        return await self.bus.call(CHANGE_RECORD, ChangeRecord(printer, RecordChange(**fields)))

    async def report(self, id, used_mm=None, outcome="completed", resumes=0):
        end = None if used_mm is None else PrintEnding(outcome, 2.0, filament_used=used_mm)
        await self.node.call(farm.RECORD_PRINT, PrintFact(id, FILE, 1.0, None, end, resumes))

    async def left(self):
        return {s.id: s.weight_left for s in await self.bus.call(LIST_SPOOLS, ListSpools())}

    async def uses(self):
        prints = await self.bus.call(farm.PRINTS, farm.ListPrints("voron"))
        return [use for past in prints for use in past.spools]


@pytest.fixture
async def shop(start_service, connect):
    shop = Farm(start_service, await connect("gateway"), await connect("motion-voron"))
    await shop.node.serve(BED_STATE.of("voron"), shop.bed)
    await shop.node.serve(READ_METER.of("voron"), shop.meter)
    await shop.start()
    return shop


async def test_grams_stay_exact_through_changes_repeats_and_restarts(shop):
    chance, truth_mm, changes = random.Random(23), Counter(), shop.changes
    spools = [await shop.add(price=20.0) for _ in range(3)]
    await shop.set(spool_id=(loaded := spools[0]))
    for number in range(8):
        shop.print, shop.used_mm = f"p{number}", 0.0
        for step in range(4):
            if step == number % 3:  # a start may be reported after a change of spool
                await shop.report(shop.print)
            shop.used_mm += (fed_mm := chance.uniform(1, 3000))
            truth_mm[loaded] += fed_mm
            loaded = chance.choice(spools)
            if chance.random() < 0.5:
                await shop.set(spool_id=loaded)
            else:  # a macro
                changes.append(SpoolChange(len(changes) + 1, 0, loaded, shop.print, shop.used_mm))
                await shop.node.call(RECORD_METER, await shop.meter())
        if number == 4:
            await shop.service.stop()
            await shop.start()
        truth_mm[loaded] += 100
        used_mm, shop.used_mm = shop.used_mm + 100, None
        for _ in range(2):
            await shop.report(shop.print, used_mm, chance.choice(["completed", "cancelled"]))
    left, uses = await shop.left(), await shop.uses()
    for spool in spools:
        assert 1000 - left[spool] == pytest.approx(truth_mm[spool] * G_PER_MM, abs=0.02)
        in_history = sum(use.milligrams for use in uses if use.spool_id == spool)
        assert in_history == 1_000_000 - round(1000 * left[spool])
    assert {use.price_per_kg for use in uses} == {20.0}


async def test_a_resumed_print_takes_only_the_rest_from_the_next_spool(shop):
    first, second = await shop.add(printer="voron"), await shop.add()
    await shop.report("a", 1000, "interrupted")
    await shop.set(spool_id=second)
    await shop.report("a", 1500, resumes=1)
    assert [(use.spool_id, use.mm) for use in await shop.uses()] == [(first, 1000), (second, 500)]


async def test_a_spool_that_is_loaded_before_an_end_is_reported_gives_that_print_nothing(shop):
    first, second = await shop.add(printer="voron"), await shop.add()
    await shop.report("a")
    await shop.set(spool_id=second)
    await shop.report("a", 1000)
    assert await shop.left() == {first: round(1000 - 1000 * G_PER_MM, 3), second: 1000}


async def test_free_text_works_as_before_and_takes_a_kept_spool_off(shop):
    spool = await shop.add("PETG", colour="blue", name="Acme")
    record = await shop.set(spool=str(spool))
    assert (record.material, record.colour, record.spool) == ("PETG", "blue", f"#{spool} Acme")
    # A form sends back all that it showed.
    assert (await shop.set(material="petg", spool=record.spool, note="x")).spool_id == spool
    record = await shop.set(spool="blue 12")
    assert (record.material, record.spool, record.spool_id) == ("PETG", "blue 12", None)
    await shop.report("a", 1000)
    assert [(use.spool, use.price_per_kg) for use in await shop.uses()] == [("blue 12", None)]
    await shop.set(spool_id=spool)
    record = await shop.set(material="ABS")
    assert (record.material, record.spool, record.loaded) == ("ABS", "", None)
    assert await shop.left() == {spool: 1000}


async def test_a_spool_is_on_one_printer_and_is_not_taken_from_a_print(shop):
    spool = await shop.add(printer="ender")
    await shop.set(spool_id=spool)
    assert (await shop.bus.call(RECORD, OfPrinter("ender"))).material == ""
    await shop.report("a")
    with pytest.raises(Conflict, match="voron is printing"):
        await shop.set("ender", spool_id=spool)
    with pytest.raises(Conflict, match="voron is printing"):
        await shop.bus.call(REMOVE_SPOOL, WhichSpool(spool))
    with pytest.raises(NotFound):
        await shop.set(spool_id=spool + 1)
    with pytest.raises(Invalid, match="without its reel"):
        await shop.bus.call(EDIT_SPOOL, EditSpool(spool, SpoolEdit(weight_left=1200)))
    assert await shop.left() == {spool: 1000}


@pytest.mark.parametrize(
    ("one", "other", "is_same"),
    [
        ("Galaxy  Gray", "galaxy grey", True),
        ("red", "#FF0000", True),
        ("blue", "0000ffff", True),
        ("orange", "#ffa500", True),
        ("white", "#f5f5f5", True),
        ("#101010", "#000000", True),
        ("red", "#ffc0cb", False),
        ("#0000ff", "#000080", False),
        ("black", "Galaxy Black", False),
        ("red", "", False),
    ],
)
def test_colours(one, other, is_same):
    assert same_colour(one, other) is same_colour(other, one) is is_same


def test_unknown_filament_weighs_what_the_slicer_said_or_else_what_its_kind_does():
    assert estimate_grams(500, "", {"filament_total": 1000, "filament_weight_total": 4}) == 2
    assert estimate_grams(1000, "", {"filament_total": "x"}) == pytest.approx(1000 * G_PER_MM)


def test_a_job_gets_the_slot_that_has_both_its_material_and_its_colour():
    held = [("PLA", "FF0000"), ("", ""), ("PETG", "0000FF"), ("PLA", "1040F0")]
    fields = [
        {"number": number, "material": material, "colour": colour, "is_active": False}
        for number, (material, colour) in enumerate(held)
    ]
    status, record = {"remote": {"slots": fields}}, PrinterRecord("x1c")
    assert lack(record, status, Needs(material="pla", colour="blue")) == ""
    assert "not red PETG" in lack(record, status, Needs(material="PETG", colour="red"))
    assert for_job(status, Needs(colour="blue"), {"filament_type": "PLA"}) == (3,)
    assert for_job(status, Needs(colour="blue"), {"filament_lengths": [True, True]}) is None


def test_every_trouble_has_words():
    for reason in get_args(Trouble):
        assert of_trouble(PrinterRecord("voron"), Attention(reason, "Why"), "").event in KINDS
