"""OctoPrint's `GET /api/files` with 50,000 files, beside a library that has only what it shows.

    python benchmarks/file_listing.py

Both have 500 folders in `library/`, so their answers are alike. They take turns. Linux only.
"""

import os
import sqlite3
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path
from statistics import median

import httpx
import psutil
from kit import HOTBED, cpu_ms, free_port, serving

from hotbed_files.tree import Tree

FOLDERS, ROUNDS = 500, 30
SIZES = (FOLDERS, 50_000)


def start(stack: ExitStack, size: int) -> tuple[httpx.Client, list[psutil.Process]]:
    data, port = Path(stack.enter_context(tempfile.TemporaryDirectory())), free_port()
    (data / "hotbed.toml").write_text("[printers.voron]\n")
    up: list[str | Path] = [HOTBED, "up", "--data", data, f"--port={port}"]
    with serving(up, port, "/health", dict(os.environ)) as client:
        key = client.headers["X-Api-Key"] = (data / "auth/admin.key").read_text().strip()
        client.put("/farm/files/content?path=library/0/0.gcode", content="G28\nG1 X9 E1\n")
        client.get("/server/files/metadata?filename=library/0/0.gcode").raise_for_status()
    with closing(sqlite3.connect(data / "files/files.db")) as db, db:
        db.row_factory = sqlite3.Row
        tree = Tree(db, "voron")
        content = tree.get("library/0/0.gcode").version
        for number in range(1, size):
            tree.put(f"library/{number % FOLDERS}/{number}.gcode", content, None, overwrite=False)
    client = stack.enter_context(serving(up, port, "/health", dict(os.environ)))
    client.headers["X-Api-Key"] = key
    pids = [(data / f"run/{name}.pid").read_text() for name in ("gateway", "files", "farm")]
    return client, [psutil.Process(int(pid)) for pid in pids]


def main() -> None:
    with ExitStack() as stack:
        farms = [start(stack, size) for size in SIZES]
        time.sleep(5)
        memory = [sum(each.memory_info().rss for each in services) for _, services in farms]
        costs: list[list[tuple[float, float, int]]] = [[], []]
        for turn in [0, 1] * ROUNDS:
            client, services = farms[turn]
            cpu, clock = sum(map(cpu_ms, services)), time.perf_counter()
            size = len(client.get("/api/files").raise_for_status().content)
            seconds = time.perf_counter() - clock
            costs[turn].append((1000 * seconds, sum(map(cpu_ms, services)) - cpu, size))
        medians = [[median(column) for column in zip(*each, strict=True)] for each in costs]
        for files, (ms, cpu, answer), before, (_, services) in zip(
            SIZES, medians, memory, farms, strict=True
        ):
            grown = (sum(each.memory_info().rss for each in services) - before) / 2**20
            print(
                f"{files:6} files: {answer / 1000:.0f} KB in {ms:.1f} ms, for {cpu:.1f} ms of CPU "
                f"and {grown:.1f} MiB"
            )
        print(f"ratio of CPU: {medians[1][1] / medians[0][1]:.2f}")


if __name__ == "__main__":
    main()
