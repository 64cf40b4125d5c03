"""Reads the dates that people type."""

import math
from contextlib import suppress
from datetime import date, datetime, time

from hotbed_proto.errors import Invalid

_LAST_MOMENT = 2**35


def read_moment(given: float | str, what: str, is_end: bool = False) -> float:
    """Seconds since 1970, from those or from ISO 8601. A time with no zone is this computer's.

    A date alone means the start of that day, or with `is_end` its last second.
    """
    try:
        moment = given if isinstance(given, int | float) else _parse(given.strip(), is_end)
    except (ValueError, OverflowError, OSError):
        moment = -1.0
    if not 0 <= moment <= _LAST_MOMENT:
        raise Invalid(
            f'{what}: "{str(given)[:40]}" is not a date such as 2027-01-08 or 2027-01-08T17:00'
        )
    return moment


def read_range(
    since: str | None, before: str | None, until: str | None
) -> tuple[float | None, float | None]:
    """A start that is in the range, and an end that is not. `until` takes in its own day."""
    if before and until:
        raise Invalid("give `before` or `until`, and not both")

    def read(text: str | None, what: str) -> float | None:
        if not text:
            return None
        with suppress(ValueError):
            if not math.isnan(seconds := float(text)):
                return seconds
        return read_moment(text, what, is_end=what == "until") + (what == "until")

    return read(since, "since"), read(until, "until") if until else read(before, "before")


def _parse(text: str, is_end: bool) -> float:
    if "-" not in text:
        return float(text)
    if len(text) == len("2027-01-08"):
        clock = time(23, 59, 59) if is_end else time()
        return datetime.combine(date.fromisoformat(text), clock).timestamp()
    return datetime.fromisoformat(text).timestamp()
