"""The catalogue's paths, as one printer sees them. Every method runs inside a transaction."""

import posixpath
import time
import unicodedata
from sqlite3 import Connection, Row

import msgspec

from hotbed_proto.contract import check_name
from hotbed_proto.errors import Conflict, Forbidden, Invalid, NotFound
from hotbed_proto.files import SHARED_FOLDER, Browse, Order, is_gcode_name, is_shared
from hotbed_proto.roots import (
    GCODES,
    Action,
    Change,
    Entry,
    FileInUse,
    ListFolder,
    Place,
    check_new_name,
    clean_path,
)

# SQLite compares text by its bytes, and "0" comes right after "/".
_UNDER = "path >= :path || '/' AND path < :path || '0'"
_AT_OR_UNDER = f"owner = :owner AND (path = :path OR {_UNDER})"
_ENTRIES = "entries LEFT JOIN blobs ON entries.blob = sha256"
_COLUMNS = "entries.id, path, size, modified, entries.blob, userdata"
_SCANNED = f"{_ENTRIES} LEFT JOIN scans ON scans.blob = entries.blob"
_ORDERS: dict[Order, str] = {
    "name": "NULL",
    "newest": "modified DESC",
    "largest": "size DESC",
    "longest": "json_extract(fields, '$.estimated_time') DESC",
}


