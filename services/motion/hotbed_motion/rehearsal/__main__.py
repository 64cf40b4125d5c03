"""Reads a Setup on standard input, and writes lines of JSON on standard output.

The last line is the Rehearsal. Each earlier line lists the findings so far.
"""

import asyncio
import gc
import os
import resource
import sys

import msgspec

from hotbed_motion.rehearsal.messages import Setup
from hotbed_motion.rehearsal.run import Run

NICENESS = 10  # a running print comes first
_FORECAST_NICENESS = 19  # a start's rehearsal comes before one on request
MAX_MEMORY_BYTES = 1 << 30
MAX_CPU_S = 1800


def _limit_resources() -> None:
    for kind, most in ((resource.RLIMIT_DATA, MAX_MEMORY_BYTES), (resource.RLIMIT_CPU, MAX_CPU_S)):
        hard = resource.getrlimit(kind)[1]
        resource.setrlimit(kind, (most if hard < 0 else min(most, hard), hard))
    gc.freeze()
    gc.set_threshold(100_000)  # loading a config creates many lasting objects, and little garbage


def main() -> None:
    _limit_resources()
    setup = msgspec.json.decode(sys.stdin.buffer.read(), type=Setup)
    os.nice(NICENESS if setup.is_urgent else _FORECAST_NICENESS)
    _tell(asyncio.run(Run(setup, _tell).rehearse()))


def _tell(message: object) -> None:
    """The write fails once the node has gone, which ends this process too."""
    sys.stdout.buffer.write(msgspec.json.encode(message) + b"\n")
    sys.stdout.buffer.flush()


if __name__ == "__main__":
    main()
    os._exit(0)  # a normal exit would take a tenth of the whole run
