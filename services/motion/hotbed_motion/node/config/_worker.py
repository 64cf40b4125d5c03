"""Checks and compares configs in a process of their own."""

import asyncio
import logging
from typing import TypeVar

import msgspec

from hotbed_motion.node._processes import run_module
from hotbed_motion.rehearsal._config_messages import Check, Checked, Diff
from hotbed_proto.errors import RateLimited, Unavailable

PATIENCE_S = 120.0
MAX_AT_ONCE = 2
MAX_UNFINISHED = 8

T = TypeVar("T")

log = logging.getLogger(__name__)


class Worker:
    def __init__(self) -> None:
        self._turns = asyncio.Semaphore(MAX_AT_ONCE)
        self._diffs = 0

    async def check(self, request: Check) -> Checked:
        return await self._ask(request, Checked, "checked")

    async def diff(self, request: Diff) -> str:
        if self._diffs >= MAX_UNFINISHED:
            raise RateLimited(f"{MAX_UNFINISHED} comparisons are under way already")
        self._diffs += 1
        try:
            return await self._ask(request, str, "compared")
        finally:
            self._diffs -= 1

    async def _ask(self, request: Check | Diff, answer: type[T], verb: str) -> T:
        try:
            async with self._turns, asyncio.timeout(PATIENCE_S):
                output = await _run(msgspec.json.encode(request))
            return msgspec.json.decode(output.rpartition(b"\n")[2], type=answer)
        except TimeoutError:
            why = f"it took more than {PATIENCE_S:.0f} s"
        except (OSError, msgspec.DecodeError) as error:
            why = str(error)
        raise Unavailable(f"the config could not be {verb}: {why}")


async def _run(request: bytes) -> bytes:
    status, output, complaint = await run_module("hotbed_motion.rehearsal._config_worker", request)
    if status:
        log.warning("a config's worker failed: %s", complaint[-2000:].decode(errors="replace"))
        raise OSError(f"its process ended with status {status}; see klippy.log")
    return output
