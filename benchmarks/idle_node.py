"""An idle node's CPU and memory, beside klippy's.

    python benchmarks/idle_node.py KLIPPER/klippy/klippy.py --python VENV/bin/python

Each runs the same config on a simulated board of its own, at the same time, and sends every status
object to one listener: klippy over its API socket, as to Moonraker, and the node over the bus to
the gateway. With --both-doors the node has a subscriber on its API socket as well.
"""

import argparse
import json
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil
from moonraker_peer import free_port

from hotbed_sim import standard_config

START_S = 90
SETTLE_S = 5


@contextmanager
def running(*command: str | Path) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.terminate()


def ask(client: socket.socket, method: str, **params: Any) -> Any:
    client.sendall(json.dumps({"id": 1, "method": method, "params": params}).encode() + b"\x03")
    received = b""
    while b"\x03" not in received:
        if not (more := client.recv(2**20)):
            raise ConnectionResetError
        received += more
    return json.loads(received.partition(b"\x03")[0])["result"]


def ready_host(path: Path, subscribe: bool) -> psutil.Process:
    """Wait for `ready`. A subscription is read in the background from then on."""

    def drain(client: socket.socket) -> None:
        with client, suppress(OSError):
            while client.recv(2**20):
                pass

    deadline = time.monotonic() + START_S
    while time.monotonic() < deadline:
        with suppress(OSError), socket.socket(socket.AF_UNIX) as client:
            client.connect(str(path))
            if (info := ask(client, "info"))["state"] == "ready":
                if subscribe:
                    objects = dict.fromkeys(ask(client, "objects/list")["objects"])
                    ask(client, "objects/subscribe", objects=objects)
                    threading.Thread(target=drain, args=[client.dup()], daemon=True).start()
                return psutil.Process(info["process_id"])
        time.sleep(0.25)
    raise SystemExit(f"the host at {path} did not get ready")


def cpu_ms(process: psutil.Process) -> float:
    """From the scheduler: the usual counters tick too coarsely for an idle process."""
    threads = Path(f"/proc/{process.pid}/task").glob("*/schedstat")
    return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("klippy", type=Path)
    parser.add_argument("--python", type=Path, required=True, help="one that can run klippy")
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--both-doors", action="store_true")
    arguments = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        board, config = folder / "board", folder / "printer.cfg"
        board.mkdir()
        config.write_text(standard_config(board / "mcu"))
        hotbed = Path(sys.executable).with_name("hotbed")
        files = ("-a", folder / "klippy.sock", "-l", folder / "klippy.log", "-I", folder / "tty")
        commands: list[list[str | Path]] = [
            [sys.executable, "-m", "hotbed_sim", "--dir", board],
            [arguments.python, arguments.klippy, config, *files],
            [hotbed, "up", "--data", folder / "data", "--port", str(free_port()), "--sim", "1"],
        ]
        for command in commands:
            stack.enter_context(running(*command))
        hosts = {
            "hotbed": ready_host(folder / "data/printers/sim1/klippy.sock", arguments.both_doors),
            "klippy": ready_host(folder / "klippy.sock", subscribe=True),
        }
        time.sleep(SETTLE_S)
        before = {name: cpu_ms(process) for name, process in hosts.items()}
        time.sleep(arguments.seconds)
        figures = {
            "CPU, ms/s": [(cpu_ms(hosts[n]) - before[n]) / arguments.seconds for n in hosts],
            "RSS, MiB": [process.memory_info().rss / 2**20 for process in hosts.values()],
            "private, MiB": [process.memory_full_info().uss / 2**20 for process in hosts.values()],
        }
    for title, (ours, theirs) in figures.items():
        print(f"{title:14} hotbed {ours:6.2f}   klippy {theirs:6.2f}   ratio {ours / theirs:.2f}")


if __name__ == "__main__":
    main()
