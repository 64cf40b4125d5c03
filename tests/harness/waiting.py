"""Waiting on a condition. The limits only end a test that has failed, so they are generous."""

import asyncio
import inspect
import time

PATIENCE_S = 60


async def until(condition, patience_s=PATIENCE_S, poll_s=0.02):
    """Poll a function, which may be a coroutine function, and return its first true result."""
    deadline = time.monotonic() + patience_s
    while True:
        result = condition()
        if inspect.isawaitable(result):
            result = await result
        if result:
            return result
        assert time.monotonic() < deadline, f"never true: {inspect.getsource(condition).strip()}"
        await asyncio.sleep(poll_s)
