"""What a device asks of its temperature sensor."""

from collections.abc import Callable
from typing import NamedTuple


class Watch(NamedTuple):
    min_temp: float
    max_temp: float
    on_reading: Callable[[float, float], None]  # the machine time, and degrees Celsius
