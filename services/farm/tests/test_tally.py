"""An order's counts, against a tally of what left the beds."""

import sqlite3
from contextlib import closing
from functools import cache

import pytest
from hypothesis import given, strategies as st

from hotbed_farm import records
from hotbed_farm._orders import edits, views
from hotbed_farm.queue import _lanes, _store, _tally
from hotbed_farm.queue._forecast import Outlook
from hotbed_farm.queue._obstacles import Fit
from hotbed_farm.service import MIGRATIONS
from hotbed_proto._dates import read_moment
from hotbed_proto._orders import NewOrder, NewPart, NewPlate, OrderChange, PartChange
from hotbed_proto.errors import Conflict, Invalid, TooLarge
from hotbed_proto.farm import PrintEnding, PrintFact
from hotbed_proto.farm_queue import NewJob
from hotbed_proto.files import FileRef, Whereabouts

PRINTERS = ["a", "b", "c"]


@cache
def schema():
    with closing(sqlite3.connect(":memory:")) as db:
        db.executescript("".join(script.read_text() for script in sorted(MIGRATIONS.iterdir())))
        db.executemany("INSERT INTO printers (name, position) VALUES (?, 0)", zip(PRINTERS))
        db.commit()
        return db.serialize()


def plates(*sizes, **fields):
    return [NewPlate(f"library/{size}.gcode", size, **fields) for size in sizes]


def files_of(change):
    return {
        edits.file_of(plate): Whereabouts(1, "", plate.path, str(plate.parts), False, "", {})
        for plate in edits.plates_of(change)
    }


class Shop:
    """One order of one part, and printers that do as they are told."""

    def __init__(self, count, sizes, **fields):
        self.db = sqlite3.connect(":memory:", isolation_level=None)
        self.db.row_factory = sqlite3.Row
        self.db.deserialize(schema())
        self.db.execute("PRAGMA foreign_keys = ON")
        self.new = NewOrder("shop", [NewPart("clip", count, plates(*sizes, **fields))], key="k")
        self.id = self.place()
        self.last = {}

    def place(self):
        return edits.place(self.db, self.new, None, files_of(edits.as_change(self.new)))

    @property
    def order(self):
        return views.order_of(self.db, edits.require(self.db, self.id))

    @property
    def part(self):
        return self.order.parts[0]

    def offers(self):
        return _lanes.first(self.db, _lanes.occupied(self.db), [], 0, 8)

    def claim(self, printer, choice=0):
        offers = self.offers()
        offer = offers[choice % len(offers)]
        self.last[printer] = _store.next_copy(self.db, offer.job)
        assert _store.claim(self.db, self.last[printer], printer)
        return int(offer.path.removeprefix("library/").removesuffix(".gcode"))

    def report(self, printer, outcome=None):
        ending = outcome and PrintEnding(outcome, 2.0)
        fact = PrintFact(self.last[printer], FileRef("x", "", 0, 0), 1.0, end=ending)
        records.print_began(self.db, printer, fact.id)
        _store.follow(self.db, printer, fact, int(fact.id[:8], 16))

    def print(self, printer, outcome="completed"):
        size = self.claim(printer)
        self.report(printer, outcome)
        return size

    def clear(self, printer, good=None):
        _tally.clear_bed(self.db, printer, self.last.get(printer, "by hand"), good)

    def change(self, **fields):
        change = OrderChange(parts=[PartChange("clip", **fields)])
        edits.change(self.db, self.id, change, files_of(change))


steps = st.lists(
    st.tuples(
        st.sampled_from(PRINTERS),
        st.sampled_from(["completed", "completed", "cancelled", "error", "refused"]),
        st.none() | st.integers(0, 6),
        st.booleans(),
    ),
    max_size=30,
)


