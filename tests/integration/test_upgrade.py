"""New code under running prints, and the way back from code that does not work."""

import asyncio
import shlex
import signal
import sqlite3
import subprocess
import sys
from contextlib import ExitStack, closing
from functools import partial
from zipfile import ZipFile

import pytest

from harness.gcode import ENDLESS, SHORT, tube
from harness.peers import peer
from harness.ports import free_port
from harness.stack import HOTBED, clean_environ
from harness.versions import OFFLINE_PIP, make_wheel, next_migration, unpack_version
from harness.waiting import until
from hotbed import _versions
from hotbed_sim import standard_config

PRINTERS = ("sim1", "sim2", "sim3")
HOT_TUBE = "G28\nM104 S200\nTEMPERATURE_WAIT SENSOR=extruder MINIMUM=170\nM83\n" + tube(600)
NEW_TABLE = next_migration("farm", "CREATE TABLE novelty (id INTEGER);")
CRASH_ONCE_MIGRATED = """
async def run(context, run=run):
    import asyncio
    serving = asyncio.create_task(run(context))
    await context.ready.wait()
    raise SystemExit("a bug in the new farm")
"""
BROKEN_NODE = {"hotbed_motion/service.py": "\nasync def run(context): raise SystemExit('a bug')\n"}


async def command(*words, data, program=(HOTBED,)):
    return await asyncio.to_thread(
        subprocess.run,
        [*program, *map(str, words), "--data", data],
        capture_output=True,
        text=True,
        env=clean_environ(**OFFLINE_PIP),
    )


async def running(stack):
    """By service or printer: the number of its version, and its note."""
    listed = (await stack.http.get("/farm/monitoring/versions")).json()
    return {e["name"]: ((e["version"] or "").partition("+")[0], e["note"]) for e in listed}


async def runs(stack, name, number, note=""):
    async def does():
        return (await running(stack))[name] == (number, note)

    try:
        await until(does, poll_s=0.25)
    except AssertionError:
        raise AssertionError(f"{name} stays at {(await running(stack))[name]}") from None


async def is_in(stack, name, state):
    async def has_state():
        return (await stack.http.get(f"/farm/printers/{name}")).json()["now"]["state"] == state

    await until(has_state, poll_s=0.1)


async def start_print(stack, name, text):
    await is_in(stack, name, "standby")
    files, form = {"file": ("part.gcode", text)}, {"print": "true"}
    await stack.http.post(f"/printers/{name}/server/files/upload", files=files, data=form)
    await is_in(stack, name, "printing")


def tables(stack):
    with closing(sqlite3.connect(stack.data / "farm/farm.db")) as database:
        return {name for (name,) in database.execute("SELECT name FROM sqlite_schema")}


@pytest.mark.timeout(400)  # two versions start beside three prints, perhaps on a busy machine
async def test_three_prints_outlive_a_hangup_a_bad_version_and_an_upgrade(stack, tmp_path):
    # In real time: a fast clock waits for the host, and would hide a stall.
    await stack.start("--compact", "--sim", 3, PYTHONDONTWRITEBYTECODE="")
    old, _ = (await running(stack))["gateway"]

    async def fed_mm(name):
        return (await stack.board("report", name))["position"]["e"]

    async def feeds(name, beyond_mm):
        return await fed_mm(name) > beyond_mm

    for name in PRINTERS:
        await is_in(stack, name, "standby")
        await stack.board("set_temperature", printer=name, name="extruder", temp=200)
        await start_print(stack, name, HOT_TUBE)
    for name in PRINTERS:
        await until(partial(feeds, name, 1), poll_s=0.1)
        await stack.board("mark", name)
    before = stack.pids()
    stack.process.send_signal(signal.SIGHUP)

    faults = NEW_TABLE | {"hotbed_farm/service.py": CRASH_ONCE_MIGRATED}
    bad = unpack_version(tmp_path / "bad", "7.0", faults)
    failed = await command("reload", data=stack.data, program=(bad, "-m", "hotbed"))
    assert failed.returncode == 1
    assert "a bug in the new farm" in failed.stderr
    assert "again as they were then: farm." in failed.stderr
    assert "novelty" not in tables(stack)
    assert (await running(stack))["farm"] == (old, "")

    done = await command("upgrade", make_wheel(tmp_path, "8.0", NEW_TABLE), data=stack.data)
    assert done.returncode == 0, done.stderr
    assert "novelty" in tables(stack)
    [backup] = stack.data.glob("backups/*.zip")
    assert "farm/farm.db" in ZipFile(backup).namelist()
    assert (await running(stack))["gateway"] == ("8.0", "")
    for name in PRINTERS:
        await runs(stack, name, old, "restarts once it is idle: it is busy with a print")
        await until(partial(feeds, name, await fed_mm(name)), poll_s=0.1)
        assert (await stack.board("report", name))["stall"]["longest_s"] < 0.05

    await stack.post("/printer/print/cancel")
    await runs(stack, "sim1", "8.0")
    await is_in(stack, "sim1", "standby")
    replaced = {name for name, pid in stack.pids().items() if pid != before[name]}
    assert {name for name in replaced if "sim" in name or name == "nats"} == {"motion-sim1"}
    shown = await command("status", data=stack.data)
    versions = [line.split()[-1].partition("+")[0] for line in shown.stdout.splitlines()]
    assert versions == ["Version", "8.0", old, old]
    assert "The server runs 8.0+" in shown.stderr
    history = (await stack.http.get("/farm/history")).json()["prints"]
    outcomes = {each["printer"]: each["end"] and each["end"]["outcome"] for each in history}
    assert (len(history), outcomes) == (3, {"sim1": "cancelled", "sim2": None, "sim3": None})


