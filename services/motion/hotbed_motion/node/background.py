"""Background tasks. None may end the process, so their errors are logged and contained."""

import asyncio
import itertools
import logging
from collections.abc import Callable, Coroutine
from typing import Any, Generic, TypeVar

from hotbed_motion.driver import Unsubscribe

T = TypeVar("T")

log = logging.getLogger(__name__)


class Background:
    """Tasks that start in the order given, and end with the node."""

    def __init__(self) -> None:
        self._tasks: set[asyncio.Task[Any]] = set()

    def spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._forget)
        return task

    async def close(self) -> None:
        await asyncio.sleep(0)  # let final messages, such as a console line, go out
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _forget(self, task: asyncio.Task[Any]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()):
            log.error("a background task failed", exc_info=error)


class Listeners(Generic[T]):
    def __init__(self) -> None:
        self._listeners: dict[object, Callable[[T], object]] = {}

    def __bool__(self) -> bool:
        return bool(self._listeners)

    def add(self, listener: Callable[[T], object]) -> Unsubscribe:
        key = object()
        self._listeners[key] = listener

        def remove() -> None:
            self._listeners.pop(key, None)

        return remove

    def tell(self, news: T) -> None:
        for listener in list(self._listeners.values()):
            try:
                listener(news)
            except Exception:
                log.exception("a listener failed")


async def repeat(*schedule: tuple[float, Callable[[], object]], _in_step: bool = False) -> None:
    """Run each action at its interval, in seconds, to the nearest beat of the first one.

    They share one timer, because waking up costs an idle process more than any of them does.
    After a stall the beat goes on from the present, with no burst. `_in_step` puts it on the
    beat that the computer's other processes keep.
    """
    loop = asyncio.get_running_loop()
    beat_s, due = schedule[0][0], loop.time()
    if _in_step:
        due -= due % beat_s
    actions = [(max(round(interval_s / beat_s), 1), action) for interval_s, action in schedule]
    for beat in itertools.count():
        for beats_apart, action in actions:
            try:
                if beat % beats_apart == 0:
                    action()
            except Exception:
                log.exception("a periodic task failed")
        due = max(due + beat_s, loop.time())
        await asyncio.sleep(due - loop.time())
