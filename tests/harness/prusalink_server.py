"""Prusa's real PrusaLink server for the MK3, over a pseudo-terminal that answers as the board."""

import asyncio
import hashlib
import os
import re
import tty
from contextlib import asynccontextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace

from harness.peers import peer
from harness.ports import free_port
from harness.programs import running
from harness.waiting import until

USER, PASSWORD, API_KEY = "anna", "a long password!", "Zx81kQ7mP2vB4n"
ANSWERS = {
    "PRUSA Fir": "3.14.1-8237",
    "PRUSA SN": "CZPX4720X004XC34242",
    "M862.2 Q": "302",
    "M862.1 Q": "0.60",
    "M220": "100%",
    "M221": "95%",
    "M420": "Mesh bed leveling not active.",
    "M20 LT": "Begin file list\nEnd file list",
    "M21": "echo:SD init fail",
    "M73": "NORMAL MODE: Percent done: 25; print time remaining in mins: 9; Change in mins: -1\n"
    "SILENT MODE: Percent done: 25; print time remaining in mins: 9; Change in mins: -1",
    "M601": "// action:paused",
    "M602": "// action:resumed",
    "M603": "// action:cancel",
}
REPORT = """T:24.5 /0.0 B:23.5 /0.0 T0:24.5 /0.0 @:0 B@:0 P:23.0 A:25.0
X:1.00 Y:2.00 Z:3.00 E:0.00 Count X: 1.00 Y:2.00 Z:3.00 E:0.00
E0:0 RPM PRN1:0 RPM E0@:0 PRN1@:0"""
MOVE_S = 0.05


class _Board:
    def __init__(self):
        self.near, self._far = os.openpty()
        tty.setraw(self._far)
        self.port, self.moves, self._is_paused = os.ttyname(self._far), [], False
        self._count = 0

    async def run(self):
        reader = asyncio.StreamReader()
        transport, _ = await asyncio.get_running_loop().connect_read_pipe(
            lambda: asyncio.StreamReaderProtocol(reader), os.fdopen(self.near, "rb", 0)
        )
        try:
            while True:
                try:
                    line = (await asyncio.wait_for(reader.readline(), 1)).decode().strip()
                except TimeoutError:
                    self._say(REPORT)
                else:
                    await self._obey(re.sub(r"^N\d+ ?| ?\*\d+$", "", line))
        finally:
            transport.close()
            os.close(self._far)

    async def _obey(self, command):
        answer = ANSWERS.get(command, "")
        self._is_paused = command == "M601" or (self._is_paused and command not in ("M602", "M603"))
        if command.startswith("G1"):
            self.moves.append(command)
            await asyncio.sleep(MOVE_S)
        if command.startswith(("M155", "G1", "M27")):
            self._say(REPORT)
        if command == "M27 P":
            answer = "Print saved" if self._is_paused else "Not SD printing"
        elif memory := re.fullmatch(r"D3 Ax(\w+) C(\d+)", command):
            answer = f"{memory[1]}  {' '.join(['00'] * int(memory[2]))}"
        # It reads no `ok` for its two first questions, and would take one for the next command's.
        self._count += 1
        self._say(f"{answer}\nok".strip() if self._count > 2 else answer)

    def _say(self, text):
        os.write(self.near, f"{text}\n".encode())


@asynccontextmanager
async def real_prusalink():
    """It needs ten seconds to start. Each move of a file takes the board 50 ms."""
    python = peer("PRUSALINK_PYTHON", "a Python that has prusalink")
    home = TemporaryDirectory(dir="/var/tmp")  # it keeps no files under /tmp
    board, port, folder = _Board(), free_port(), Path(home.name)
    digest = hashlib.md5(f"{USER}:Administrator:{PASSWORD}".encode()).hexdigest()
    (folder / "prusalink.ini").write_text(
        f"[daemon]\ndata_dir = {folder}\n[http]\naddress = 127.0.0.1\nport = {port}\n"
        f"[printer]\nport = {board.port}\n[cameras]\nauto_detect = False\n"
    )
    (folder / "prusa_printer_settings.ini").write_text(
        f"[printer]\ntype = MK3S\n[service::connect]\nhostname = 127.0.0.1\nport = {free_port()}\n"
        f"[service::local]\nusername = {USER}\ndigest = {digest}\napi_key = {API_KEY}\n"
    )
    launcher = Path(__file__).with_name("prusalink_launcher.py")
    answering = asyncio.create_task(board.run())
    command = [python, "-P", launcher, folder / "prusalink.ini"]
    try:
        with home, running(command) as process:
            address = f"http://127.0.0.1:{port}"
            await until(lambda: (folder / "PrusaLink gcodes").exists() or process.poll())
            yield SimpleNamespace(
                address=address,
                spec=f"prusalink:{address}",
                key=f"{USER}:{PASSWORD}",
                card=folder / "PrusaLink gcodes",
                moves=board.moves,
            )
    finally:
        answering.cancel()
