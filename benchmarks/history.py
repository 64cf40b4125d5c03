"""History's answers with a million prints, beside those with a thousand.

    python benchmarks/history.py

Both farms have 20 printers, 20 users and the same 200 files, and take turns to answer.
"""

import asyncio
import os
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import median

import httpx
from kit import HOTBED, free_port, serving

from hotbed_farm import service
from hotbed_proto.kit.database import Database

SIZES = (1000, 1_000_000)
QUERIES = (
    "/farm/history",
    "/farm/history?printer=p3",
    "/farm/history?user=u3",
    "/farm/history?outcome=error",
    "/farm/history?file=7.gcode&limit=5",
    "/farm/history?printer=p3&outcome=error&limit=5",
    "/farm/history?printer=p3&outcome=cancelled",
    "/farm/history?before=500",
    "/farm/history/counters?by=file",
    "/printers/p3/server/history/list?limit=50",
    "/printers/p3/server/history/list?limit=20&since=500&before=1000",
    "/printers/p3/server/history/totals",
)
FILL = """
WITH RECURSIVE counting(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM counting WHERE n < ?)
INSERT INTO prints SELECT n, 'p' || (n % 20), (n % 200) || '.gcode', '', 1, 0, 'u' || (n / 20 % 20),
    n, '{}', iif(n % 7, 'completed', 'error'), '', n + 1, 1, 1, 1, 0 FROM counting
"""


async def fill(data: Path, rows: int) -> None:
    """Into the first schema, whose migration then adds up the counters."""
    (first := data / "first").mkdir()
    schema = min((Path(service.__file__).parent / "migrations").iterdir())
    (first / schema.name).symlink_to(schema)
    async with Database(data / "farm/farm.db", first) as database:
        await database.execute(FILL, (rows,))
    (data / "hotbed.toml").write_text("[printers.p3]\n")


def main() -> None:
    with ExitStack() as stack:
        clients: list[httpx.Client] = []
        for rows in SIZES:
            data, port = Path(stack.enter_context(tempfile.TemporaryDirectory())), free_port()
            asyncio.run(fill(data, rows))
            command: list[str | Path] = [HOTBED, "up", "--data", data, f"--port={port}"]
            clients.append(stack.enter_context(serving(command, port, "/health", dict(os.environ))))
            clients[-1].headers["X-Api-Key"] = (data / "auth/admin.key").read_text().strip()
            # The prints are billed once, in the background, and the counters wait for that.
            while not clients[-1].get("/farm/history/counters", timeout=90).is_success:
                time.sleep(1)
        for query in QUERIES:
            times: list[list[float]] = [[], []]
            for turn in [0, 1] * 50:
                start = time.perf_counter()
                clients[turn].get(query).raise_for_status()
                times[turn].append(1000 * (time.perf_counter() - start))
            few, many = map(median, times)
            print(f"{query:66} {few:6.2f} ms {many:6.2f} ms   ratio {many / few:.2f}")


if __name__ == "__main__":
    main()
