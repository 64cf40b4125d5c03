"""The long run of tests/integration/test_busy_farm.py.

python benchmarks/busy_farm.py [--seed 1] [--jobs 200]
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path

TEST = Path(__file__).resolve().parents[1] / "tests/integration/test_busy_farm.py"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=200)
    options = vars(parser.parse_args())
    environ = {f"HOTBED_BUSY_{name.upper()}": str(value) for name, value in options.items()}
    command: list[str | Path] = [sys.executable, "-m", "pytest", "-qs", "--tb=short", TEST]
    sys.exit(subprocess.call(command, env=os.environ | environ))


if __name__ == "__main__":
    main()
