"""hotbed beside Klipper with Moonraker, each on simulated boards, in one run.

    python benchmarks/beside_moonraker.py KLIPPER/klippy/klippy.py --python VENV/bin/python \\
        --moonraker VENV/bin/python [--only latency | memory]
"""

import argparse
import asyncio
import os
import random
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from unittest.mock import patch

import httpx
import psutil
import uvloop
from kit import HOTBED, cpu_ms, free_port, ready_host, running, write_config
from moonraker_peer import moonraker
from web_clients import Client, percentile

CLIENTS = 200
CPU_WINDOW_S = 40  # long enough for each host to ping every client
STOPS = 12
PAIRS = 10
SCRIPT = "printer.gcode.script"
# Infill at 60 mm/s, with no end in sight.
PRINT = "G28\nG90\nM83\nG1 X100 Y100 Z1 F3600\n" + "".join(
    f"G1 X{100 + 10 * (n % 2)} Y{100 + n % 100 * 0.4:.1f} E0.3\n" for n in range(40_000)
)


@dataclass
class Host:
    port: int
    key: str
    planners: list[psutil.Process]
    servers: list[psutil.Process]  # all the rest, but for the simulated boards

    async def client(self) -> Client:
        return await Client.open(f"ws://127.0.0.1:{self.port}/websocket", self.key)


def start_board(stack: ExitStack, folder: Path, gcodes: Path) -> Path:
    config = write_config(folder, gcodes)
    stack.enter_context(running(sys.executable, "-m", "hotbed_sim", "--dir", folder))
    return config


def start_pair(stack: ExitStack, folder: Path, arguments: argparse.Namespace) -> Host:
    (folder / "gcodes").mkdir(parents=True)
    config, socket = start_board(stack, folder / "board", folder / "gcodes"), folder / "klippy.sock"
    files = ("-a", socket, "-l", folder / "klippy.log", "-I", folder / "tty")
    stack.enter_context(running(arguments.python, arguments.klippy, config, *files))
    klippy = ready_host(socket, subscribe=False)
    http = stack.enter_context(moonraker(arguments.moonraker, folder))
    [server] = [p for p in psutil.Process().children() if p.cmdline()[-2:] == ["-d", str(folder)]]
    return Host(http.base_url.port or 0, "", [klippy], [server])


def start_hotbed(stack: ExitStack, folder: Path, count: int, *flags: str) -> Host:
    folder.mkdir()
    port, names = free_port(), [f"p{n}" for n in range(count)]
    printers = [f"--printer={n}=klipper:{start_board(stack, folder / n, folder)}" for n in names]
    up = stack.enter_context(
        running(HOTBED, "up", f"--data={folder}", f"--port={port}", *printers, *flags)
    )
    nodes = [ready_host(folder / "printers" / name / "klippy.sock", False) for name in names]
    key = subprocess.check_output([HOTBED, "key", "--data", folder], text=True).strip()
    time.sleep(5)
    supervisor = psutil.Process(up.pid)
    return Host(port, key, nodes, [supervisor, *set(supervisor.children()) - set(nodes)])


async def until_ready(client: Client) -> None:
    while True:
        with suppress(RuntimeError):
            if (await client.call("server.info"))["klippy_state"] == "ready":
                break
        await asyncio.sleep(0.25)
    await asyncio.sleep(1.5)  # Moonraker misses a stop that comes sooner


async def round_trips(client: Client, count: int) -> list[float]:
    times = []
    for _ in range(count):
        times.append(await client.timed(SCRIPT, script="G90"))
        await asyncio.sleep(0.01)
    return times


async def idle_round_trips(*hosts: Host) -> list[dict[str, float]]:
    """They take turns, because the machine's speed drifts by more than they differ."""
    times: dict[Client, list[float]] = {await host.client(): [] for host in hosts}
    await asyncio.gather(*map(until_ready, times))
    for client in [*times] * 10:
        times[client] += await round_trips(client, 100)
    await asyncio.gather(*(client.connection.close() for client in times))
    return [{"round trip when idle, p50, ms": median(each)} for each in times.values()]


async def cpu_rate(processes: list[psutil.Process]) -> float:
    before = sum(map(cpu_ms, processes))
    await asyncio.sleep(CPU_WINDOW_S)
    return (sum(map(cpu_ms, processes)) - before) / CPU_WINDOW_S


