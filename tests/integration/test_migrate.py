"""`hotbed migrate`, first while hotbed is stopped and then while it runs."""

import hashlib
import json
import sqlite3
import struct
import tomllib
from contextlib import closing

from harness.old_folders import migrate
from harness.sliced_file import sliced_file

GCODE = sliced_file(2)
CONF = """
[authorization]
trusted_clients: 127.0.0.1
[webcam Bed]
stream_url: /bed
[timelapse]
parkhead: True
"""
SCHEMA = """
CREATE TABLE job_history (job_id INTEGER PRIMARY KEY, user, filename, status, start_time, end_time,
    print_duration, total_duration, filament_used, metadata, auxiliary_data);
CREATE TABLE job_totals (provider, field, maximum, total);
CREATE TABLE authorized_users (username, password, salt, source);
CREATE TABLE namespace_store (namespace, key, value);
INSERT INTO job_totals VALUES ('history', 'total_jobs', NULL, 40.0),
    ('history', 'longest_job', 99, NULL);
"""


def make_folder(folder):
    files = {
        "config/moonraker.conf": CONF.encode(),
        "gcodes/parts/a.gcode": GCODE,
        "gcodes/b.gcode": b"G28\n",
        "../timelapse/a.mp4": b"video",
    }
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    (folder / "database").mkdir()
    with closing(sqlite3.connect(folder / "database/moonraker-sql.db")) as db, db:
        db.executescript(SCHEMA)
        for job_id, size in ((26, 5), (27, len(GCODE))):  # the file was replaced between them
            db.execute(
                """INSERT INTO job_history
                   VALUES (?, 'ada', 'parts/a.gcode', 'completed', ?, ?, 8, 9, 4, ?, '[]')""",
                (job_id, job_id * 100, job_id * 100 + 9, json.dumps({"size": size})),
            )
        digest = hashlib.pbkdf2_hmac("sha256", b"abc", b"salt", 100_000).hex()
        user = ("ada", digest, b"salt".hex(), "moonraker")
        db.execute("INSERT INTO authorized_users VALUES (?, ?, ?, ?)", user)
        stored = [
            ("mainsail", "general", b'{"printername": "Old", "language": "de"}'),
            ("mainsail", "count", b"q" + struct.pack("q", 7)),
            ("history_notes", "00001B", b'{"text": "Good"}'),
        ]
        db.executemany("INSERT INTO namespace_store VALUES (?, ?, ?)", stored)
    return folder


async def test_a_folder_comes_once_and_the_owners_changes_stay(stack, tmp_path):
    async def stored(namespace):
        return (await stack.get("/server/database/item", namespace=namespace))["value"]

    async def jobs():
        return (await stack.get("/server/history/list"))["jobs"]

    folder = make_folder(tmp_path / "printer_data")
    told = await migrate(folder, stack.data, "voron")
    assert "--trust-networks" in told.partition("Not brought:")[2]
    assert list(tomllib.loads((stack.data / "hotbed.toml").read_text())) == ["printers"]
    assert not list(stack.data.glob("run/*.pid"))
    assert (stack.data / "farm/timelapse/voron/videos/a.mp4").read_bytes() == b"video"

    await stack.start("--compact")
    new, old = await jobs()
    assert (new["exists"], old["exists"]) == (True, False)
    picture = new["metadata"]["thumbnails"][0]["relative_path"]
    assert (await stack.http.get(f"/server/files/gcodes/parts/{picture}")).content[1:4] == b"PNG"
    assert await stored("history_notes") == {new["job_id"]: {"text": "Good"}}
    assert (await stored("timelapse"))["config"]["parkhead"] is True
    assert len((await stack.get("/server/webcams/list"))["webcams"]) == 1
    await stack.post("/access/login", username="ada", password="abc")

    for path in ("files/gcodes/b.gcode", "webcams/item?name=Bed", "history/job?all=true"):
        (await stack.http.delete(f"/server/{path}")).raise_for_status()
    (await stack.http.delete("/access/user?username=ada")).raise_for_status()
    item = {"namespace": "mainsail", "key": "general.printername", "value": "Mine"}
    await stack.post("/server/database/item", **item)
    (folder / "gcodes/c.gcode").write_text("G28 X\n")
    await migrate(folder, stack.data, "voron")

    names = [each["path"] for each in await stack.get("/server/files/list")]
    assert sorted(names) == ["c.gcode", "parts/a.gcode"]
    general = {"printername": "Mine", "language": "de"}
    assert await stored("mainsail") == {"general": general, "count": 7}
    assert (await stack.get("/server/webcams/list"))["webcams"] == []
    assert (await stack.get("/access/users/list"))["users"] == []
    assert len(await jobs()) == 2  # deleted prints come again, but count once
    totals = (await stack.get("/server/history/totals"))["job_totals"]
    assert (totals["total_jobs"], totals["longest_job"]) == (40, 99)

    await migrate(folder, stack.data, "voron", "--trust-networks")
    del stack.http.headers["X-Api-Key"]
    assert (await stack.http.get("/server/history/totals")).is_success
    by_proxy = {"X-Forwarded-For": "203.0.113.9"}
    assert (await stack.http.get("/server/history/totals", headers=by_proxy)).status_code == 401
