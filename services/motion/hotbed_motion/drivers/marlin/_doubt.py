"""Replies have no checksum, so an important value is accepted only once another confirms it."""

from collections.abc import Awaitable, Callable
from typing import Generic, TypeVar

T = TypeVar("T")
MAX_ASKINGS = 8
PLAUSIBLE_STEP_C = 4.0


async def agreed(ask: Callable[[], Awaitable[T]]) -> T:
    """Ask until the same answer has come twice. If none does, return the last."""
    answers: list[T] = []
    while (answer := await ask()) not in answers and len(answers) < MAX_ASKINGS:
        answers.append(answer)
    return answer


class Repeated(Generic[T]):
    """Detects that a value has come a given number of times in a row."""

    def __init__(self, times: int) -> None:
        self._times, self._seen = times, 0
        self._last: T | None = None

    def confirms(self, value: T) -> bool:
        self._seen, self._last = self._seen + 1 if value == self._last else 1, value
        return self._seen >= self._times


def believable(believed: float, previous: float, latest: float) -> float:
    """The temperature to use.

    After a sudden jump it is the median, which one bad report can't move.
    """
    if abs(latest - believed) <= PLAUSIBLE_STEP_C:
        return latest
    return sorted((believed, previous, latest))[1]
