"""`python -m hotbed_sim`: runs a simulated printer until it is told to end."""

import argparse
import functools
import math
import shlex
import signal
import sys
import tempfile
from pathlib import Path

from hotbed_sim import standard_config
from hotbed_sim.config import Config, ConfigError
from hotbed_sim.control import ControlError, parse_request
from hotbed_sim.machine import Machine
from hotbed_sim.simulator import Simulator
from hotbed_sim.verbs import obey

MAX_SPEED = 1000


def _speed(text: str) -> float:
    if not 0 < float(text) <= MAX_SPEED:
        raise argparse.ArgumentTypeError(f"must be above 0 and at most {MAX_SPEED}")
    return float(text)


def _fault(text: str) -> tuple[float, dict[str, str]]:
    try:
        seconds, *words = shlex.split(text)
        if 0 <= float(seconds) < math.inf:
            return float(seconds), parse_request(words)
    except (ValueError, ControlError):
        pass
    raise argparse.ArgumentTypeError('expected "SECONDS VERB [KEY=VALUE]..."')


def _parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m hotbed_sim", description="A simulated printer.")
    parser.add_argument("--dir", type=Path, required=True, help="where its ports and sockets go")
    parser.add_argument("--speed", type=_speed, default=1.0, help="multiple of real time")
    parser.add_argument("--config", type=Path, help="a printer.cfg to build the machine from")
    parser.add_argument(
        "--fault",
        type=_fault,
        action="append",
        default=[],
        help='a control request at a simulated time, such as "30 detach_sensor name=extruder"',
    )
    return parser.parse_args()


def main() -> None:
    arguments = _parse_arguments()
    try:
        if arguments.config:
            config = Config.load(arguments.config)
        else:
            config = Config(standard_config(arguments.dir / "mcu"))
        machine = Machine(config)
        simulator = Simulator(machine, arguments.dir, arguments.speed)
        for seconds, request in arguments.fault:
            _rehearse(config, request)
            machine.timeline.call_at(seconds, functools.partial(obey, simulator.verbs, request))
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, lambda *_: simulator.stop())
        simulator.run()
    except (ConfigError, ControlError, OSError) as error:
        sys.exit(f"hotbed_sim: {error}")


def _rehearse(config: Config, request: dict[str, str]) -> None:
    """Tries a fault on a spare machine, so that a mistake in it shows before it is due."""
    with tempfile.TemporaryDirectory() as folder:
        spare = Simulator(Machine(config), Path(folder), speed=1)
        obey(spare.verbs, request)
        spare.unplug()


if __name__ == "__main__":
    main()
