"""The printers, the shifts and a week's orders. Every policy gets the same ones for a seed."""

import math
from dataclasses import dataclass
from datetime import datetime
from random import Random
from zoneinfo import ZoneInfo

from hotbed_proto._shifts import DAYS, Shift, Shifts

HOUR_S, DAY_S = 3600.0, 86400.0
ZONE = "Europe/Berlin"
START = datetime(2027, 1, 11, 8, tzinfo=ZoneInfo(ZONE)).timestamp()  # a Monday
END = START + 7 * DAY_S
SHIFT_S, CLEAR_S, HEAT_UP_S = 8 * HOUR_S, 300.0, 360.0
SHIFTS = Shifts((Shift(DAYS[:5], "08:00", "16:00"),), ZONE, (), CLEAR_S / 60)
CIRCUIT_WATTS, ON_A_CIRCUIT = 2400.0, 5
SPOOL_G = 1000.0
# Each filament's share of the parts. ABS needs an enclosure.
FILAMENTS = {("PLA", "black"): 0.4, ("PLA", "white"): 0.25, ("PETG", "black"): 0.2}
FILAMENTS[("ABS", "grey")] = 0.15


@dataclass(frozen=True)
class Model:
    name: str
    count: int
    pace: float  # the time that it takes for an hour's plate
    tags: tuple[str, ...]
    heating_watts: float
    printing_watts: float
    ejects: bool = False


MODELS = (
    Model("corexy", 8, 0.7, ("enclosed",), 900, 200),
    Model("belt", 2, 1.0, (), 500, 150, ejects=True),
    Model("slinger", 14, 1.0, (), 400, 120),
    Model("large", 6, 1.2, ("enclosed", "large"), 1300, 300),
)


@dataclass(frozen=True)
class Part:
    name: str
    filament: tuple[str, str]
    tags: tuple[str, ...]
    plates: int
    each: int  # parts on a plate
    seconds: float  # of a plate, at a pace of 1
    grams: float

    def seconds_on(self, model: Model) -> float:
        return HEAT_UP_S + self.seconds * model.pace

    def fits(self, model: Model) -> bool:
        return set(self.tags) <= set(model.tags)


@dataclass(frozen=True)
class Order:
    name: str
    arrives: float
    due: float
    parts: tuple[Part, ...]


def orders(seed: int, hours: float, backlog: float = 0.6) -> list[Order]:
    """About so many hours of plates. A share waits on Monday, and the rest comes during shifts."""
    random, found, total_s = Random(seed), [], 0.0
    while total_s < hours * HOUR_S:
        name = f"order-{len(found)}"
        parts = tuple(_part(random, f"{name}-{each}") for each in range(random.randint(1, 3)))
        day, hour_s = random.randrange(5), random.uniform(0, SHIFT_S)
        if total_s < backlog * hours * HOUR_S:
            day, hour_s = 0, 0.0
        due = working_day(day + random.randint(3, 12)) + SHIFT_S
        found.append(Order(name, working_day(day) + hour_s, due, parts))
        total_s += sum(part.plates * part.seconds for part in parts)
    return sorted(found, key=lambda order: order.arrives)


def working_day(number: int) -> float:
    """When that day's shift begins. The clocks do not change within the simulated weeks."""
    weeks, day = divmod(number, 5)
    return START + (7 * weeks + day) * DAY_S


def _part(random: Random, name: str) -> Part:
    (filament,) = random.choices(list(FILAMENTS), list(FILAMENTS.values()))
    hours = min(max(random.lognormvariate(math.log(4), 0.9), 0.5), 30)
    tags = ("large",) if random.random() < 0.1 else ("enclosed",) * (filament[0] == "ABS")
    grams = min(hours * random.uniform(10, 25), 0.8 * SPOOL_G)
    return Part(
        name, filament, tags, random.randint(1, 8), random.randint(1, 6), hours * HOUR_S, grams
    )
