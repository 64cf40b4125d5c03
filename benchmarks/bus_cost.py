"""What the bus costs a process: instructions for a call and for an event.

Both ends run in this process, against a real nats-server, whose own work is not counted. It
needs valgrind, whose counts do not depend on what else the machine is doing.
"""

import asyncio
import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import uvloop
from kit import free_port, running
from nats.aio.client import Client

from hotbed.supervision.nats_server import find_nats_server
from hotbed_proto.contract import Empty
from hotbed_proto.kit.bus import Bus, Call
from hotbed_proto.kit.nats_client import OneUseClient
from hotbed_proto.printer import GCODE_SCRIPT, STATUS, RunScript, StatusUpdate

MESSAGES = 100
end_count = os.getppid  # callgrind is told to write out a count at each call of this
CASES = {"as it is": [], "with the library's queues": ["_process_msg", "_remove_sub", "_read_loop"]}


async def exchange(url: str) -> None:
    """One message is under way at a time, as on a printer."""
    heard = asyncio.Event()

    async def answer(_request: RunScript, _call: Call) -> Empty:
        return Empty()

    async with Bus(url, "gateway") as caller, Bus(url, "node-a") as node:
        await caller.wait_connected()
        await node.wait_connected()
        await node.serve(GCODE_SCRIPT.of("a"), answer)
        await caller.subscribe(STATUS.of("a"), lambda _: heard.set())
        end_count()
        for _ in range(MESSAGES):
            await caller.call(GCODE_SCRIPT.of("a"), RunScript("G90"))
        end_count()
        for number in range(MESSAGES):
            heard.clear()
            await node.publish(STATUS.of("a"), StatusUpdate("boot", number, 0.0))
            await heard.wait()
        end_count()


def run_cases(url: str) -> None:
    for methods in [[], *CASES.values()]:  # the first round only warms up
        with ExitStack() as stack:
            for name in methods:
                stack.enter_context(patch.object(OneUseClient, name, vars(Client)[name]))
            uvloop.run(exchange(url))


def main() -> None:
    port = str(free_port())
    server = (find_nats_server(), "-a", "127.0.0.1", "-p", port, "-l", os.devnull)
    with running(*server), TemporaryDirectory() as folder:
        counting = ["--tool=callgrind", "--dump-before=getppid", f"--callgrind-out-file={folder}/n"]
        counted = [sys.executable, __file__, f"nats://127.0.0.1:{port}"]
        subprocess.run(["valgrind", "-q", *counting, *counted], check=True)
        parts = sorted(Path(folder).glob("n.*"), key=lambda part: int(part.suffix[1:]))
        totals = [int(re.findall(r"\ntotals: (\d+)", part.read_text())[0]) for part in parts]
    counts = [total / MESSAGES / 1000 for total in totals[-3 * len(CASES) :]]
    print("| Thousands of instructions | A call | An event |\n|---|--:|--:|")
    for case, call, event in zip(CASES, counts[1::3], counts[2::3], strict=True):
        print(f"| {case.capitalize()} | {call:.0f} | {event:.0f} |")


if __name__ == "__main__":
    run_cases(sys.argv[1]) if sys.argv[1:] else main()
