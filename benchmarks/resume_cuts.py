"""Cuts seeded prints off on the simulator, resumes each, and judges it by the nozzle's path.

.venv/bin/python benchmarks/resume_cuts.py [FIRST_SEED [COUNT]]
"""

import asyncio
import logging
import sys
import tempfile
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
sys.path[:0] = [str(ROOT / "services/motion/tests"), str(ROOT / "tests")]

from cut_bench import seeded_cut  # noqa: E402


def main(first: int = 0, count: int = 100) -> int:
    logging.disable(logging.ERROR)
    verdicts = []
    for seed in range(first, first + count):
        with tempfile.TemporaryDirectory() as folder:
            try:
                verdicts.append(verdict := asyncio.run(seeded_cut(Path(folder), seed)))
                print(verdict, *verdict.faults(), flush=True)
            except AssertionError as error:
                print(f"seed {seed} failed: {error}", flush=True)
    sound = sum(not verdict.faults() for verdict in verdicts)
    print(f"{sound} of {count} are sound; {sum(v.is_torn for v in verdicts)} had a torn journal")
    print("ways:", dict(Counter(way for verdict in verdicts for way in verdict.ways)))
    for name in ("skipped_s", "repeated_s", "z_error"):
        print(f"most {name}: {max(getattr(verdict, name) for verdict in verdicts):.3f}")
    print(f"least gap: {min(verdict.least_gap for verdict in verdicts):.2f} mm")
    return int(sound < count)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
