"""`hotbed plan` beside Klipper's batch mode, on the reference motion cases.

    KLIPPER=CHECKOUT KLIPPER_PYTHON=VENV/bin/python python benchmarks/motion.py [CASE...]

Each case is repeated until Klipper needs --seconds of CPU. CPU is user plus system time over all
threads, start-up included; with --rounds, the two take turns and each one's least time counts.
Bytes are compared on the plain case, with Klipper under steady.py. The timing-only pass and the
last memory figure are taken on a file ten times as long again. With --blend, hotbed's config
gets a [path_blending] with that tolerance.
"""

import argparse
import gzip
import json
import math
import os
import subprocess
import sys
import tempfile
import threading
from pathlib import Path
from typing import NamedTuple

from kit import HOTBED

REFERENCE = Path(__file__).resolve().parents[2] / "shared/motion"
PATIENCE_S = 900
COLUMNS = {
    "case": "{}",
    "repeats": "{}",
    "Klipper, s": "{:.2f}",
    "hotbed, s": "{:.2f}",
    "times less": "{:.1f}",
    "start-up aside": "{:.0f}",
    "timing only": "{:.0f}",
    "bytes": "{:.3f}",
    "Klipper, MiB": "{:.0f}",
    "hotbed, MiB": "{:.0f}",
    "x10, MiB": "{:.0f}",
}


class Cost(NamedTuple):
    cpu_s: float
    peak_mib: float


def measure(*command: str | Path) -> Cost:
    # Both programs get to cache their bytecode, as they do when installed.
    environ = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=environ)
    watchdog = threading.Timer(PATIENCE_S, process.kill)
    watchdog.start()
    _, status, usage = os.wait4(process.pid, 0)
    watchdog.cancel()
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"exit {process.returncode} from {' '.join(map(str, command))}")
    return Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


class Case:
    def __init__(self, name: str, folder: Path, tolerance: float = 0) -> None:
        case = json.loads((REFERENCE / "expected.json").read_text())["cases"][name]
        self.config, self.folder, self.stream = REFERENCE / case["config"], folder, folder / "out"
        self.our_config = folder / "hotbed.cfg"
        blending = f"[path_blending]\ntolerance: {tolerance}\n" if tolerance else ""
        self.our_config.write_text(blending + self.config.read_text())
        self.text = gzip.decompress((REFERENCE / case["gcode"]).read_bytes()) + b"\nG92 E0\n"
        self.prelude = b"SET_KINEMATIC_POSITION X=%f Y=%f Z=%f\n" % tuple(case["start"])

    def write(self, repeats: int, prelude: bytes = b"") -> Path:
        path = self.folder / "case.gcode"
        with path.open("wb") as file:
            file.writelines([prelude, *[self.text] * repeats])
        return path

    def hotbed(self, repeats: int, time_only: bool = False) -> Cost:
        command = HOTBED, "plan", self.write(repeats), "--config", self.our_config
        output = ["--time-only"] if time_only else ["--out", str(self.stream)]
        return measure(*command, "--dict", REFERENCE / "mcu.dict", *output)

    def klipper(self, repeats: int, steady: bool = False) -> Cost:
        config, log = self.folder / "klipper.cfg", self.folder / "klipper.log"
        config.write_text("[force_move]\nenable_force_move: True\n\n" + self.config.read_text())
        self.stream.unlink(missing_ok=True)
        return measure(
            os.environ.get("KLIPPER_PYTHON", sys.executable),
            *[REFERENCE / "steady.py"] * steady,
            Path(os.environ["KLIPPER"], "klippy/klippy.py"),
            config,
            *("-i", self.write(repeats, self.prelude), "-o", self.stream),
            *("-d", REFERENCE / "mcu.dict", "-l", log),
        )


def compare(case: Case, seconds: float, rounds: int) -> list[float]:
    # The first run of each also fills its caches.
    their_start = min(case.klipper(0) for _ in range(2)).cpu_s
    our_start = min(case.hotbed(0) for _ in range(3)).cpu_s
    once = case.klipper(1, steady=True).cpu_s - their_start
    their_bytes = case.stream.stat().st_size
    case.hotbed(1)
    bytes_ratio = case.stream.stat().st_size / their_bytes

    repeats = math.ceil(seconds / once)
    while (theirs := case.klipper(repeats)).cpu_s < seconds:
        repeats = math.ceil(repeats * seconds / theirs.cpu_s)
    ours = case.hotbed(repeats)
    for _ in range(rounds - 1):
        theirs, ours = min(theirs, case.klipper(repeats)), min(ours, case.hotbed(repeats))
    timing_s = (case.hotbed(10 * repeats, time_only=True).cpu_s - our_start) / 10
    return [
        repeats,
        theirs.cpu_s,
        ours.cpu_s,
        theirs.cpu_s / ours.cpu_s,
        (theirs.cpu_s - their_start) / (ours.cpu_s - our_start),
        (theirs.cpu_s - their_start) / timing_s,
        bytes_ratio,
        theirs.peak_mib,
        ours.peak_mib,
        case.hotbed(10 * repeats).peak_mib,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE")
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--blend", type=float, default=0, metavar="MM")
    arguments = parser.parse_args()
    if "KLIPPER" not in os.environ:
        parser.error("set KLIPPER to a checkout of Klipper")
    print("|", " | ".join(COLUMNS), "|\n|---" + "|--:" * (len(COLUMNS) - 1) + "|")
    for name in arguments.cases or json.loads((REFERENCE / "expected.json").read_text())["cases"]:
        with tempfile.TemporaryDirectory() as folder:
            case = Case(name, Path(folder), arguments.blend)
            row = [name, *compare(case, arguments.seconds, arguments.rounds)]
        cells = (form.format(value) for form, value in zip(COLUMNS.values(), row, strict=True))
        print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
