"""For dialects whose clients expect an answer once a command is queued, not once it has run."""

import asyncio
from collections.abc import Coroutine
from typing import Any

from hotbed_gateway.kit.call import Call

WAIT_S = 1.5  # long enough to hear of a refusal, and well under any client's timeout


async def promptly(
    call: Call, work: Coroutine[Any, Any, object], wait_s: float | None = WAIT_S
) -> bool:
    """Wait briefly for a command, and return whether it has ended.

    An early failure is raised; a late one appears on the printer's console.
    """
    task = call.gateway.spawn(work)
    task.add_done_callback(lambda done: done.cancelled() or done.exception())
    await asyncio.wait([task], timeout=wait_s)
    if task.done():
        task.result()
    return task.done()
