"""What a printer on the network costs the process that it shares with many others.

python benchmarks/network_printers.py [--printers 200] [--seconds 20] [--printing] [KIND...]

Each kind is measured by itself, in a real `hotbed up`. For `moonraker` and `octoprint`, all
addresses lead to one real server, which needs the peers of docs/internals/testing.md. That
OctoPrint is always idle. The others are the tests' stand-ins. The memory is what the network
service takes beyond what it does with one printer, and the CPU time is all that it takes.
"""

import argparse
import asyncio
import itertools
import sys
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, closing, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
from kit import cpu_ms

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from harness import far_moonraker
from harness.bambu_printer import BambuPrinter
from harness.duet_printer import DuetPrinter
from harness.octoprint_server import OctoPrintServer
from harness.prusalink_printer import PrusaLinkPrinter
from harness.stack import Stack
from harness.waiting import until

STAND_INS = {"duet": DuetPrinter, "prusalink": PrusaLinkPrinter, "bambu": BambuPrinter}
REAL = ("moonraker", "octoprint")
AT_ONCE = 10
SETTLE_S = 12.0  # until each node has looked at its disk once, which starts a thread


async def _forward(port: int, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    async def copy(source: asyncio.StreamReader, sink: asyncio.StreamWriter) -> None:
        with closing(sink):
            while data := await source.read(65536):
                sink.write(data)

    with suppress(OSError, asyncio.CancelledError):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port)
        await asyncio.gather(copy(reader, far_writer), copy(far_reader, writer))


async def _push_changes(printer: BambuPrinter) -> None:
    """As a P1 does, whose thermometers never stand still."""
    for second in itertools.count():
        await asyncio.sleep(1)
        printer.change(nozzle_temper=219.5 + second % 2, bed_temper=59.5 + second % 2)


@asynccontextmanager
async def printers(
    kind: str, count: int, are_printing: bool, folder: Path
) -> AsyncIterator[list[dict[str, str]]]:
    """Each one's driver and key."""
    found = []
    async with AsyncExitStack() as stack:
        if kind == "moonraker":
            far = await stack.enter_async_context(far_moonraker.serve(folder))
            if are_printing:
                await far.print_at_screen("part.gcode", "G28\n" + "G1 X9 F600\nG1 X20\n" * 999)
        elif kind == "octoprint":
            far = await stack.enter_async_context(OctoPrintServer(folder))
        for _ in range(count if kind in REAL else 0):
            server = await asyncio.start_server(partial(_forward, far.port), "127.0.0.1", 0)
            port = stack.enter_context(closing(server)).sockets[0].getsockname()[1]
            found.append({"driver": f"{kind}:127.0.0.1:{port}", "key": far.key})
        for _ in range(count if kind in STAND_INS else 0):
            printer = await stack.enter_async_context(STAND_INS[kind](folder))
            if are_printing:
                printer.start_at_screen("part.gcode")
            if kind == "bambu":
                stack.callback(asyncio.create_task(_push_changes(printer)).cancel)
            found.append({"driver": printer.spec, "key": printer.key})
        yield found


async def add(stack: Stack, named: list[dict[str, str]]) -> None:
    for added in await asyncio.gather(*(stack.http.post("/farm/printers", json=n) for n in named)):
        if not added.is_success:
            raise SystemExit(added.text)


async def measure(stack: Stack, count: int, seconds: float) -> tuple[float, float]:
    """Resident MiB, and CPU milliseconds a second."""

    async def all_are_ready() -> bool:
        states = [each["now"]["state"] for each in (await stack.http.get("/farm/printers")).json()]
        return sum(state in ("standby", "printing") for state in states) == count

    await until(all_are_ready, 120, poll_s=1)
    await asyncio.sleep(SETTLE_S)
    process = psutil.Process(stack.pids()["network"])
    before, began = cpu_ms(process), time.monotonic()
    await asyncio.sleep(seconds)
    used = (cpu_ms(process) - before) / (time.monotonic() - began)
    if not await all_are_ready():
        raise SystemExit("a printer has dropped out")
    return process.memory_info().rss / 2**20, used


async def run(kind: str, count: int, seconds: float, are_printing: bool) -> None:
    with TemporaryDirectory(prefix="hotbed-") as folder:
        stack = await Stack(Path(folder, "data")).start()
        try:
            async with printers(kind, count, are_printing, Path(folder)) as addresses:
                named = [{"name": f"p{n}", **address} for n, address in enumerate(addresses)]
                await add(stack, named[:1])
                one_mib, _ = await measure(stack, 1, 1)
                for first in range(1, count, AT_ONCE):
                    await add(stack, named[first : first + AT_ONCE])
                mib, ms = await measure(stack, count, seconds)
        finally:
            await stack.stop()
            await stack.http.aclose()
    each = f"{(mib - one_mib) / (count - 1):.2f} MiB and {ms / count:.2f} ms/s each"
    print(f"{kind}: {each}; {mib:.0f} MiB with {count}, and {one_mib:.0f} MiB with one", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", metavar="KIND", default=[*STAND_INS, *REAL])
    parser.add_argument("--printers", type=int, default=200)
    parser.add_argument("--seconds", type=float, default=20)
    parser.add_argument("--printing", action="store_true")
    options = parser.parse_args()
    if options.printers < 2 or set(options.kinds) - {*STAND_INS, *REAL}:
        parser.error(f"it takes 2 printers or more, of {', '.join([*STAND_INS, *REAL])}")
    for kind in options.kinds:
        asyncio.run(run(kind, options.printers, options.seconds, options.printing))


if __name__ == "__main__":
    main()
