"""An upper bound on a week's hours of printing, as a linear programme that HiGHS solves.

It holds for every schedule, because it only leaves rules out. A plate may be split among printers
and days, nothing fails, and spools, power, clearing and due dates cost nothing. What it keeps:

- A part is printed on models that it fits, after its order has come, and at most as often as asked.
- A printer prints one thing at a time.
- A printer that cannot eject prints at most one plate in a night or a weekend. Since it may have
  been cleared just before people left, and a job may then wait for power, that plate may start at
  any time of the night.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from week.workload import END, HOUR_S, MODELS, SHIFT_S, Order, working_day


def most_hours(orders: list[Order]) -> float | None:
    """None if HiGHS is not installed."""
    try:
        import highspy
    except ImportError:
        return None
    solver = highspy.Highs()
    solver.silent()
    printers_used: dict[Any, list[Any]] = defaultdict(list)
    everything = []
    for order, part in ((each, part) for each in orders for part in each.parts):
        plates = []
        for model in filter(part.fits, MODELS):
            plate_h = part.seconds_on(model) / HOUR_S
            for start, end, is_staffed in _periods():
                if order.arrives < end:
                    hours, period_h = solver.addVariable(lb=0), (end - start) / HOUR_S
                    most_h = period_h if is_staffed or model.ejects else min(plate_h, period_h)
                    printers_used[model, start].append(hours * (1 / most_h))
                    plates.append(hours * (1 / plate_h))
                    everything.append(hours)
        solver.addConstr(solver.qsum(plates) <= part.plates)
    for (model, _), used in printers_used.items():
        solver.addConstr(solver.qsum(used) <= model.count)
    solver.maximize(solver.qsum(everything))
    assert solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return float(solver.getObjectiveValue())


def _periods() -> Iterator[tuple[float, float, bool]]:
    for day in range(5):
        leaves = working_day(day) + SHIFT_S
        yield working_day(day), leaves, True
        yield leaves, min(working_day(day + 1), END), False
