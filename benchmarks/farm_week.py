"""A week on 30 mixed printers, under the farm's scheduler and under first come, first served.

    pip install highspy     # for the bound
    python benchmarks/farm_week.py [--seeds 1-8] [--hours 3000] [--forecast]

`week/workload.py` has the printers and the orders, and `week/farm.py` says what is real and what is
modelled. First come, first served is the same code, told no shifts and no due dates. It is run with
two habits of changing spools, and the farm is compared with the better one of each seed.
"""

import argparse
import math
from statistics import mean, median

from week import bound, workload
from week.farm import Farm, Policy

POLICIES = {
    "first come, strictly": Policy(False, changes="always"),
    "first come, same spool": Policy(False),
    "hotbed, list ignored": Policy(True),
    "hotbed": Policy(True, follows_list=True),
}


def compare(seeds: range, hours: float) -> None:
    print("seed  orders  policy                  good h   late  days late  spools  peak W  bound h")
    gains, shares, more_late = [], [], []
    for seed in seeds:
        orders = workload.orders(seed, hours)
        most = bound.most_hours(orders)
        results = [Farm(seed, orders, policy, fails=True).run() for policy in POLICIES.values()]
        for name, each in zip(POLICIES, results, strict=True):
            print(
                f"{seed:4}{len(orders):8}  {name:22}{each.good_hours:8.0f}{each.late:7}"
                f"{each.late_days:11.1f}{each.spool_changes:8}{each.peak_watts:8.0f}"
                f"{most or float('nan'):9.0f}",
                flush=True,
            )
        first_come, ours = results[:2], results[-1]
        gains.append(ours.good_hours / max(each.good_hours for each in first_come) - 1)
        more_late.append(ours.late - min(each.late for each in first_come))
        shares.append(ours.good_hours / most if most else float("nan"))
    print(f"good hours: {mean(gains):+.1%}, from {min(gains):+.1%} to {max(gains):+.1%}")
    print(f"late orders: {mean(more_late):+.1f}, from {min(more_late):+} to {max(more_late):+}")
    print(f"share of the bound: {mean(shares):.0%}")


def check_forecast(seeds: range, hours: float) -> None:
    """All orders are known on Monday, nothing fails, and people do what the forecast assumes."""
    print("prints are off by  orders  within 2 %  median error  worst  right about being late")
    for wobble in (0.0, 0.001, 0.01):
        errors, verdicts = [], []
        for seed in seeds:
            orders = workload.orders(seed, hours, backlog=1.0)
            policy = Policy(True, changes="never", wobble=wobble)
            result = Farm(seed, orders, policy, fails=False).run()
            for order in orders:
                told, end = result.forecast[order.name], result.ends[order.name]
                if told or end < math.inf:  # an order may need a filament that is never loaded
                    errors.append(abs((told or math.inf) - end) / (end - workload.START))
                    verdicts.append(((told or math.inf) > order.due) == (end > order.due))
        print(
            f"{wobble:17.1%}{len(errors):8}{mean(each <= 0.02 for each in errors):12.0%}"
            f"{median(errors):14.2%}{max(errors):7.0%}{mean(verdicts):24.1%}",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seeds", default="1-8", metavar="FIRST-LAST")
    parser.add_argument("--hours", type=float, default=3000, help="of plates that are ordered")
    parser.add_argument("--forecast", action="store_true", help="check the forecast instead")
    arguments = parser.parse_args()
    first, _, last = arguments.seeds.partition("-")
    seeds = range(int(first), int(last or first) + 1)
    (check_forecast if arguments.forecast else compare)(seeds, arguments.hours)


if __name__ == "__main__":
    main()
