"""The long run of tests/integration/test_faults.py.

python benchmarks/faults.py [--seed 1] [--rounds 3] [--seconds 10] [--cut-off-seconds 180]
                            [--farm small|wide|peers] [--only WORDS]
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path

TEST = Path(__file__).resolve().parents[1] / "tests/integration/test_faults.py"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--rounds", type=int, default=3, help="each has every fault once")
    parser.add_argument("--seconds", type=float, default=10, help="how long a fault lasts")
    parser.add_argument("--cut-off-seconds", type=float, default=180)
    parser.add_argument("--only", default="", help="a part of the names of the faults to cause")
    parser.add_argument(
        "--farm",
        choices=["small", "wide", "peers"],
        default="wide",
        help="wide adds orders and more drivers; peers also real Klipper, Moonraker and OctoPrint",
    )
    options = vars(parser.parse_args())
    farm = options.pop("farm")
    environ = {f"HOTBED_FAULT_{name.upper()}": str(value) for name, value in options.items()}
    command: list[str | Path] = [sys.executable, "-m", "pytest", "-qs", "--tb=short", TEST]
    command += ["-k", farm, "--peers" if farm == "peers" else "--long"]
    sys.exit(subprocess.call(command, env=os.environ | environ))


if __name__ == "__main__":
    main()
