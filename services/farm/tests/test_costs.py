"""What prints cost, against sums worked out by hand and against their own rows."""

import asyncio
import sqlite3
from contextlib import closing
from decimal import Decimal
from functools import cache
from typing import get_args

import msgspec
import pytest
from hypothesis import given, settings, strategies as st

from hotbed_farm._costs import bills, rates, sums
from hotbed_farm._costs.rates import CostSettings
from hotbed_farm._costs.service import Costs
from hotbed_farm.archive import _page_of
from hotbed_farm.queue import _tally
from hotbed_farm.service import MIGRATIONS
from hotbed_proto._costs import AddUp, RateChange, Selection, SetRates
from hotbed_proto._dates import read_range
from hotbed_proto._sliced_for import material_of, nozzle_of
from hotbed_proto.errors import Invalid
from hotbed_proto.farm import SpoolUse
from hotbed_proto.history import Counter, Dimension, HistoryFilter, ListCounters, SearchHistory
from hotbed_proto.kit.database import Database

RATES = CostSettings("EUR", filament_per_kg=20, energy_per_kwh=0.3, machine_per_hour=1.5, watts=200)
AMOUNTS = ("grams", "filament_cost", "energy_cost", "machine_cost", "cost")


@cache
def schema():
    with closing(sqlite3.connect(":memory:")) as db:
        db.executescript("".join(script.read_text() for script in sorted(MIGRATIONS.iterdir())))
        return db.serialize()


def database():
    db = sqlite3.connect(":memory:", isolation_level=None)
    db.row_factory = sqlite3.Row
    db.deserialize(schema())
    db.execute("PRAGMA foreign_keys = ON")
    return db


def use(material="PLA", grams=1.0, price=None, spool=""):
    return SpoolUse(None, spool, material, "", grams * 330, round(grams * 1000), price)


def add(db, uses=(), outcome="completed", seconds=60.0, printer="a", start=0.0, metadata=None):
    db.execute(
        """INSERT INTO prints (printer, path, sha256, size, modified, start_time, metadata, outcome,
               message, end_time, print_duration, total_duration, filament_used, file_position,
               spools)
           VALUES (?, 'Größe.gcode', '', 0, 0, ?, ?, ?, '', 0, ?, ?, ?, 0, ?)""",
        (
            *(printer, start, msgspec.json.encode(metadata or {}).decode(), outcome),
            *(seconds, seconds, sum(each.mm for each in uses) or 1000.0),
            msgspec.json.encode(uses).decode(),
        ),
    )


def rows(db, wanted=None, printers=None):
    bills.bill_some(db, RATES)
    search = SearchHistory(wanted or HistoryFilter(), printers, 1000)
    return bills.with_costs(db, _page_of(db, search).prints)


def test_a_print_costs_its_filament_its_energy_and_its_time():
    db = database()
    rates.store(db, "b", RateChange(watts=350, machine_per_hour=0))
    add(db, [use("PETG", 40, 25, "blue"), use("petg", 10, spool="red")], seconds=7200)
    add(db, [use()], seconds=7200, printer="b")
    other, past = rows(db)
    assert (past.grams, past.spool, past.material.upper()) == (50, "blue + red", "PETG")
    # 40 g at 25 and 10 g at 20 a kilogram; 0.4 kWh at 0.30; 2 hours at 1.50
    assert (past.filament_cost, past.energy_cost, past.machine_cost) == (1.2, 0.12, 3.0)
    assert past.cost == 4.32 and (other.energy_cost, other.machine_cost) == (0.21, 0)


def test_a_print_from_before_spools_is_weighed_by_its_file():
    db = database()
    add(db, metadata={"filament_type": "ABS", "filament_total": 500, "filament_weight_total": 1.25})
    add(db, metadata={"filament_type": 7, "filament_lengths": 3}, seconds=1e300)
    odd, past = rows(db)
    assert (past.material, past.grams, past.filament_cost) == ("ABS", 2.5, 0.05)
    assert odd.grams == pytest.approx(2.98, abs=0.01)  # a metre of PLA, 1.75 mm thick


def test_the_history_keeps_the_count_of_a_print_that_is_no_orders():
    db = database()
    _tally.clear_bed(db, "a", "by hand", 3)  # ahead of the print's own report
    add(db)
    db.execute("INSERT INTO facts VALUES ('a', 'by hand', 1, TRUE)")
    assert [(past.order, past.good) for past in rows(db)] == [(None, 3)]


def test_a_spool_is_found_by_its_name_its_id_or_both():
    db = database()
    add(db, [SpoolUse(100001, "#100001 Galaxy Black", "PLA", "", 330, 1000, None)])
    for text, count in {
        "Galaxy Black": 1,
        "100001": 1,
        "#100001 Galaxy Black": 1,
        "Black": 0,
    }.items():
        assert len(rows(db, HistoryFilter(spool=text))) == count