class Tree:
    """Paths that are passed in must be clean."""

    def __init__(self, db: Connection, printer: str) -> None:
        self._db = db
        self._printer = check_name(printer)
        self.changes: list[Change] = []  # events for clients, to publish after the commit
        self.dropped_content = False  # whether a blob may have lost its last reference

    def owner(self, path: str) -> str:
        return "" if is_shared(path) else self._printer

    def find(self, path: str) -> Entry | None:
        if not path:
            return Entry("", 0, 0.0, is_folder=True)
        row = self._db.execute(
            f"SELECT {_COLUMNS} FROM {_ENTRIES} WHERE owner = ? AND path = ?",
            (self.owner(path), path),
        ).fetchone()
        return _entry(*row) if row else None

    def find_id(self, id: int) -> Entry | None:
        row = self._db.execute(
            f"SELECT {_COLUMNS} FROM {_ENTRIES} WHERE owner IN (?, '') AND entries.id = ?",
            (self._printer, id),
        ).fetchone()
        return _entry(*row) if row else None

    def get(self, path: str, *, is_folder: bool | None = None) -> Entry:
        entry = self.find(path)
        if entry is None:
            raise NotFound(f'there is no {"folder" if is_folder else "file"} "{path}"')
        if is_folder not in (None, entry.is_folder):
            raise Invalid(f'"{path or GCODES}" is a {"folder" if entry.is_folder else "file"}')
        return entry

    def listing(self, folder: str, recursive: bool, with_metadata: bool) -> list[Entry]:
        self.get(folder, is_folder=True)
        within = "folder = :path" if not recursive else _UNDER if folder else "TRUE"
        where = f"WHERE owner IN (:owner, '') AND {within}"
        values = {"owner": self._printer, "path": folder}
        cursor = self._db.cursor()
        cursor.row_factory = None  # tuples are cheaper, and a listing may have 100,000 rows
        if not with_metadata:
            rows = cursor.execute(f"SELECT {_COLUMNS} FROM {_ENTRIES} {where}", values)
            return [_entry(*row) for row in rows]
        rows = cursor.execute(f"SELECT {_COLUMNS}, fields FROM {_SCANNED} {where}", values)
        return [_entry(*row) for row in rows]

    def _levels(self, folder: str, levels: int, with_metadata: bool) -> list[Entry]:
        entries = self.listing(folder, False, with_metadata)
        for inner in [entry.path for entry in entries if entry.is_folder and levels > 1]:
            entries += self._levels(inner, levels - 1, with_metadata)
        return entries

    def outline(self, folder: str, request: ListFolder) -> list[Entry]:
        """A listing that reads no file below the levels that it shows."""
        if request.recursive and request.levels:
            entries = self._levels(folder, request.levels, request.with_metadata)
        else:
            entries = self.listing(folder, request.recursive, request.with_metadata)
        sql = """SELECT coalesce(sum(bytes), 0) FROM folder_sizes
                 WHERE owner = :owner AND folder >= :path AND folder < :path || '0'
                 AND (folder = :path OR folder >= :path || '/')
                 AND +suffix IN (SELECT value FROM json_each(:suffixes))"""
        suffixes = {"suffixes": msgspec.json.encode(request.sized_by).decode()}
        for entry in entries:
            if entry.is_folder and request.sized_by:
                (entry.size,) = self._db.execute(sql, self._at(entry.path) | suffixes).fetchone()
        return entries

    def page(self, folder: str, request: Browse) -> tuple[list[Entry], int]:
        """Some of the entries, and how many there are."""
        self.get(folder, is_folder=True)
        within = "folder = :path"
        if words := _folded(request.search).split():
            # SQLite's own LIKE knows the case of ASCII letters alone.
            self._db.create_function("is_sought", 1, lambda path: _has(path[len(folder) :], words))
            within = f"{_UNDER if folder else 'TRUE'} AND is_sought(path)"
        values = {"owner": self._printer, "path": folder}
        ordered = self._db.execute(
            f"""SELECT id FROM {_SCANNED} WHERE owner IN (:owner, '') AND {within}
                ORDER BY entries.blob IS NOT NULL,
                         iif(entries.blob IS NULL, path, '') COLLATE NOCASE,
                         {_ORDERS[request.order]}, path COLLATE NOCASE""",
            values,
        ).fetchall()
        one = f"SELECT {_COLUMNS}, fields FROM {_SCANNED} WHERE id = ?"
        wanted = ordered[request.offset : request.offset + request.limit]
        return [_entry(*self._db.execute(one, row).fetchone()) for row in wanted], len(ordered)

    def put(
        self,
        path: str,
        sha256: str,
        modified: float | None,
        overwrite: bool,
        userdata: str | None = None,
    ) -> Change:
        self._make_folders(posixpath.dirname(path))
        before = self._check_replaceable(path)
        if before and not overwrite:
            raise Conflict(f'"{path}" exists already')
        self._write_file(path, sha256, _after(before) if modified is None else modified, userdata)
        return self._changed("create_file", self.get(path))

    def make_folder(self, path: str) -> Change:
        if self.find(path):
            raise Conflict(f'"{path or GCODES}" exists already')
        self.get(posixpath.dirname(path), is_folder=True)
        self._insert(check_new_name(path), None, time.time())
        return self._changed("create_dir", self.get(path))

    def delete(self, path: str, is_folder: bool, force: bool) -> Change:
        self.get(path, is_folder=is_folder)
        self._check_removable(path)
        if not force and len(self._subtree(path)) > 1:
            raise Conflict(f'"{path}" is not empty')
        self._remove(path)
        return self._deleted(path, is_folder)

    def move(self, source: str, destination: str) -> Change:
        moved = self.get(source)
        self._check_removable(source)
        target = self._target(moved, destination)
        if replaced := self.find(target):  # as in an overwrite, its jobs keep their content
            sql = "UPDATE OR IGNORE holds SET entry = ? WHERE entry = ?"
            self._db.execute(sql, (moved.id, replaced.id))
        self._remove(target)
        for row in self._subtree(source):
            path = clean_path(target + row["path"][len(source) :])
            self._db.execute(
                "UPDATE entries SET owner = ?, path = ?, folder = ? WHERE id = ?",
                (self.owner(path), path, posixpath.dirname(path), row["id"]),
            )
        entry = self.get(target)
        self._want_scan(target, entry.version)
        action: Action = "move_dir" if entry.is_folder else "move_file"
        if self.owner(source) == self.owner(target):
            return self._changed(action, entry, source)
        # Other printers see only the half that is in the shared folder.
        self._deleted(source, entry.is_folder)
        self._changed("create_dir" if entry.is_folder else "create_file", entry)
        return Change(action, self._printer, GCODES, entry, Place(self._printer, GCODES, source))

    def copy(self, source: str, destination: str) -> Change:
        copied = self.get(source)
        target = self._target(copied, destination)
        if not copied.is_folder:
            before = self.find(target)
            self._write_file(target, copied.version, _after(before), copied.userdata)
            action: Action = "modify_file" if before else "create_file"
            return self._changed(action, self.get(target), source)
        for row in self._subtree(source):
            path = clean_path(target + row["path"][len(source) :])
            self._insert(path, row["blob"], row["modified"], row["userdata"])
        return self._changed("create_dir", self.get(target), source)

    def _target(self, source: Entry, destination: str) -> str:
        there = self.find(destination)
        target = destination
        if there and there.is_folder:
            target = clean_path(f"{destination}/{posixpath.basename(source.path)}")
        if not source.path or f"{target}/".startswith(f"{source.path}/"):
            raise Invalid(f'"{source.path or GCODES}" cannot be put onto or into itself')
        self.get(posixpath.dirname(target), is_folder=True)
        if self._check_replaceable(target) and source.is_folder:
            raise Conflict(f'"{target}" is a file, which a folder cannot replace')
        return target

    def _check_replaceable(self, path: str) -> Entry | None:
        entry = self.find(path)
        if entry is None:
            check_new_name(path)
        elif entry.is_folder:
            raise Conflict(f'"{path or GCODES}" is a folder, and cannot be replaced')
        self._check_unpinned(path)
        return entry

    def _check_removable(self, path: str) -> None:
        if path in ("", SHARED_FOLDER):
            raise Forbidden(f'"{path or GCODES}" cannot be moved or deleted')
        self._check_unpinned(path)

    def _check_unpinned(self, path: str) -> None:
        sql = f"SELECT printer, path FROM pins WHERE {_AT_OR_UNDER}"
        if pins := self._db.execute(sql, self._at(path)).fetchall():
            raise FileInUse(
                f'"{pins[0]["path"]}" is being printed by {pins[0]["printer"]}',
                printers=sorted({pin["printer"] for pin in pins}),
            )

    def _make_folders(self, path: str) -> None:
        entry = self.find(path)
        if entry is None:
            self._make_folders(posixpath.dirname(path))
            self.make_folder(path)
        elif not entry.is_folder:
            raise Conflict(f'"{path}" is a file, so nothing can be put into it')

    def _write_file(self, path: str, sha256: str, modified: float, userdata: str | None) -> None:
        self.dropped_content |= self.find(path) is not None
        self._insert(path, sha256, modified, userdata)
        self._want_scan(path, sha256)

    def _insert(
        self, path: str, sha256: str | None, modified: float, userdata: str | None = None
    ) -> None:
        self._db.execute(
            """INSERT INTO entries (owner, path, folder, blob, modified, userdata)
               VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE
               SET blob = excluded.blob, modified = excluded.modified,
                   userdata = excluded.userdata""",
            (self.owner(path), path, posixpath.dirname(path), sha256, modified, userdata),
        )

    def _want_scan(self, path: str, sha256: str) -> None:
        """Request a scan. If all earlier scans of this content failed, it gets another try."""
        if sha256 and is_gcode_name(path):
            self._db.execute(
                """INSERT INTO scans (blob) VALUES (?) ON CONFLICT
                   DO UPDATE SET pending = 1, attempts = 0, fields = NULL
                   WHERE version IS NULL AND NOT pending""",
                (sha256,),
            )

    def _subtree(self, path: str) -> list[Row]:
        sql = f"SELECT id, path, blob, modified, userdata FROM entries WHERE {_AT_OR_UNDER}"
        return self._db.execute(sql, self._at(path)).fetchall()

    def _remove(self, path: str) -> None:
        sql = f"DELETE FROM entries WHERE {_AT_OR_UNDER}"
        self.dropped_content |= self._db.execute(sql, self._at(path)).rowcount > 0

    def _at(self, path: str) -> dict[str, str]:
        return {"owner": self.owner(path), "path": path}

    def _deleted(self, path: str, is_folder: bool) -> Change:
        action: Action = "delete_dir" if is_folder else "delete_file"
        return self._changed(action, Entry(path, 0, 0.0, is_folder))

    def _changed(self, action: Action, entry: Entry, source: str | None = None) -> Change:
        origin = None if source is None else Place(self._printer, GCODES, source)
        self.changes.append(Change(action, self.owner(entry.path), GCODES, entry, origin))
        return self.changes[-1]


def _entry(
    id: int,
    path: str,
    size: int,
    modified: float,
    sha256: str | None,
    userdata: str | None,
    fields: str | None = None,
) -> Entry:
    if sha256 is None:
        return Entry(path, 0, modified, True, id=id)
    metadata = msgspec.json.decode(fields) if fields and is_gcode_name(path) else None
    return Entry(path, size, modified, False, False, sha256, metadata, id, userdata)


def _folded(text: str) -> str:
    """Normalise text for searching.

    Accented letters are two characters in macOS's names, but one when typed.
    """
    return unicodedata.normalize("NFC", text).casefold()


def _has(path: str, words: list[str]) -> bool:
    folded = _folded(path)
    return all(word in folded for word in words)


def _after(before: Entry | None) -> float:
    """Clients detect new content by its date, so that must increase even if the clock went back."""
    return max(time.time(), before.modified + 0.001 if before else 0.0)
