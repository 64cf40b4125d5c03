"""Ringing with path blending, on other excerpts and resonances than blending.py's, with a control.

    KLIPPER=CHECKOUT KLIPPER_PYTHON=VENV/bin/python python benchmarks/ringing.py FILE...

It prints how far the figures are above Klipper's. The control is Klipper itself, with feed rates
or accelerations 2 % lower or higher, and the worst of those four counts.
"""

import argparse
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path
from statistics import median

import sliced_moves
import step_physics
from blending import Hosts, printer, read_text
from sliced_moves import Move

TOLERANCE_MM = 0.05
NUDGES = (0.98, 1), (1.02, 1), (1, 0.98), (1, 1.02)  # of the feed rate, and of the acceleration
COLUMNS = "ringing", "peak", "control's ringing", "control's peak"


def excess(hosts: Hosts, moves: list[Move], hertz: Sequence[float]) -> list[float]:
    config = printer(moves[0].start, True, hertz)
    max_accel = config.getfloat("printer", "max_accel")

    def klipper(speed: float, accel: float) -> step_physics.Ringing:
        nudged = [
            move._replace(feed_rate=move.feed_rate * speed, accel=(move.accel or max_accel) * accel)
            for move in moves
        ]
        return step_physics.ringing(hosts.klipper(nudged)[1], config)

    ours = step_physics.ringing(hosts.stream(moves, TOLERANCE_MM, is_shaped=True), config)
    control = map(max, *(klipper(*nudge) for nudge in NUDGES))
    return [100 * (a / b - 1) for a, b in zip((*ours, *control), klipper(1, 1) * 2, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="plain, packed or .gz")
    parser.add_argument("--at", type=int, choices=range(100), default=50, metavar="PERCENT")
    parser.add_argument("--hertz", type=float, nargs=2, default=(), metavar=("X", "Y"))
    arguments = parser.parse_args()
    if "KLIPPER" not in os.environ:
        parser.error("set KLIPPER to a checkout of Klipper")
    rows = []
    with tempfile.TemporaryDirectory() as name:
        hosts = Hosts(folder := Path(name), folder, arguments.hertz)
        for file in arguments.files:
            moves = sliced_moves.read(read_text(file, folder))
            if excerpt := sliced_moves.excerpt(moves, arguments.at / 100):
                rows.append(excess(hosts, excerpt, arguments.hertz))
                print(*(f"{percent:+6.1f}" for percent in rows[-1]), file.name, flush=True)
    for title, column in zip(COLUMNS, zip(*rows, strict=True), strict=False):
        over = sum(percent > 2 for percent in column)
        print(
            f"{title}: median {median(column):+.1f} %, worst {max(column):+.1f} %, {over} over 2 %"
        )


if __name__ == "__main__":
    main()
