"""Real OctoPrint with its virtual printer, on loopback, and with all that calls home turned off."""

import asyncio
import json
import os
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx

from harness.peers import peer
from harness.ports import free_port
from harness.programs import running
from harness.waiting import until

ADMIN_KEY = "0123456789ABCDEF0123456789ABCDEF"
UNWANTED_PLUGINS = (
    *("achievements", "announcements", "backup", "discovery", "errortracking", "health_check"),
    *("pluginmanager", "softwareupdate", "tracking", "file_check", "firmware_check", "pi_support"),
)


class OctoPrintServer:
    """`key` is a user's. `http` has the admin's key, and plays whoever else uses the printer."""

    def __init__(self, folder, snapshot_url=""):
        self.python = peer("OCTOPRINT_PYTHON", "a Python that has OctoPrint")
        self.port = free_port()
        self.key = ""
        self.http = httpx.AsyncClient(
            base_url=f"http://127.0.0.1:{self.port}",
            headers={"X-Api-Key": ADMIN_KEY},
            timeout=60,
            trust_env=False,
        )
        self.folder = folder / "octoprint"
        self.disk = self.folder / "disk"
        self._snapshot_url = snapshot_url
        self._running = ExitStack()

    async def __aenter__(self):
        await asyncio.to_thread(self._prepare)
        try:
            await self.start()
            user = {"name": "farm", "password": ADMIN_KEY, "active": True, "groups": ["users"]}
            await self.post("/api/access/users", **user)
            await self.change_key()
            webcam = {"snapshot": self._snapshot_url}
            await self.post("/api/settings", plugins={"classicwebcam": webcam})
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_):
        await self.http.aclose()
        await self.stop()

    def _prepare(self):
        for name in ("uploads", "tmp"):
            (self.disk / name).mkdir(parents=True)
        off = {"enabled": False}
        checks = dict.fromkeys(("onlineCheck", "pluginBlacklist", "pythonEolCheck"), off)
        config = {
            "api": {"key": ADMIN_KEY},
            "server": {"firstRun": False, **checks},
            "folder": {"uploads": str(self.disk / "uploads")},
            "gcodeAnalysis": {"runAt": "always"},
            "plugins": {
                "_disabled": UNWANTED_PLUGINS,
                "virtual_printer": {"enabled": True, "throttle": 0.001, "simulated_errors": []},
            },
        }
        (self.folder / "config.yaml").write_text(json.dumps(config))
        source = Path(__file__).with_name("bad_disk.c")
        build = ["cc", "-shared", "-fPIC", "-o", self.folder / "bad_disk.so", source, "-ldl"]
        subprocess.run(build, check=True)
        add = ["user", "add", "owner", "--password", ADMIN_KEY, "--admin"]
        subprocess.run([*self._command, *add], check=True, stdout=subprocess.DEVNULL)

    @property
    def _command(self):
        return [self.python, "-m", "octoprint", "--basedir", self.folder]

    async def start(self):
        serve = ["serve", "--host", "127.0.0.1", "--port", str(self.port), "--iknowwhatimdoing"]
        disk = {"BAD_DISK": str(self.disk), "TMPDIR": str(self.disk / "tmp")}
        environ = os.environ | disk | {"LD_PRELOAD": str(self.folder / "bad_disk.so")}
        self._running.enter_context(
            running([*self._command, *serve], env=environ, stdout=subprocess.DEVNULL)
        )
        await until(lambda: self._answers("/api/version"), 150, 0.2)
        await self.connect()

    async def stop(self):
        await asyncio.to_thread(self._running.close)

    async def connect(self):
        await self.post("/api/connection", command="connect", port="VIRTUAL")
        await until(lambda: self._answers("/api/printer"), poll_s=0.2)

    async def _answers(self, path):
        with suppress(httpx.TransportError):
            return (await self.http.get(path)).is_success
        return False

    async def post(self, path, /, **body):
        return (await self.http.post(path, json=body)).raise_for_status()

    async def change_key(self):
        self.key = (await self.post("/api/access/users/farm/apikey")).json()["apikey"]

    def fill_disk(self, is_full):
        self.disk.with_suffix(".mode").write_text("full, and says so" if is_full else "")
