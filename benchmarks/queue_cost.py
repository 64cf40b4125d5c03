"""What adding a job costs, and what the farm service costs at rest, as the queue and the farm grow.

    python benchmarks/queue_cost.py

The farms run one after another. Each has one simulated printer; the others are
stand-ins that repeat its status. No bed is clear, and the jobs are spread over 20 files. A live
printer costs the farm service its summaries whatever the queue does, so rest is compared
among farms of the same size. Linux only.
"""

import os
import sqlite3
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path
from statistics import median

import httpx
import psutil
from kit import HOTBED, cpu_ms, free_port, running, serving

from hotbed_farm.queue import _store
from hotbed_proto.farm_queue import NewJob

FILES, ADDED, REST_S = 20, 60, 12
SIZES = (20, 2000, 20_000 - ADDED)
TARGET = 2.0


def up(data: Path, port: int) -> list[str | Path]:
    return [HOTBED, "up", "--data", data, f"--port={port}", "--sim=1"]


def start(stack: ExitStack, size: int, printers: int) -> tuple[httpx.Client, psutil.Process]:
    data, port = Path(stack.enter_context(tempfile.TemporaryDirectory())), free_port()
    with serving(up(data, port), port, "/health", dict(os.environ)) as client:
        key = client.headers["X-Api-Key"] = (data / "auth/admin.key").read_text().strip()
        for number in range(FILES):
            path, content = f"library/{number}.gcode", f"G28\nG1 X{number}\n"
            client.put("/farm/files/content", params={"path": path}, content=content)
    with closing(sqlite3.connect(data / "farm/farm.db")) as db, db:
        for number in range(size):
            _store.add(db, NewJob(f"library/{number % FILES}.gcode"), None, None)
    client = stack.enter_context(serving(up(data, port), port, "/health", dict(os.environ)))
    client.headers["X-Api-Key"] = key
    while ready(client) < 1:
        time.sleep(1)
    if printers > 1:
        script = Path(__file__).parent / "stand_ins.py"
        stack.enter_context(running(sys.executable, script, data, "sim1", str(printers - 1)))
    while ready(client) < printers:
        time.sleep(1)
    return client, psutil.Process(int((data / "run/farm.pid").read_text()))


def ready(client: httpx.Client) -> int:
    if (reply := client.get("/farm/printers")).status_code == 503:  # the service is starting
        return 0
    printers = reply.raise_for_status().json()
    if failed := [
        each["now"] for each in printers if each["now"]["state"] in ("error", "shutdown")
    ]:
        raise SystemExit(f"a printer has failed, so this machine may be too busy: {failed[0]}")
    return sum(each["now"]["state"] == "standby" for each in printers)


def measure(size: int, printers: int) -> tuple[float, float, float]:
    """In ms: an add's time, the CPU that it adds to the service, and a second's CPU at rest."""
    with ExitStack() as stack:
        client, farm = start(stack, size, printers)
        while not all(
            job["duration"] for job in client.get("/farm/queue?limit=100").json()["jobs"]
        ):
            time.sleep(1)  # until the first jobs have been rehearsed
        time.sleep(REST_S)
        before = cpu_ms(farm)
        time.sleep(REST_S)
        at_rest = (cpu_ms(farm) - before) / REST_S
        taken = []
        for number in range(ADDED):
            new = {"path": f"library/{number % FILES}.gcode", "pin": True}
            cpu, clock = cpu_ms(farm), time.perf_counter()
            client.post("/farm/queue", json=new).raise_for_status()
            seconds = time.perf_counter() - clock
            taken.append((1000 * seconds, cpu_ms(farm) - cpu - at_rest * seconds))
    return median(ms for ms, _ in taken), median(ms for _, ms in taken), at_rest


def main() -> None:
    print("printers    jobs    add ms  its CPU ms  ratio    rest ms/s  ratio")
    results = {printers: [measure(size, printers) for size in SIZES] for printers in (1, 200)}
    worst = 0.0
    for printers, rows in results.items():
        for size, (add, cpu, rest) in zip(SIZES, rows, strict=True):
            of_add, of_rest = cpu / results[1][0][1], rest / rows[0][2]
            worst = max(worst, of_add, of_rest)
            print(
                f"{printers:8}{size:8}{add:10.1f}{cpu:12.1f}{of_add:7.2f}{rest:13.1f}{of_rest:7.2f}"
            )
    print(f"the worst ratio is {worst:.2f}; the target is {TARGET:g}")


if __name__ == "__main__":
    main()
