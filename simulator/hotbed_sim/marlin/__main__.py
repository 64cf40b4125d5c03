"""`python -m hotbed_sim.marlin`: runs a simulated Marlin board until it is told to end."""

import argparse
import signal
import sys
from pathlib import Path

from hotbed_sim.marlin.board import Board
from hotbed_sim.marlin.options import Options

MAX_SPEED = 1000


def main() -> None:
    parser = argparse.ArgumentParser("python -m hotbed_sim.marlin", description="A Marlin board.")
    parser.add_argument("--dir", type=Path, required=True, help="where its port and socket go")
    parser.add_argument("--speed", type=float, default=1.0, help="multiple of real time")
    parser.add_argument("options", nargs="*", metavar="OPTION=VALUE")
    arguments, options = parser.parse_args(), Options()
    if not 0 < arguments.speed <= MAX_SPEED:
        parser.error(f"--speed must be above 0 and at most {MAX_SPEED}")
    try:
        options.update(dict(word.partition("=")[::2] for word in arguments.options))
        board = Board(arguments.dir, options, arguments.speed)
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, lambda *_: setattr(board, "is_running", False))
        board.run()
    except (ValueError, OSError) as error:
        sys.exit(f"hotbed_sim.marlin: {error}")


if __name__ == "__main__":
    main()
