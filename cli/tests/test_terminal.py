"""Ctrl-C and a hangup at a real terminal, with a stand-in for the node."""

import asyncio
import json
import os
import signal
import subprocess
import sys

import pytest

from harness.waiting import until
from hotbed.supervision._local_nodes import short_address

GUARDED = """
import fcntl, pathlib, sys, termios, time
from hotbed.supervision import _terminal
fcntl.ioctl(0, termios.TIOCSCTTY)
_terminal.guard(pathlib.Path(sys.argv[1]))
print("running", flush=True)
time.sleep(600)
"""
CTRL_C = b"\x03"


class Session:
    def __init__(self, data):
        self.state = "printing"
        self.keyboard, screen = os.openpty()
        os.set_blocking(self.keyboard, False)
        streams = dict(stdin=screen, stdout=screen, stderr=screen, start_new_session=True)
        self.process = subprocess.Popen([sys.executable, "-c", GUARDED, data], **streams)
        os.close(screen)
        self._shown = b""

    async def answer(self, reader, writer):
        await reader.readuntil(b"\x03")
        reply = {"id": 1, "result": {"status": {"print_stats": {"state": self.state}}}}
        writer.write(json.dumps(reply).encode() + b"\x03")
        writer.close()

    async def shows(self, text):
        def has_come():
            try:
                self._shown += os.read(self.keyboard, 1000)
            except BlockingIOError:
                return False
            return text.encode() in self._shown

        await until(has_come)
        self._shown = b""

    async def stops(self):
        assert await until(self.process.poll) == -signal.SIGTERM


@pytest.fixture
async def session(tmp_path):
    (folder := tmp_path / "printers" / "voron").mkdir(parents=True)
    session = Session(tmp_path)
    with short_address(folder / "klippy.sock") as address, session.process:
        async with await asyncio.start_unix_server(session.answer, address):
            await session.shows("running\r\n")
            yield session
        session.process.kill()


@pytest.mark.parametrize("state", ["printing", "paused"])
async def test_ctrl_c_ends_a_print_only_after_a_yes(session, state):
    session.state = state
    os.write(session.keyboard, b"y\n" + CTRL_C)
    await session.shows("A print is under way on voron")
    os.write(session.keyboard, b"\n")
    await session.shows("hotbed goes on")
    await until(lambda: len(os.listdir(f"/proc/{session.process.pid}/task")) == 1)
    os.write(session.keyboard, CTRL_C)
    await session.shows("[y/N]")
    os.write(session.keyboard, b"Yes\n")
    await session.stops()


async def test_ctrl_c_stops_at_once_when_nothing_prints(session):
    session.state = "complete"
    os.write(session.keyboard, CTRL_C)
    await session.stops()


async def test_a_closed_terminal_ends_no_print(session):
    os.close(session.keyboard)
    await until(lambda: os.readlink(f"/proc/{session.process.pid}/fd/2") == os.devnull)
    assert session.process.poll() is None


async def test_a_closed_terminal_stops_it_when_nothing_prints(session):
    session.state = "standby"
    os.close(session.keyboard)
    await session.stops()
