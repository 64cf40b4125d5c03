"""Remembers what has been told and still holds. Every function runs inside a transaction."""

from collections.abc import Collection
from sqlite3 import Connection


def is_new(db: Connection, kind: str, subject: str, mark: str = "") -> bool:
    """Notes that a condition holds, and says whether that is news."""
    return bool(
        db.execute(
            """INSERT INTO conditions VALUES (?, ?, ?)
               ON CONFLICT DO UPDATE SET mark = excluded.mark WHERE mark != excluded.mark""",
            (kind, subject, mark),
        ).rowcount
    )


def holds(db: Connection, kind: str, subject: str, mark: str = "") -> bool:
    sql = "SELECT 1 FROM conditions WHERE kind = ? AND subject = ? AND mark = ?"
    return bool(db.execute(sql, (kind, subject, mark)).fetchone())


def end(db: Connection, kind: str, subject: str) -> None:
    db.execute("DELETE FROM conditions WHERE kind = ? AND subject = ?", (kind, subject))


def end_others(db: Connection, kind: str, holding: Collection[str]) -> None:
    rows = db.execute("SELECT subject FROM conditions WHERE kind = ?", (kind,)).fetchall()
    for (subject,) in rows:
        if subject not in holding:
            end(db, kind, subject)
