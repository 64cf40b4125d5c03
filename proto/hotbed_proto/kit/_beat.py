"""Timers that keep one beat in all the processes of a computer.

Waking costs an idle process more than its chores do. On a shared beat, each process wakes once for
all that is due, and so does the bus server.
"""

import asyncio


async def next_beat(period_s: float) -> None:
    """Sleep until the monotonic clock is at a multiple of the period."""
    margin_s = period_s / 20  # a timer may ring early, and must not ring twice for one beat
    past_s = (asyncio.get_running_loop().time() + margin_s) % period_s
    await asyncio.sleep(period_s + margin_s - past_s)
