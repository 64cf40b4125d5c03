"""The folders of versions, and the ways back from one that fails."""

import os
import sqlite3
import subprocess
from contextlib import closing

import pytest

from harness.stack import hotbed
from harness.waiting import until
from hotbed import _versions, data_folder
from hotbed.supervision import _following, _local_nodes, _way_back, health
from hotbed.supervision.supervisor import Child, Stage, Supervisor, claim
from hotbed.upkeep import _install
from hotbed_proto.errors import NotFound
from hotbed_proto.kit._release import restart_request

# Stands in for a node's Python. It notes its name, and is idle as soon as it is asked.
NODE = """#!/bin/sh
echo "${0##*/}" >>"$1.starts"
case $0 in *crashes) exit 1 ;; esac
until [ -e "$1" ]; do sleep 0.01; done
printf ready >"$1"
"""


def script(file, text):
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(text)
    file.chmod(0o755)
    return str(file)


def sql(database, statements):
    database.parent.mkdir(exist_ok=True)
    with closing(sqlite3.connect(database, isolation_level=None)) as connection:
        for statement in statements.split(";"):
            rows = connection.execute(statement).fetchall()
    return rows


def test_a_trial_that_is_cut_off_undoes_only_what_was_migrated(tmp_path):
    farm, auth = tmp_path / "farm/farm.db", tmp_path / "auth/auth.db"
    for database in (farm, auth):
        sql(database, "PRAGMA journal_mode=WAL; PRAGMA user_version=1; CREATE TABLE t (x)")
    _way_back.prepare(tmp_path, tmp_path / "versions/1")
    sql(auth, "INSERT INTO t VALUES (1)")
    rolling = farm.with_suffix(".backup-00000001")
    sql(farm, f"DROP TABLE t; PRAGMA user_version=2; VACUUM INTO '{rolling}'")
    assert _way_back.take(tmp_path) == ["farm"]
    assert (sql(farm, "SELECT * FROM t"), sql(auth, "SELECT * FROM t")) == ([], [(1,)])
    assert not rolling.exists()
    assert _way_back.take(tmp_path) == []
    assert not list((tmp_path / "versions").iterdir())


@pytest.mark.parametrize(
    ("new", "starts"),
    [
        ("works", ["old", "works"]),
        ("crashes", ["old", "crashes", "old"]),
        ("hangs", ["old", "hangs", "old"]),
        ("errs", ["old", "errs", "old"]),
    ],
)
async def test_a_node_follows_and_goes_back_if_it_fails(tmp_path, monkeypatch, new, starts):
    def started():
        return log.read_text().split() if log.exists() else []

    data_folder.make(tmp_path)
    request = restart_request(tmp_path, "motion-one")
    log = request.with_name(f"{request.name}.starts")
    monkeypatch.setattr(_following, "ERROR_LASTS_S", 0)
    monkeypatch.setattr(_following, "HEALTHY_WITHIN_S", 0 if new == "hangs" else 60)
    monkeypatch.setattr(_following, "LEAST_LOOKS", 0)
    monkeypatch.setattr(health, "_problem", lambda _: "" if new in ("works", "errs") else None)
    state = {"webhooks": {"state": "error" if new == "errs" else "ready"}}
    monkeypatch.setattr(_local_nodes, "status_of", lambda *_: state)
    old = script(tmp_path / "old", NODE)
    child = Child("motion-one", [old, str(request)], Stage.NODE)
    with claim(tmp_path) as lock:
        supervisor = Supervisor(tmp_path, [child], os.environ, lock)
        following = _following.Following(tmp_path, supervisor, print)

        def has_settled():
            for death in supervisor.tend():
                following.explains(death)
            if new in started():
                following.tend()
            return started() == starts and not following.is_watching

        try:
            supervisor.tend()
            following.move(child, [script(tmp_path / new, NODE), str(request)])
            await until(has_settled)
        finally:
            supervisor.stop()
    after_a_boot = Child("motion-one", [str(tmp_path / new)], Stage.NODE)
    _following.held_back(tmp_path, after_a_boot)
    assert after_a_boot.command == [str(tmp_path / starts[-1])]


def test_commands_run_the_current_version_of_their_data_folder(tmp_path):
    script(tmp_path / "versions/1/bin/python", '#!/bin/sh\necho "version 1: $*"')
    _versions.appoint(tmp_path, _versions.CURRENT, tmp_path / "versions/1")
    assert hotbed("key", f"--data={tmp_path}").stdout.startswith("version 1: -Pm hotbed key --d")
    assert hotbed("check", "a", HOTBED_DATA=str(tmp_path)).stdout.startswith("version 1")
    (tmp_path / "versions/1/bin/python").unlink()
    assert "Remove the link" in hotbed("status", "--data", tmp_path).stderr


def test_only_versions_that_nothing_needs_are_removed(tmp_path):
    folders = {number: tmp_path / "versions" / str(number) for number in range(1, 6)}
    for folder in folders.values():
        folder.mkdir(parents=True)
    _versions.appoint(tmp_path, _versions.CURRENT, folders[5])
    _versions.appoint(tmp_path, "motion-one", folders[3] / "bin/python")
    in_use = [_versions.python_of(folders[1])]
    pipes = dict(stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
    with subprocess.Popen(in_use, executable="cat", **pipes) as process:
        process.stdin.write(b"x")
        process.stdout.read(1)
        _install.prune(tmp_path, keep=folders[4])
    assert [number for number, folder in folders.items() if folder.exists()] == [1, 3, 4, 5]
    assert _install.new_folder(tmp_path).name == "6"


def test_a_source_is_a_path_or_a_url_and_never_a_name_in_a_registry(tmp_path):
    (folder := tmp_path / "my checkout").mkdir()
    assert _install.locate_source(str(folder)) == f"file://{tmp_path}/my%20checkout"
    assert _install.locate_source(folder.as_uri()) == folder.as_uri()
    assert _install.locate_source("git+file:///srv/a@v2") == "git+file://localhost/srv/a@v2"
    with pytest.raises(NotFound, match="give a wheel"):
        _install.locate_source("hotbed==2")
