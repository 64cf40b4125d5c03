"""When people are there, as spans of real time. Changes of the clocks are settled here."""

import math
import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from datetime import date, datetime, timedelta
from functools import lru_cache
from itertools import accumulate
from statistics import median
from zoneinfo import ZoneInfo

from hotbed_proto._shifts import DAYS, Shifts
from hotbed_proto.errors import Invalid

DAY_S = 86400
HORIZON_DAYS = 730  # after this, someone is taken to be there at all times


class Rota:
    def __init__(self, spans: Iterable[tuple[float, float]], clear_s: float = 0.0) -> None:
        """The spans may overlap. The last one must be endless."""
        self.clear_s = clear_s
        self._starts: list[float] = []
        self._ends: list[float] = []
        for start, end in sorted(span for span in spans if span[0] < span[1]):
            if self._ends and start <= self._ends[-1]:
                self._ends[-1] = max(self._ends[-1], end)
            else:
                self._starts.append(start)
                self._ends.append(end)
        lengths = [end - start for start, end in zip(self._starts, self._ends, strict=True)]
        self._staffed_before = [0.0, *accumulate(lengths)]
        self.shift_s = median(lengths)  # a usual stay

    @property
    def has_nights(self) -> bool:
        return len(self._starts) > 1

    def arrival(self, moment: float) -> float:
        """The first moment, from this one on, at which someone is there."""
        return max(moment, self._starts[bisect_right(self._ends, moment)])

    def leaving(self, moment: float) -> float:
        """The end of this stay or, if nobody is there, of the next one."""
        return self._ends[bisect_right(self._ends, moment)]

    def cleared(self, finish: float) -> float:
        """When a bed is clear again whose print ends at `finish`."""
        stay = bisect_right(self._ends, finish + self.clear_s)
        return max(finish, self._starts[stay]) + self.clear_s

    def staffed(self, start: float, end: float) -> float:
        """For how long someone is there between two moments."""
        return self._staffed_until(end) - self._staffed_until(start)

    def _staffed_until(self, moment: float) -> float:
        stay = bisect_right(self._ends, moment)
        return self._staffed_before[stay] + max(moment - self._starts[stay], 0.0)


ALWAYS = Rota([(0.0, math.inf)])


def rota_of(shifts: Shifts, now: float) -> Rota:
    if not shifts.hours and not shifts.clear_minutes:
        return ALWAYS
    return _rota_from(shifts, int(now // DAY_S))


def check(shifts: Shifts) -> None:
    _zone(shifts.timezone)
    for shift in shifts.hours:
        if _minutes(shift.start) == 24 * 60:
            raise Invalid("a shift cannot start at 24:00; start it at 00:00 on the next day")
        _minutes(shift.end)


@lru_cache(maxsize=2)
def _rota_from(shifts: Shifts, today: int) -> Rota:
    horizon = (today + HORIZON_DAYS) * DAY_S if shifts.hours else 0
    return Rota([*_spans(shifts, today), (horizon, math.inf)], shifts.clear_minutes * 60)


def _spans(shifts: Shifts, today: int) -> Iterator[tuple[float, float]]:
    zone, days_off = _zone(shifts.timezone), set(shifts.days_off)
    # In some zone, a shift that began three days ago by UTC's calendar may only just have ended.
    days = [date(1970, 1, 1) + timedelta(today + each) for each in range(-3, HORIZON_DAYS + 2)]
    for shift in shifts.hours:
        start, end = _minutes(shift.start), _minutes(shift.end)
        times = timedelta(minutes=start), timedelta(minutes=end, days=end <= start)
        for day in days:
            if DAYS[day.weekday()] in shift.days and day not in days_off:
                # These sums go by the wall clock, so a night shift may last 7 or 9 hours.
                midnight = datetime(day.year, day.month, day.day, tzinfo=zone)
                yield (midnight + times[0]).timestamp(), (midnight + times[1]).timestamp()


def _zone(name: str) -> ZoneInfo | None:
    try:
        return ZoneInfo(name) if name else None
    except (LookupError, ValueError, OSError):
        raise Invalid(
            f'the server knows no time zone "{name}"; give one such as Europe/Berlin or UTC'
        ) from None


def _minutes(text: str) -> int:
    found = re.fullmatch(r"([0-9]{1,2}):([0-5][0-9])", text)
    if not found or (minutes := 60 * int(found[1]) + int(found[2])) > 24 * 60:
        raise Invalid(f'"{text}" is no time of day such as 08:00')
    return minutes
