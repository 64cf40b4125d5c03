"""A sum that rounds alike on every Python, so that a file gives the same steps on each."""

from collections.abc import Iterable
from functools import reduce
from operator import add


def plain_sum(values: Iterable[float]) -> float:
    """From left to right. Since Python 3.12, `sum` makes up for its rounding errors."""
    return reduce(add, values, 0.0)