def test_a_resumed_print_is_billed_once():
    db = database()
    add(db, [use()], "interrupted", 1800)
    assert rows(db)[0].machine_cost == 0.75
    db.execute("UPDATE prints SET outcome = NULL")
    assert rows(db)[0].cost is None
    db.execute("UPDATE prints SET outcome = 'completed', total_duration = 3600")
    assert rows(db)[0].machine_cost == 1.5


MATERIALS = st.sampled_from(["PETG", "petg", " Petg", "PLA", "пла", "ПЛА"])
uses = st.builds(
    use, MATERIALS, st.floats(0, 900), st.none() | st.floats(0, 99), st.sampled_from("xy")
)
outcomes = st.sampled_from(["completed", "cancelled", "error", None])
prints = st.tuples(
    st.lists(uses, max_size=3), outcomes, st.floats(0, 1e5), st.sampled_from("ab"), st.floats(0, 9)
)
filters = st.builds(
    HistoryFilter,
    outcome=st.sampled_from([None, None, "completed", "in_progress"]),
    since=st.none() | st.floats(0, 5),
    material=st.none() | MATERIALS,
    spool=st.sampled_from([None, None, "x"]),
    search=st.sampled_from([None, "GRÖSSE", "petg y"]),
)


@settings(max_examples=40)
@given(st.lists(prints, max_size=8), filters, st.sampled_from([None, ["a"]]))
def test_sums_equal_their_rows_however_they_are_grouped(added, wanted, printers):
    db = database()
    for each in added:
        add(db, *each)
    rows(db)
    db.execute("DELETE FROM prints WHERE number = 2")
    db.execute("UPDATE prints SET outcome = 'error', total_duration = 7 WHERE number = 3")
    listed, selection = rows(db, wanted, printers), Selection(wanted, printers)

    def exact(things, name):
        return sum(Decimal(repr(getattr(each, name) or 0)) for each in things)

    for by in (None, "printer", "material", "spool", "order", "outcome", "day"):
        groups = sums.add_up(db, selection, by)
        for name in AMOUNTS:
            assert exact(groups, name) == exact(listed, name)
        seconds = sum(past.end.total_duration for past in listed if past.end)
        assert sum(group.total_time for group in groups) == pytest.approx(seconds)
        if by == "material":
            assert len({group.name.casefold() for group in groups}) == len(groups)
        elif by != "spool":
            assert sum(group.prints for group in groups) == len(listed)
    for by in get_args(Dimension):  # the counters' running sums
        groups = sums.add_up(db, Selection(HistoryFilter(), printers), by, only_ended=True)
        counters = [Counter(group.name, 0, 0, 0, 0, 0, 0, 0, 0, "error", 0) for group in groups]
        counted = sums.with_costs(db, counters, ListCounters(by, printers))
        assert [(c.grams, c.cost) for c in counted] == [(g.grams, g.cost) for g in groups]


@pytest.mark.parametrize(
    "fields, found",
    [
        ({"material": "petg"}, [2, 1]),
        ({"spool": "blue"}, [1]),
        ({"search": "GRÖSSE Blue"}, [1]),
        ({"search": "%"}, []),
        ({"order": "none"}, []),
    ],
)
def test_a_filter_finds_its_prints(fields, found):
    db = database()
    for each in (use("PETG", spool="blue"), use("petg"), use("PLA")):
        add(db, [each])
    assert [past.number for past in rows(db, HistoryFilter(**fields))] == found


async def test_past_prints_keep_their_cost_until_they_are_repriced(tmp_path, monkeypatch):
    monkeypatch.setattr(bills, "BATCH", 2)
    async with Database(tmp_path / "farm.db", MIGRATIONS) as db:
        costs, everything = Costs(db, RATES), AddUp(HistoryFilter())
        await db.transaction(lambda db: [add(db, seconds=3600, start=n) for n in range(5)])
        rate = await costs.set_rates(SetRates(None, RateChange(machine_per_hour=2)), None)
        assert (rate.machine_per_hour, rate.watts, rate.own) == (2, 200, ["machine_per_hour"])
        assert (await costs.add_up(everything, None)).total.machine_cost == 5 * 1.5
        late = Selection(HistoryFilter(since=3))
        done = await asyncio.gather(costs.reprice(late, None), costs.reprice(late, None))
        assert [each.prints for each in done] == [2, 2]
        assert (await costs.add_up(everything, None)).total.machine_cost == 3 * 1.5 + 2 * 2


def test_until_takes_in_its_own_day():
    since, before = read_range("2027-01-08", None, "2027-01-08")
    assert before - since == 86_400 and read_range("-1", "5.5", None) == (-1, 5.5)
    for text in ("Monday", "nan"):
        with pytest.raises(Invalid, match="since"):
            read_range(text, None, None)


def test_a_file_needs_what_its_used_slots_agree_on():
    slots = {"filament_type": '["PLA", "PETG"]', "nozzle_diameters": [0.4, 0.6]}
    second, both = slots | {"filament_lengths": [0, 5]}, slots | {"filament_lengths": [5, 5]}
    assert (material_of(second), nozzle_of(second)) == ("PETG", 0.6)
    assert (material_of(both), nozzle_of(both), material_of({}), nozzle_of({})) == ("", None) * 2
