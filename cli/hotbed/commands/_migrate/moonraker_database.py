"""moonraker-sql.db: the history, the totals, the users, and what clients have stored."""

import base64
import json
import struct
from pathlib import Path
from sqlite3 import Connection, Row
from typing import Any

import msgspec

from hotbed.commands._migrate.plan import Plan, Table
from hotbed.commands._migrate.reading import copy_of_database, or_leave
from hotbed_proto._imports import ImportUser
from hotbed_proto.errors import Invalid, Unsupported
from hotbed_proto.farm import Totals, Webcam

PBKDF2_ROUNDS = 100_000

# Moonraker's own bookkeeping, which hotbed either makes anew or has no use for.
_INTERNAL = ("gcode_metadata", "update_manager", "announcements", "authorized_users", "history")
_CAMERA_FIELDS = {
    "urlStream": "stream_url",
    "urlSnapshot": "snapshot_url",
    "targetFps": "target_fps",
    "targetFpsIdle": "target_fps_idle",
    "flipX": "flip_horizontal",
    "flipY": "flip_vertical",
    "aspectRatio": "aspect_ratio",
    "rotate": "rotation",
}


def read_database(file: Path, plan: Plan) -> None:
    readers = {
        "job_history": _read_history,
        "job_totals": _read_totals,
        "authorized_users": _read_users,
        "namespace_store": _read_namespaces,
    }
    with copy_of_database(file) as db:
        tables = {row[0] for row in db.execute("SELECT name FROM sqlite_master")}
        for table, read in readers.items():
            if table in tables:
                with or_leave(plan, f"the table {table} of {file.name}"):
                    read(db, plan)


def job_of(row: Row) -> Table:
    return dict(row) | {"metadata": json.loads(row["metadata"] or "{}")}


def _read_history(db: Connection, plan: Plan) -> None:
    for row in db.execute("SELECT * FROM job_history"):
        with or_leave(plan, f"the print of {row['filename']}"):
            plan.jobs.append(job_of(row))
            if json.loads(row["auxiliary_data"] or "[]"):
                why = "hotbed's history has no such fields"
                plan.leave("the spools and sensors' readings of past prints", why)


def _read_totals(db: Connection, plan: Plan) -> None:
    sql = "SELECT field, coalesce(total, maximum, 0) FROM job_totals WHERE provider = 'history'"
    if amounts := {name: max(amount, 0) for name, amount in db.execute(sql)}:
        plan.totals = msgspec.convert(amounts, Totals, strict=False)


def _read_users(db: Connection, plan: Plan) -> None:
    for row in db.execute("SELECT * FROM authorized_users"):
        if row["username"] == "_API_KEY_USER_":
            plan.leave("Moonraker's API key", "give each program a key from `hotbed key`")
            continue
        with or_leave(plan, f"the user {row['username']}"):
            if row["source"] != "moonraker":
                raise Unsupported(f"hotbed cannot check a password with {row['source']}")
            salt, digest = (_base64(bytes.fromhex(row[name])) for name in ("salt", "password"))
            stored = f"$pbkdf2-sha256${PBKDF2_ROUNDS}${salt}${digest}"
            plan.users.append(ImportUser(str(row["username"]), stored, "admin", (plan.printer,)))


def _base64(data: bytes) -> str:
    return base64.b64encode(data, b"./").decode().rstrip("=")


def _read_namespaces(db: Connection, plan: Plan) -> None:
    spaces: dict[str, Table] = {}
    sql = "SELECT namespace, key, CAST(value AS BLOB) FROM namespace_store"
    for namespace, key, record in db.execute(sql):
        if namespace not in _INTERNAL:
            with or_leave(plan, f"the setting {namespace}.{key}"):
                spaces.setdefault(str(namespace), {})[str(key)] = _decode(record)
    for uid, camera in spaces.pop("webcams", {}).items():
        with or_leave(plan, f"the camera {uid}"):
            renamed = {_CAMERA_FIELDS.get(name, name): value for name, value in camera.items()}
            known = {k: v for k, v in renamed.items() if k in Webcam.__struct_fields__}
            plan.cameras.append(known | {"name": str(camera["name"])})
    jobs = {job["job_id"]: job for job in plan.jobs}
    for job_id, note in spaces.pop("history_notes", {}).items():
        with or_leave(plan, f"the note on print {job_id}"):
            if job := jobs.get(int(job_id, 16)):  # Mainsail keeps the notes of deleted prints too
                plan.notes.append((job, note))
    own = spaces.pop("moonraker", {})
    plan.namespaces = spaces
    with or_leave(plan, "the active spool"):
        if (spool := own.get("spoolman", {}).get("spool_id")) is not None:
            plan.spool = int(spool)


def _decode(record: bytes) -> Any:
    """A record's first byte tells its type."""
    tag, rest = record[:1].decode("latin-1"), record[1:]
    match tag:
        case "{" | "[":
            return json.loads(record, parse_constant=lambda _: None)
        case "s":
            return rest.decode()
        case "\0":
            return None
        case "q" | "d" | "?" if len(rest) == struct.calcsize(tag):
            return struct.unpack(tag, rest)[0]
    raise Invalid("it is of an unknown type")
