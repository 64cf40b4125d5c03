import asyncio
import sqlite3

import pytest

from hotbed_proto.errors import Invalid, NoSpace, Unsupported
from hotbed_proto.kit.database import Database


@pytest.fixture
def migrations(tmp_path):
    folder = tmp_path / "migrations"
    folder.mkdir()
    (folder / "0001_notes.sql").write_text("CREATE TABLE notes (text TEXT) -- no last newline")
    return folder


@pytest.fixture
def file(tmp_path):
    return tmp_path / "demo" / "demo.db"


async def test_the_file_is_private_and_each_commit_is_synced(file, migrations):
    async with Database(file, migrations) as db:
        assert (await db.row("PRAGMA journal_mode"))[0] == "wal"
        assert (await db.row("PRAGMA synchronous"))[0] == 2  # FULL
    assert file.stat().st_mode & 0o077 == 0


async def test_a_new_migration_runs_once_and_keeps_the_rows(file, migrations):
    async with Database(file, migrations) as db:
        await db.execute("INSERT INTO notes VALUES (?)", ["a"])
    (migrations / "0002_mark.sql").write_text("UPDATE notes SET text = text || '!';")
    for _ in range(2):
        async with Database(file, migrations) as db:
            assert (await db.row("SELECT text FROM notes"))["text"] == "a!"


async def test_a_migration_that_fails_changes_nothing(file, migrations):
    (migrations / "0002_broken.sql").write_text("DROP TABLE notes; NONSENSE;")
    with pytest.raises(sqlite3.OperationalError):
        await Database(file, migrations).__aenter__()
    (migrations / "0002_broken.sql").unlink()
    async with Database(file, migrations) as db:
        assert await db.rows("SELECT * FROM notes") == []


async def test_a_file_from_a_newer_version_is_refused(file, migrations):
    (migrations / "0002_more.sql").write_text("CREATE TABLE more (x);")
    async with Database(file, migrations):
        (migrations / "0002_more.sql").unlink()
    with pytest.raises(Unsupported, match="newer hotbed"):
        await Database(file, migrations).__aenter__()


async def test_a_damaged_file_is_named_and_left_alone(file, migrations):
    file.parent.mkdir()
    file.write_text("not a database" * 100)
    with pytest.raises(Invalid, match=r"demo\.db is damaged"):
        await Database(file, migrations).__aenter__()
    assert file.read_text() == "not a database" * 100


async def test_a_transaction_that_raises_leaves_nothing(file, migrations):
    def fail(connection):
        connection.execute("INSERT INTO notes VALUES ('a')")
        raise KeyError

    async with Database(file, migrations) as db:
        with pytest.raises(KeyError):
            await db.transaction(fail)
        assert await db.rows("SELECT * FROM notes") == []


async def test_transactions_never_interleave(file, migrations):
    def count(connection):
        connection.execute("INSERT INTO notes SELECT count(*) FROM notes")

    async with Database(file, migrations) as db:
        await asyncio.gather(*(db.transaction(count) for _ in range(10)))
        assert [row[0] for row in await db.rows("SELECT * FROM notes")] == list("0123456789")


async def test_a_full_disk_is_no_space_and_the_file_still_works(file, migrations):
    async with Database(file, migrations) as db:
        await db.row("PRAGMA max_page_count = 8")
        with pytest.raises(NoSpace):
            await db.execute("INSERT INTO notes VALUES (?)", ["x" * 100_000])
        assert await db.execute("INSERT INTO notes VALUES ('a')") == 1
