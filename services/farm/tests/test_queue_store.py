"""The queue's indexes and counts, against a plain reading of every job."""

import sqlite3
from contextlib import closing
from functools import cache

from hypothesis import given, strategies as st

from hotbed_farm._released import forecast
from hotbed_farm.queue import _lanes, _library, _store
from hotbed_farm.service import MIGRATIONS
from hotbed_proto.farm_queue import Needs, NewJob
from hotbed_proto.records import PrinterRecord

SCRIPTS = [script.read_text() for script in sorted(MIGRATIONS.iterdir())]
NOW = 100.0

new_jobs = st.builds(
    NewJob,
    st.sampled_from(["library/a.gcode", "library/b.gcode"]),
    st.integers(1, 3),
    st.integers(0, 2),
    st.sampled_from([Needs(), Needs("voron"), Needs(material="PLA")]),
    st.sampled_from([None, NOW - 1, NOW + 1]),
)
VERBS = ["claim", "release", "fail", "retry", "close", "first", "fewer", "drop", "remove voron"]


@cache
def schema(version):
    with closing(sqlite3.connect(":memory:")) as db:
        db.executescript("".join(SCRIPTS[:version]))
        return db.serialize()


def database(version=None):
    db = sqlite3.connect(":memory:", isolation_level=None)
    db.row_factory = sqlite3.Row
    db.deserialize(schema(version))
    db.execute("PRAGMA foreign_keys = ON")
    return db


def act(db, verb, job):
    copy = job.copies[-1].id
    {
        "claim": lambda: _store.claim(db, copy, "voron"),
        "release": lambda: _store.release(db, copy),
        "fail": lambda: _store.give_up(db, copy, "starting", "failed"),
        "retry": lambda: _store.retry(db, job.id),
        "close": lambda: _store.close(db, job.id),
        "first": lambda: _store.put_first(db, job.id),
        "fewer": lambda: _store.set_copies(db, job.id, 1),
        "drop": lambda: db.execute("DELETE FROM jobs WHERE id = ?", (job.id,)),
        "remove voron": lambda: _store.forget_printer(db, "voron"),
    }[verb]()


@given(st.lists(new_jobs, max_size=8), st.lists(st.tuples(st.sampled_from(VERBS), st.integers(0))))
def test_lanes_and_counts_agree_with_the_jobs(added, steps):
    with closing(database()) as db:
        for new in added:
            _store.add(db, new, None, None)
        for verb, number in steps:
            if jobs := _store.read(db, "TRUE"):
                act(db, verb, jobs[number % len(jobs)])
        jobs = _store.read(db, "TRUE")
        offered = _lanes.first(db, _lanes.occupied(db), ["0 library/b.gcode"], NOW, 3)
        count = _store.count_waiting(db)

    waiting = [job for job in jobs for copy in job.copies if copy.state == "waiting"]
    due = [job.id for job in waiting if (job.not_before or 0) <= NOW and "a.gcode" in job.path]
    assert [offer.job for offer in offered] == list(dict.fromkeys(due))[:3]
    assert count == len(waiting)
    assert all(job.finished == all(copy.closed for copy in job.copies) for job in jobs)


def test_the_work_for_a_new_job_and_a_printers_turn_does_not_grow_with_the_queue():
    """In steps of SQLite's virtual machine, which no noise changes."""

    def steps_with(count):
        with closing(database()) as db:
            for number in range(count):
                needs = Needs(material="PLA" if number % 2 else "PETG")
                _store.add(db, NewJob(f"library/{number}.gcode", needs=needs), None, None)
            steps = []
            db.set_progress_handler(lambda: steps.append(1), 1)
            job = _store.add(db, NewJob("library/new.gcode", 2), None, None)
            _store.borrow_duration(db, job)
            _store.check_room(db)
            _store.one(db, job)
            _store.unsettled(db, "voron")
            _lanes.first(db, _lanes.occupied(db), [], NOW, 8)
            _lanes.has_later(db, _lanes.occupied(db), NOW)
            _lanes.unrehearsed(db, 20)
            return len(steps)

    assert steps_with(2000) < 1.1 * steps_with(40)


def test_a_queue_of_the_last_schema_is_whole_after_the_migration():
    with closing(database(2)) as db:
        db.executescript(
            """INSERT INTO printers VALUES ('voron', 1);
               INSERT INTO jobs (id, position, printer, path, added, needs, finished) VALUES
                   ('own', 1, 'voron', 'a.gcode', 0, '{"printer":"voron"}', NULL),
                   ('over', 2, NULL, 'library/b.gcode', 0, '{}', 5);
               INSERT INTO copies (id, job, number, state) VALUES
                   ('1', 'own', 1, 'failed'), ('2', 'own', 2, 'waiting'),
                   ('3', 'over', 1, 'failed');"""
        )
        db.executescript("".join(SCRIPTS[2:]))
        own, over = _store.read(db, "TRUE")
        (offer,) = _lanes.first(db, _lanes.occupied(db), [], NOW, 8)
        assert _store.count_waiting(db) == 1
    assert ([copy.closed for copy in own.copies], own.pin) == ([False, False], False)
    assert (over.finished, over.copies[0].closed) == (True, True)
    assert (offer.job, _lanes.parse(offer.lane).owner) == ("own", "voron")


def test_a_job_whose_file_is_gone_never_follows_another_that_gets_its_id():
    """A restore of the library's database makes it hand out the latest ids again."""
    with closing(database()) as db:
        _store.add(db, NewJob("library/a.gcode"), None, None)
        row = db.execute("UPDATE jobs SET file = 57 RETURNING *").fetchone()
        assert _library._news(row, None) == {"problem": _library.DELETED, "file": 0}


def test_copies_are_forecast_onto_the_printer_that_is_free_first():
    with closing(database()) as db:
        _store.add(db, NewJob("library/a.gcode", needs=Needs("ender")), None, 50.0)
        _store.add(db, NewJob("library/b.gcode", 3), None, 20.0)
        first, second = jobs = _store.read(db)
    ready = {"webhooks": {"state": "ready"}}
    fleet = [PrinterRecord("ender"), PrinterRecord("voron"), PrinterRecord("prusa")]
    statuses = {"ender": ready, "voron": ready, "prusa": ready}
    forecast(jobs, fleet, statuses, {(second.id, "prusa"): "too wide"}, NOW)

    assert first.finish == 150
    assert [(copy.printer, copy.start) for copy in second.copies] == [
        ("voron", 100),
        ("voron", 120),
        ("voron", 140),
    ]
    assert second.reasons["prusa"] == "too wide"