async def test_a_board_keeps_its_version_if_the_next_one_fails(stack):
    await stack.start("--compact")
    joining = await command("printer", "add", "voron", data=stack.data)
    board, home = stack.data.with_name("board"), stack.data.with_name("home")
    with ExitStack() as cleanup:
        node = start_board(cleanup, board, home, HOTBED, joining)
        await is_in(stack, "voron", "standby")
        old, _ = (await running(stack))["voron"]
        unpack_version(home / "versions/1", "7.0", BROKEN_NODE)
        _versions.appoint(home, _versions.NEXT, home / "versions/1")
        assert (await command("reload", data=home)).returncode == 0
        await until((home / "logs/upgrade-failure.log").exists)
        assert "a bug" in (home / "logs/upgrade-failure.log").read_text()
        await runs(stack, "voron", old)
        assert node.poll() is None
        assert not _versions.find(home, _versions.CURRENT)


def start_board(cleanup, board, home, program, joining):
    def run(*words):
        environ = clean_environ(HOTBED_DATA=str(home), PYTHONDONTWRITEBYTECODE="")
        process = cleanup.enter_context(subprocess.Popen(words, env=environ))
        cleanup.callback(process.terminate)
        return process

    board.mkdir()
    (board / "printer.cfg").write_text(standard_config(board / "mcu"))
    run(sys.executable, "-m", "hotbed_sim", "--dir", board)
    return run(program, *shlex.split(joining.stdout)[1:], f"--driver=klipper:{board}/printer.cfg")


@pytest.mark.peer
@pytest.mark.timeout(400)
async def test_the_first_releases_data_and_node_work_after_an_upgrade(stack, tmp_path, monkeypatch):
    released = peer("HOTBED_RELEASED", "the `hotbed` command of version 0.1.0")
    flags = ("--compact", "--bus-listen", f"127.0.0.1:{free_port()}")
    with monkeypatch.context() as patch:
        patch.setattr("harness.stack.HOTBED", released)
        await stack.start(*flags)
    joining = await command("printer", "add", "voron", data=stack.data, program=(released,))
    board, home = stack.data.with_name("board"), stack.data.with_name("home")
    wheel = make_wheel(tmp_path, "8.0")
    with ExitStack() as cleanup:
        start_board(cleanup, board, home, released, joining)
        await start_print(stack, "voron", ENDLESS)
        await stack.upload("short.gcode", SHORT.replace("S200", "S40").replace(" E0.033", ""))
        key, job = stack.key, {"path": "short.gcode", "needs": {"printer": "voron"}}
        assert (await stack.http.post("/farm/queue", json=job)).is_success

        refused = await command("upgrade", wheel, data=stack.data)
        assert "too old to change its code while it runs" in refused.stderr
        assert await stack.is_healthy()
        await stack.stop()
        done = await command("upgrade", wheel, data=stack.data)
        assert done.returncode == 0, done.stderr
        await stack.start(*flags)

        assert stack.key == key
        await is_in(stack, "voron", "printing")
        await runs(stack, "voron", "0.1.0")
        assert (await running(stack))["farm"] == ("8.0", "")
        await stack.post("/printer/print/cancel")
        await is_in(stack, "voron", "cancelled")
        assert (await stack.http.post("/farm/printers/voron/bed", json={})).is_success

        async def both_are_recorded():
            prints = (await stack.http.get("/farm/history")).json()["prints"]
            outcomes = [each["end"] and each["end"]["outcome"] for each in prints]
            return outcomes == ["completed", "cancelled"]

        await until(both_are_recorded, patience_s=120, poll_s=0.25)

        # The old node knows no operations, no capabilities and no plates.
        voron = "/farm/printers/voron"
        assert all((await stack.http.get(voron)).json()["capabilities"].values())
        for route, body in (
            ("home", {}),
            ("jog", {"distances": {"z": 7}}),
            ("temperatures", {"targets": {"heater_bed": 41}}),
        ):
            assert (await stack.http.post(f"{voron}/{route}", json=body)).is_success
        await stack.wait_for("heater_bed", target=41)
        refused = await stack.http.post(f"{voron}/print", json={"path": "short.gcode", "plate": 2})
        assert "too old to choose a plate" in refused.text

    [backup] = stack.data.glob("backups/*.zip")
    restored = await command("restore", backup, data=tmp_path / "back", program=(released,))
    assert restored.returncode == 0, restored.stderr