async def measure(host: Host) -> dict[str, float]:
    client, figures, chance = await host.client(), {}, random.Random(1)
    await until_ready(client)
    stops = []
    for _ in range(STOPS):
        await asyncio.sleep(chance.random() / 4)
        heard, start = client.expect("notify_klippy_shutdown"), time.perf_counter()
        await client.call("printer.emergency_stop")
        await heard
        stops.append(1000 * (time.perf_counter() - start))
        await asyncio.sleep(0.5)
        await client.call("printer.firmware_restart")
        await asyncio.sleep(1)
        await until_ready(client)
    figures["a stop is heard, median, ms"] = median(stops)

    async with httpx.AsyncClient(trust_env=False, timeout=120) as http:
        url, headers = f"http://127.0.0.1:{host.port}/server/files/upload", {"X-Api-Key": host.key}
        await http.post(
            url, files={"file": ("a.gcode", PRINT)}, headers=headers if host.key else {}
        )
    await client.call("printer.print.start", filename="a.gcode")
    await asyncio.sleep(30)  # homing
    figures["round trip in a print, p99, ms"] = percentile(await round_trips(client, 1000), 0.99)
    unwatched = await cpu_rate(host.servers)
    clients = [await (await host.client()).subscribe() for _ in range(CLIENTS)]
    updates, watched = clients[0].updates, await cpu_rate(host.servers)
    figures[f"CPU with {CLIENTS} clients, ms/s"] = watched
    figures["  of which the clients add"] = watched - unwatched
    figures["  updates a second to each"] = (clients[0].updates - updates) / CPU_WINDOW_S
    figures["planner's RSS in a print, MiB"] = host.planners[0].memory_info().rss / 2**20
    status = await client.call("printer.objects.query", objects={"print_stats": None})
    if status["status"]["print_stats"]["state"] != "printing":
        raise SystemExit(f"the print did not last: {status}")
    await asyncio.gather(*(each.connection.close() for each in clients))
    await client.call("printer.emergency_stop")
    return figures


async def cost_of_key(host: Host) -> float:
    """A status query with a key, over one from a trusted network. They take turns."""
    url = f"http://127.0.0.1:{host.port}/printer/objects/query?toolhead"
    times: dict[bool, list[float]] = {True: [], False: []}
    async with httpx.AsyncClient(trust_env=False) as http:
        for has_key in [True, False] * 2000:
            start = time.perf_counter()
            reply = await http.get(url, headers={"X-Api-Key": host.key} if has_key else {})
            times[has_key].append(time.perf_counter() - start)
            reply.raise_for_status()
    return median(times[True]) / median(times[False])


def memory(hosts: list[Host]) -> dict[str, float]:
    time.sleep(10)
    sizes = [p.memory_full_info() for host in hosts for p in host.planners + host.servers]
    return {
        f"{PAIRS} printers, RSS, MiB": sum(size.rss for size in sizes) / 2**20,
        f"{PAIRS} printers, PSS, MiB": sum(size.pss for size in sizes) / 2**20,
    }


def show(ours: dict[str, float], theirs: dict[str, float]) -> None:
    for title, figure in ours.items():
        ratio = figure / theirs[title]
        print(f"{title:34} hotbed {figure:8.2f}   peers {theirs[title]:8.2f}   ratio {ratio:.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("klippy", type=Path)
    parser.add_argument("--python", type=Path, required=True, help="one that can run klippy")
    parser.add_argument("--moonraker", type=Path, required=True, help="a Python that has it")
    parser.add_argument("--only", choices=["latency", "memory"])
    arguments = parser.parse_args()
    if arguments.only != "memory":
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            pair = start_pair(stack, folder / "pair", arguments)
            stack.enter_context(
                patch.dict(os.environ, HOTBED_GATEWAY_TRUSTED_NETWORKS='{"127.0.0.1": "viewer"}')
            )
            ours = start_hotbed(stack, folder / "ours", 1)
            print(
                f"a status query with a key, over one without: {uvloop.run(cost_of_key(ours)):.3f}"
            )
            show(*uvloop.run(idle_round_trips(ours, pair)))
            show(uvloop.run(measure(ours)), uvloop.run(measure(pair)))
    if arguments.only != "latency":
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            pairs = [start_pair(stack, folder / f"pair{n}", arguments) for n in range(PAIRS)]
            show(memory([start_hotbed(stack, folder / "ours", PAIRS, "--compact")]), memory(pairs))


if __name__ == "__main__":
    main()
