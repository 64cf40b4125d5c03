"""Lines a second to a Marlin board, and CPU a line, beside OctoPrint.

    python benchmarks/marlin_lines.py OCTOPRINT_PYTHON

Each host prints the same file to a simulated board of its own: native USB, 2 ms of latency, and
a planner that is never the limit. They print at the same time, so that they meet the same noise.
The CPU is that of OctoPrint's process, and of hotbed's node.
"""

import json
import math
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import psutil
from kit import free_port

from hotbed_sim.control import ask

SECONDS = 10
START_S = 600
KEY = "0123456789ABCDEF0123456789ABCDEF"
UNWANTED_PLUGINS = """achievements announcements appkeys backup classicwebcam corewizard
    customcontrolmanager discovery errortracking eventmanager gcodeviewer health_check logging
    pluginmanager softwareupdate tracking uploadmanager virtual_printer file_check firmware_check
    pi_support""".split()  # noqa: SIM905
CIRCLE = "".join(
    f"G1 X{100 + 20 * math.cos(n / 50):.3f} Y{100 + 20 * math.sin(n / 50):.3f} F60000\n"
    for n in range(314)
)
GCODE = (CIRCLE * 500).encode()


@contextmanager
def running(*command: object) -> Iterator[subprocess.Popen[bytes]]:
    environ = {name: value for name, value in os.environ.items() if not name.startswith("HOTBED_")}
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, env=environ) as child:
        try:
            yield child
        finally:
            child.terminate()


def wait_for(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + START_S
    while time.monotonic() < deadline:
        with suppress(httpx.HTTPError, OSError, KeyError):
            if condition():
                return
        time.sleep(0.5)
    raise SystemExit("a host did not get ready")


def client(port: int, key: str) -> httpx.Client:
    url = f"http://127.0.0.1:{port}"
    return httpx.Client(base_url=url, headers={"X-Api-Key": key}, timeout=START_S, trust_env=False)


class OctoPrint:
    def __init__(self, stack: ExitStack, python: str, folder: Path) -> None:
        off, port, self._tty = {"enabled": False}, free_port(), str(folder / "tty")
        checks = dict.fromkeys(("onlineCheck", "pluginBlacklist", "pythonEolCheck"), off)
        config = {
            "api": {"key": KEY},
            "serial": {"additionalPorts": [self._tty], "logPositionOnPause": False},
            "server": {"firstRun": False, **checks},
            "gcodeAnalysis": {"runAt": "never"},
            "plugins": {"_disabled": UNWANTED_PLUGINS},
        }
        (folder / "config.yaml").write_text(json.dumps(config))
        command = [python, "-m", "octoprint", "--basedir", str(folder)]
        subprocess.run([*command, "user", "add", "bench", "--password", KEY, "--admin"], check=True)
        serve = ["serve", "--host", "127.0.0.1", "--port", port, "--iknowwhatimdoing"]
        self.pid = stack.enter_context(running(*command, *serve)).pid
        self._http = stack.enter_context(client(port, KEY))

    def load(self, gcode: bytes = GCODE) -> None:
        wait_for(lambda: self._http.get("/api/version").is_success)
        connect = {"command": "connect", "port": self._tty, "baudrate": 115200}
        self._http.post("/api/connection", json=connect).raise_for_status()
        wait_for(lambda: self._http.get("/api/printer").is_success)
        self._http.post("/api/files/local", files={"file": ("a.gcode", gcode)}).raise_for_status()

    def start(self) -> None:
        start = {"command": "select", "print": True}
        self._http.post("/api/files/local/a.gcode", json=start).raise_for_status()

    def state(self) -> str:
        return str(self._http.get("/api/job").json()["state"])

    def resume(self) -> None:
        self._http.post("/api/job", json={"command": "pause", "action": "resume"})


class Hotbed:
    def __init__(self, stack: ExitStack, folder: Path) -> None:
        self._stack, self._data, self._port = stack, folder / "data", free_port()
        up = ["up", "--compact", "--data", self._data, "--port", self._port]
        printer = ["--printer", f"m=marlin:{folder}/tty@115200"]
        stack.enter_context(running(sys.executable, "-m", "hotbed", *up, *printer))

    def load(self) -> None:
        key = self._data / "auth/admin.key"
        wait_for(key.exists)
        self._http = self._stack.enter_context(client(self._port, key.read_text().strip()))
        wait_for(lambda: self._http.get("/health").is_success)
        wait_for(lambda: self._http.get("/printer/info").json()["result"]["state"] == "ready")
        upload = {"file": ("a.gcode", GCODE)}
        self._http.post("/server/files/upload", files=upload).raise_for_status()
        self.pid = int((self._data / "run/motion-m.pid").read_text())

    def start(self) -> None:
        self._http.post("/printer/print/start?filename=a.gcode").raise_for_status()


def sample(board: Path, pid: int) -> tuple[float, int, float]:
    return time.monotonic(), ask(board, "report")["moves"], sum(psutil.Process(pid).cpu_times()[:2])


def main() -> None:
    with TemporaryDirectory(prefix="hotbed-") as name, ExitStack() as stack:
        boards = [Path(name, "octoprint"), Path(name, "hotbed")]
        for board in boards:
            board.mkdir()
            options = ["--dir", board, "--speed", 1000, "baud=0", "latency=0.002", "advanced_ok=0"]
            stack.enter_context(running(sys.executable, "-m", "hotbed_sim.marlin", *options))
        ours = Hotbed(stack, boards[1])
        hosts = (OctoPrint(stack, sys.argv[1], boards[0]), ours)
        for host in hosts:
            host.load()
        for host in hosts:
            host.start()
        for advanced_ok in (False, True):
            for board in boards:
                ask(board, "set", advanced_ok=advanced_ok)
            time.sleep(2)
            pairs = [(board, host.pid) for board, host in zip(boards, hosts, strict=True)]
            before = [sample(*pair) for pair in pairs]
            time.sleep(SECONDS)
            after = [sample(*pair) for pair in pairs]
            (their_rate, their_cpu), (rate, cpu) = (
                ((b[1] - a[1]) / (b[0] - a[0]), 1e6 * (b[2] - a[2]) / (b[1] - a[1]))
                for a, b in zip(before, after, strict=True)
            )
            print(
                f"ADVANCED_OK {'on ' if advanced_ok else 'off'}:"
                f" {rate:.0f} lines/s against {their_rate:.0f} ({rate / their_rate:.2f}x);"
                f" {cpu:.0f} us of CPU a line against {their_cpu:.0f} ({cpu / their_cpu:.2f}x)",
                flush=True,
            )


if __name__ == "__main__":
    main()
