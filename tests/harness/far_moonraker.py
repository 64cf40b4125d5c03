"""A printer on the network: real Moonraker over Klipper's real host, on a simulated board."""

import asyncio
import os
import re
import subprocess
import sys
from contextlib import asynccontextmanager, suppress
from tempfile import TemporaryDirectory

import httpx
from moonraker_peer import CONFIG, LAUNCH

from harness.peers import peer
from harness.ports import free_port
from harness.waiting import until
from hotbed_sim import standard_config

MACRO = """
[gcode_macro LINGER]
variable_lingers: 1
gcode:
  {% if lingers %}
  G4 P200
  {% endif %}
"""
# It keeps Moonraker on loopback, and lets a test set its key and fill its disk.
PRELUDE = """
import pathlib, shutil, sys
from moonraker.components.authorization import Authorization
data = pathlib.Path(sys.argv[-1])
def stay_on_loopback(event, arguments):
    host = arguments[0] if event == "socket.getaddrinfo" else None
    if event == "socket.connect" and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    if host not in (None, "127.0.0.1", "localhost"):
        raise OSError(f"the test does not let Moonraker reach {host}")
sys.addaudithook(stay_on_loopback)
Authorization.api_key = property(lambda _: (data / "key").read_text(), lambda *_: None)
def disk_usage(path, real=shutil.disk_usage):
    return real(path)._replace(free=0) if (data / "full").exists() else real(path)
shutil.disk_usage = disk_usage
"""


class FarMoonraker:
    gcode = "SET_GCODE_VARIABLE MACRO=LINGER VARIABLE=lingers VALUE=1\n" + "LINGER\n" * 2000

    def __init__(self, folder, sockets, sections, printer_sections):
        self.key = "5f0c1e8a7b3d4c29a6e1f8d7c2b94a30"
        self.folder, self.gcodes, self.port = folder, folder / "gcodes", free_port()
        self.address = f"http://127.0.0.1:{self.port}"
        self.http = httpx.AsyncClient(base_url=self.address, trust_env=False, timeout=60)
        self._processes = {}
        self.sockets = sockets
        for name in ("config", "logs", "gcodes", "misc"):
            (folder / name).mkdir(parents=True, exist_ok=True)
        (folder / "misc/usb.ids").touch()
        (folder / "key").write_text(self.key)
        text = re.sub(r"(?m)^path:.*", f"path: {self.gcodes}", standard_config(f"{sockets}/mcu"))
        text = re.sub(
            r"(?s)\n(?=#\*#|\Z)", lambda _: f"\n{MACRO}{printer_sections}\n", text, count=1
        )
        (folder / "config/printer.cfg").write_text(text)
        conf = CONFIG.format(port=self.port, data=sockets, observer="none")
        conf = conf.replace("trusted_clients: 127.0.0.1\n", "")
        (folder / "config/moonraker.conf").write_text(conf + sections)

    def start(self, name):
        """One of `board`, `klipper` and `moonraker`."""
        folder, sockets = self.folder, self.sockets
        commands = {
            "board": [sys.executable, "-m", "hotbed_sim", "--dir", sockets],
            "klipper": [
                peer("KLIPPER_PYTHON", "the Python that runs Klipper's host"),
                f"{peer('KLIPPER', 'a checkout of Klipper')}/klippy/klippy.py",
                *(folder / "config/printer.cfg", "-l", folder / "logs/klippy.log"),
                *("-a", f"{sockets}/klippy.sock", "-I", f"{sockets}/pty"),
            ],
            "moonraker": [
                peer("MOONRAKER_PYTHON", "a Python that has Moonraker"),
                *("-c", PRELUDE + LAUNCH, "-d", folder),
            ],
        }
        no_bus = {"PIP_NO_INDEX": "1", "DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={folder}/no-dbus"}
        self._processes[name] = subprocess.Popen(
            commands[name], stdout=subprocess.DEVNULL, env=os.environ | no_bus
        )

    async def kill(self, *names):
        for name in names or list(self._processes):
            process = self._processes.pop(name)
            process.kill()
            await asyncio.to_thread(process.wait)

    async def wait_until_ready(self):
        async def is_ready():
            with suppress(httpx.HTTPError):
                return (await self.ask("GET", "/server/info"))["klippy_state"] == "ready"

        await until(is_ready, 150, poll_s=0.2)

    async def ask(self, verb, path, **params):
        """As someone else who uses the printer."""
        key = (self.folder / "key").read_text()
        reply = await self.http.request(verb, path, params=params, headers={"X-Api-Key": key})
        return reply.raise_for_status().json()["result"]

    async def print_stats(self):
        asked = await self.ask("GET", "/printer/objects/query", print_stats="")
        return asked["status"]["print_stats"]

    async def print_at_screen(self, name, text=gcode):
        (self.gcodes / name).write_text(text)
        await self.ask("POST", "/printer/print/start", filename=name)

    async def finish(self):
        script = "SET_GCODE_VARIABLE MACRO=LINGER VARIABLE=lingers VALUE=0"
        await self.ask("POST", "/printer/gcode/script", script=script)

    async def received(self):
        return max(self.gcodes.glob("hotbed/*.gcode"), key=os.path.getmtime).read_bytes()

    async def set_key(self, key):
        (self.folder / "key.new").write_text(key)
        (self.folder / "key.new").replace(self.folder / "key")

    async def fill_card(self, is_full):
        (self.folder / "full").touch() if is_full else (self.folder / "full").unlink(True)


@asynccontextmanager
async def serve(folder, sections="", printer_sections=""):
    with TemporaryDirectory(prefix="far-") as sockets:  # a socket's path must be short
        far = FarMoonraker(folder, sockets, sections, printer_sections)
        try:
            far.start("board")
            await until(lambda: os.path.exists(f"{sockets}/mcu"))
            far.start("klipper")
            far.start("moonraker")
            await far.wait_until_ready()
            yield far
        finally:
            await far.kill()
            await far.http.aclose()
