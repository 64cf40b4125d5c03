"""`hotbed up` as an operator meets it."""

import asyncio
import re
import socket
import sqlite3
from contextlib import closing

import httpx
import nats
import pytest

from harness.ports import free_port
from harness.stack import hotbed, is_running
from harness.waiting import until

SERVICES = {"auth", "farm", "files", "gateway", "metadata", "network", "slicer"}


async def test_each_part_is_a_monitored_process_and_sigterm_ends_them_all(stack):
    await stack.start("--sim", 1)
    pids = stack.pids()
    assert set(pids) == {"up", "nats", "sim-sim1", "motion-sim1", *SERVICES}
    assert len(set(pids.values())) == len(pids)
    for name in ("motion-sim1", *SERVICES):
        address = (stack.data / "run" / f"{name}.monitor").read_text().strip()
        assert (await stack.http.get(f"http://{address}/health")).status_code == 200
        assert "hotbed_bus_requests" in (await stack.http.get(f"http://{address}/metrics")).text
    assert await stack.stop() == 0
    assert not any(map(is_running, pids.values()))
    assert stack.pids() == {}
    assert "Traceback" not in stack.logs()


async def test_the_first_start_shows_the_way_in_and_later_ones_keep_the_key(stack):
    await stack.start("--compact")
    assert len({stack.pids()[name] for name in SERVICES}) == 1
    link = re.search(r"http://\S+/sign-in\S+", stack.output)[0]
    async with httpx.AsyncClient(trust_env=False) as browser:
        assert (await browser.get(link)).cookies
    key = stack.key
    assert hotbed("key", "--data", stack.data).stdout == f"{key}\n"
    assert key not in stack.logs()
    await stack.stop()
    await stack.start("--compact")
    assert stack.key == key
    assert "sign-in?" not in stack.output


async def test_a_part_that_dies_comes_back_and_the_bus_keeps_its_address(stack):
    await stack.start("--compact")
    before, address = stack.pids(), (stack.data / "run" / "bus.url").read_text()
    await stack.kill("nats", "files")
    await until(stack.is_healthy)
    assert {name for name, pid in stack.pids().items() if pid != before[name]} == {
        "nats",
        "server",
        *SERVICES,
    }
    assert (stack.data / "run" / "bus.url").read_text() == address
    assert "nats ended (Killed)" in stack.output


async def test_the_bus_and_the_data_folder_are_not_open_to_others(stack):
    await stack.start("--compact")
    second = hotbed("up", "--data", stack.data, "--port", free_port())
    assert second.returncode == 1
    assert "already running" in second.stderr
    assert await stack.is_healthy()
    address = (stack.data / "run" / "bus.url").read_text().strip().partition("@")[2]
    with pytest.raises(nats.errors.Error, match="Authorization"):
        await nats.connect(address, allow_reconnect=False)
    assert stack.data.stat().st_mode & 0o077 == 0


async def test_nothing_outlives_a_killed_supervisor_and_the_next_one_starts(stack):
    await stack.start("--compact", "--sim", 1)
    pids = stack.pids()
    stack.process.kill()
    await asyncio.to_thread(stack.process.wait)
    await stack.start("--compact")
    await until(lambda: not any(map(is_running, pids.values())))


async def test_the_first_printer_stays_first_until_the_operator_says_otherwise(stack):
    def order():
        table = hotbed("status", "--data", stack.data).stdout
        return [line.split()[0] for line in table.splitlines()[1:]]

    await stack.start("--compact", HOTBED_PRINTERS='{"old": {}}')
    await stack.stop()
    await stack.start("--compact", HOTBED_PRINTERS='{"new": {}, "old": {}}')
    assert order() == ["old", "new"]
    assert hotbed("printer", "first", "new", "--data", stack.data).returncode == 0
    assert order() == ["new", "old"]


def test_a_busy_port_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        run = hotbed("up", "--data", tmp_path, "--port", port)
    assert run.returncode == 1
    assert f"cannot listen on 127.0.0.1:{port}: Address already in use" in run.stderr


def test_a_service_that_refuses_to_start_ends_it_all_with_the_reason(tmp_path):
    (tmp_path / "farm").mkdir()
    with closing(sqlite3.connect(tmp_path / "farm" / "farm.db")) as db:
        db.executescript("CREATE TABLE later (id); PRAGMA user_version = 999")
    run = hotbed("up", "--compact", "--data", tmp_path, "--port", free_port())
    assert run.returncode == 1
    assert "farm.db was written by a newer hotbed" in run.stderr