@given(st.integers(1, 14), st.lists(st.integers(1, 6), min_size=1, max_size=3, unique=True), steps)
def test_a_plate_is_offered_exactly_while_parts_are_missing(count, sizes, steps):
    shop, running, ended, good, scrap = Shop(count, sizes), {}, {}, 0, 0
    for printer, outcome, number, is_late in steps:
        if printer in running and outcome == "refused":
            _store.release(shop.db, shop.last[printer])
            del running[printer]
        elif printer in running and not is_late:
            shop.report(printer, outcome)
            ended[printer] = running.pop(printer), outcome
        elif printer in running or printer in ended:  # the bed may be cleared ahead of the report
            size, outcome = ended.pop(printer, None) or (running.pop(printer), outcome)
            said = None if number is None else min(number, size)
            shop.clear(printer, said)
            shop.report(printer, outcome)
            shop.clear(printer)
            kept = (size if outcome == "completed" else 0) if said is None else said
            good, scrap = good + kept, scrap + size - kept
        elif shop.offers():
            running[printer] = shop.claim(printer, number or 0)
        on_beds = sum(size for size, outcome in ended.values() if outcome == "completed")
        spoilt = sum(size for size, _ in ended.values()) - on_beds
        part, missing = shop.part, max(count - good - on_beds - sum(running.values()), 0)
        assert (part.good, part.scrap, part.uncounted) == (good, scrap + spoilt, on_beds)
        assert (part.printing, part.missing) == (sum(running.values()), missing)
        assert bool(shop.offers()) == (missing > 0)
        assert _store.count_waiting(shop.db) == sum(-(-missing // size) for size in sizes)
        assert shop.order.finished == (good >= count)
        assert views.on_beds(shop.db).keys() == ended.keys()


@pytest.mark.parametrize("count, printed", [(13, [6, 6, 1]), (8, [6, 2]), (5, [6]), (2, [2])])
def test_a_printer_that_can_take_any_plate_prints_the_fewest(count, printed):
    shop, sizes = Shop(count, [1, 6, 2]), []
    while shop.offers():
        sizes.append(shop.print("a"))
    assert sizes == printed


def test_a_correction_opens_a_finished_order_even_after_many_other_jobs():
    shop = Shop(2, [2])
    shop.print("a")
    shop.clear("a")
    assert shop.order.finished and not _store.read(shop.db)
    for _ in range(_store.KEPT_FINISHED + 1):
        _store.set_copies(shop.db, _store.add(shop.db, NewJob("library/x.gcode"), None, None), 0)
    assert len(_store.last_finished(shop.db)) == _store.KEPT_FINISHED
    edits.count(shop.db, shop.id, shop.last["a"], 1)
    assert (shop.order.state, shop.order.ended, shop.part.scrap) == ("open", None, 1)
    assert shop.print("b") == 2


def test_a_count_that_cannot_be_right_is_refused():
    shop = Shop(4, [2])
    shop.clear("a", 1)  # of a print that is no order's
    assert shop.part.good == 0
    shop.claim("a")
    with pytest.raises(Conflict, match="still printing"):
        edits.count(shop.db, shop.id, shop.last["a"], 1)
    shop.report("a", "completed")
    with pytest.raises(Invalid, match="has 2 parts"):
        shop.clear("a", 3)
    assert shop.part.uncounted == 2


def test_a_plate_counts_as_good_when_another_print_begins_on_its_bed():
    shop = Shop(2, [2])
    shop.print("a")
    records.print_began(shop.db, "a", "by hand")
    assert shop.order.finished


def test_a_resumed_plate_takes_the_place_of_its_replacement():
    shop = Shop(2, [2])
    shop.print("a", "interrupted")
    assert shop.offers()
    _store.resume(shop.db, shop.last["a"], "a")
    assert not shop.offers() and (shop.part.printing, shop.part.scrap) == (2, 0)


def test_a_cancelled_order_starts_nothing_and_counts_what_had_begun():
    shop = Shop(8, [2])
    for printer in "ab":
        shop.claim(printer)
    assert {copy["printer"] for copy in edits.cancel(shop.db, shop.id)} == {"a", "b"}
    shop.report("a", "completed")  # the withdrawal came too late
    shop.clear("a", 1)
    assert (shop.order.state, shop.part.good, len(shop.part.prints)) == ("cancelled", 1, 1)
    assert not _store.read(shop.db)
    with pytest.raises(Conflict, match="cancelled"):
        shop.change(count=3)


def test_a_change_keeps_what_has_begun():
    shop = Shop(8, [2])
    shop.claim("a")
    shop.change(count=5, plates=plates(3), material="PETG")
    shop.report("a", "completed")
    assert [job.needs.material for job in _store.read(shop.db)] == ["PETG"]
    assert shop.print("b") == 3 and not shop.offers()
    with pytest.raises(TooLarge, match="prints that the queue holds"):
        shop.change(count=1_000_000)


def test_a_removed_printer_loses_its_plate_and_its_print():
    shop = Shop(4, [2], printer="a")
    shop.claim("a")
    _store.forget_printer(shop.db, "a")
    order = shop.order
    views.foresee(order, {}, 1.0)
    assert (order.parts[0].missing, order.finish) == (4, None)
    assert "no plate left" in order.parts[0].waiting


def test_a_repeated_request_places_one_order():
    shop = Shop(5, [2])
    assert shop.place() == shop.id and _store.count_waiting(shop.db) == 3


def test_a_due_date_lasts_to_the_end_of_its_day():
    assert read_moment("1970-01-02T00:00Z", "due") == read_moment("86400", "due") == 86_400
    assert read_moment("2027-01-08", "due", True) - read_moment("2027-01-08", "due") == 86_399
    for text in ("Friday", "2027-02-30", "", "nan", "9999-12-31", "-5"):
        with pytest.raises(Invalid, match="not a date"):
            read_moment(text, "due")


@pytest.mark.parametrize("first", [None, 2])
def test_clearing_a_bed_again_changes_no_count(first):
    shop = Shop(2, [2])
    shop.print("a")
    shop.clear("a", first)
    shop.clear("a", 2)  # the same request again
    shop.clear("a", 0)  # as after a later start that was called off, and left nothing
    for other in (0, 1):  # a second operator, or one count for many beds
        with pytest.raises(Conflict, match="already left its bed, with 2 good"):
            _tally.clear_bed(shop.db, "a", shop.last["a"], other, was_clear=True)
    assert (shop.part.good, shop.order.finished, shop.offers()) == (2, True, [])


def test_a_refused_plate_says_why_although_another_makes_its_parts():
    shop = Shop(10, [2, 3])
    refused, taken = queue = _store.first_open(shop.db, None)
    taken.job.duration = 60
    outlook = Outlook(
        {"a": records.load(shop.db, "a")},
        {"a": {"webhooks": {"state": "ready"}}},
        lambda _: Fit({}, {}, ["a"]),
        lambda subject: {"a": "too wide"} if subject == refused.subject else {},
        now=0,
    )
    outlook.forecast(queue)
    outlook.explain(refused, with_reasons=True)
    assert taken.job.copies and not refused.job.copies
    assert refused.job.reasons == {"a": "too wide"}
    assert refused.job.waiting == "a refused it: too wide"
