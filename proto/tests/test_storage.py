"""A database whose file or disk goes bad."""

import os
import sqlite3
from contextlib import closing

import pytest

from harness.waiting import until
from hotbed_proto.errors import Damaged, Invalid, NoSpace
from hotbed_proto.kit import _storage
from hotbed_proto.kit._storage import WatchedDatabase, copies_of, find_damage
from hotbed_proto.kit.database import Database

PAGE = 4096


@pytest.fixture
def file(tmp_path):
    return tmp_path / "demo" / "demo.db"


@pytest.fixture
def watched(tmp_path, file):
    folder = tmp_path / "migrations"
    folder.mkdir()
    (folder / "0001_notes.sql").write_text("CREATE TABLE notes (text TEXT); CREATE TABLE more (x)")
    return lambda: WatchedDatabase(file, folder, [])


def notes_in(file):
    with closing(sqlite3.connect(file)) as db:
        return db.execute("SELECT count(*) FROM notes").fetchone()[0]


def overwrite(file, offset, data):
    with file.open("r+b") as opened:
        opened.seek(offset)
        opened.write(data)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda file: os.truncate(file, 0),
        lambda file: os.truncate(file, 1),
        lambda file: os.truncate(file, 3 * PAGE),
        lambda file: overwrite(file, 0, bytes(PAGE)),
        lambda file: overwrite(file, 5 * PAGE, b"\xff" * PAGE),
        lambda file: file.unlink(),
    ],
    ids=["empty", "one byte", "cut short", "no header", "a bad page", "gone"],
)
async def test_damage_is_named_with_a_backup_and_nothing_is_written(file, watched, spoil):
    async with watched() as db:
        for _ in range(20):
            await db.execute("INSERT INTO notes VALUES (?)", ["x" * 2000])
    spoil(file)
    spoilt, copies = file.exists() and file.read_bytes(), copies_of(file)

    async with watched() as db:
        assert f"{file} is damaged" in db.problem()
        assert f"hotbed restore {copies[-1]} --replace" in db.problem()
        with pytest.raises(Damaged, match="hotbed restore"):
            await db.execute("INSERT INTO more VALUES (1)")

    assert find_damage(file)
    assert (file.exists() and file.read_bytes(), copies_of(file)) == (spoilt, copies)
    assert notes_in(copies[-1]) == 20


async def test_an_empty_file_keeps_its_log(file, tmp_path, watched):
    file.parent.mkdir()
    file.touch()
    (log := file.with_name("demo.db-wal")).write_text("the latest changes")
    with pytest.raises(Invalid, match="is empty"):
        await Database(file, tmp_path / "migrations").__aenter__()
    assert log.read_text() == "the latest changes"


async def test_the_latest_copies_are_kept_and_a_resting_database_makes_none(
    file, watched, monkeypatch
):
    monkeypatch.setattr(_storage, "COPY_EVERY_S", 0.01)
    monkeypatch.setattr(_storage, "COPIED_BYTES_PER_S", 10**9)
    async with watched() as db:
        for count in range(1, 5):
            await db.execute("INSERT INTO notes VALUES ('a')")
            await until(lambda count=count: notes_in(copies_of(file)[-1]) == count)
    monkeypatch.undo()
    async with watched():
        before = copies_of(file)
    assert copies_of(file) == before
    assert len(before) == 3
    assert all(copy.stat().st_mode & 0o077 == 0 for copy in before)


async def test_a_disk_that_refuses_writes_is_named_until_it_takes_them_again(
    file, watched, monkeypatch
):
    monkeypatch.setattr(_storage, "RETRY_S", 0.01)
    async with watched() as db:
        await db.row("PRAGMA query_only = ON")
        with pytest.raises(NoSpace, match=f"the disk that holds {file.parent} is read-only"):
            await db.execute("INSERT INTO notes VALUES ('a')")
        assert await db.rows("SELECT * FROM notes") == []
        assert "read-only" in db.problem()
        await db.row("PRAGMA query_only = OFF")
        await until(lambda: not db.problem())
