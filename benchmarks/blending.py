"""Path blending beside Klipper, on files from slicers: time, deviation and ringing.

    KLIPPER=CHECKOUT KLIPPER_PYTHON=VENV/bin/python python benchmarks/blending.py FILE...

It needs NumPy and the reference motion cases. Both hosts get a file's moves and accelerations, and
none of its other commands, on the printer of the case `corexy_shaped`. Times are of the whole file.
Deviation and ringing are worked out from the steps of an excerpt, by the reference cases' decoder.
"""

import argparse
import configparser
import gzip
import hashlib
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import sliced_moves
import step_physics
from motion import PATIENCE_S, REFERENCE
from sliced_moves import Move

from hotbed_metadata import unpack_file
from hotbed_motion import offline
from hotbed_motion.driver import CommandError
from hotbed_proto.errors import HotbedError

TOLERANCES_MM = 0.02, 0.05, 0.1
DICTIONARY = REFERENCE / "mcu.dict"


def printer(
    start: Sequence[float], is_shaped: bool = True, hertz: Sequence[float] = ()
) -> configparser.ConfigParser:
    """With room for any file, and with its endstops where the moves start."""
    config = configparser.ConfigParser()
    config.read(REFERENCE / "cases/corexy_shaped.cfg")
    for axis, place in zip("xyz", start, strict=True):
        rail = {"position_min": -1000, "position_max": 1000, "homing_positive_dir": True}
        config.read_dict({f"stepper_{axis}": rail | {"position_endstop": place}})
    config["extruder"].update(max_extrude_cross_section="1000", max_extrude_only_distance="1000")
    config["gcode_arcs"] = {"resolution": str(sliced_moves.CHORD_MM)}
    config["force_move"] = {"enable_force_move": "True"}
    for axis, frequency in zip("xy", hertz, strict=False):
        config["input_shaper"][f"shaper_freq_{axis}"] = str(frequency)
    if not is_shaped:
        config.remove_section("input_shaper")
    return config


class Hosts:
    def __init__(self, folder: Path, kept: Path, hertz: Sequence[float] = ()) -> None:
        self._folder, self._kept, self._hertz = folder, kept, hertz
        self._config, self._gcode = folder / "printer.cfg", folder / "moves.gcode"

    def _write(self, config: configparser.ConfigParser, gcode: str) -> None:
        with self._config.open("w") as file:
            config.write(file)
        self._gcode.write_text(gcode)

    def klipper(self, moves: list[Move]) -> tuple[float, Path]:
        """The time from the first step to the last, and the stream."""
        prelude = "SET_KINEMATIC_POSITION X={} Y={} Z={}\n".format(*moves[0].start)
        self._write(printer(moves[0].start, True, self._hertz), prelude + sliced_moves.gcode(moves))
        name = hashlib.sha256(self._config.read_bytes() + self._gcode.read_bytes()).hexdigest()
        stream, span = self._kept / f"{name}.bin", self._kept / f"{name}.s"
        if not span.exists():
            stream.unlink(missing_ok=True)
            command = (
                os.environ.get("KLIPPER_PYTHON", sys.executable),
                *(REFERENCE / "steady.py", Path(os.environ["KLIPPER"], "klippy/klippy.py")),
                *(self._config, "-i", self._gcode, "-o", stream, "-d", DICTIONARY),
                *("-l", self._folder / "klipper.log"),
            )
            subprocess.run(command, check=True, timeout=PATIENCE_S)
            span.write_text(str(step_physics.decode(stream).span))
        return float(span.read_text()), stream

    def seconds(self, moves: list[Move], tolerance: float) -> float:
        return self._hotbed(moves, tolerance, True, None)

    def stream(self, moves: list[Move], tolerance: float, is_shaped: bool) -> Path:
        self._hotbed(moves, tolerance, is_shaped, stream := self._folder / "stream.bin")
        return stream

    def _hotbed(
        self, moves: list[Move], tolerance: float, is_shaped: bool, out: Path | None
    ) -> float:
        config = printer(moves[0].start, is_shaped, self._hertz)
        config["path_blending"] = {"tolerance": str(tolerance)}
        self._write(config, sliced_moves.gcode(moves))
        return offline.plan(self._gcode, self._config, DICTIONARY, out, not out).print_time


def read_text(file: Path, folder: Path) -> str:
    if file.suffix == ".gz":
        return gzip.decompress(file.read_bytes()).decode("latin-1")
    plain = folder / "unpacked.gcode"
    plain.unlink(missing_ok=True)
    return (plain if unpack_file(file, plain) else file).read_text("latin-1")


def compare(hosts: Hosts, moves: list[Move]) -> list[str]:
    theirs_s = hosts.klipper(moves)[0]
    ours_s = [hosts.seconds(moves, tolerance) for tolerance in TOLERANCES_MM]
    excerpt = sliced_moves.excerpt(moves)
    config, path = printer(excerpt[0].start), sliced_moves.path(excerpt)
    deviations, rings = [], [step_physics.ringing(hosts.klipper(excerpt)[1], config)]
    for tolerance in TOLERANCES_MM:
        unshaped = hosts.stream(excerpt, tolerance, is_shaped=False)
        deviations.append(step_physics.deviation(unshaped, config, path))
        rings.append(step_physics.ringing(hosts.stream(excerpt, tolerance, is_shaped=True), config))

    def microns(theirs: float, *ours: float) -> list[str]:
        worse = [f"{1000 * mm:.1f}".join(["**" * (mm > 1.02 * theirs)] * 2) for mm in ours]
        return [f"{1000 * theirs:.1f}", ", ".join(worse)]

    return [
        f"{theirs_s:.0f}",
        ", ".join(f"{seconds:.0f}" for seconds in ours_s),
        ", ".join(f"{100 * (1 - seconds / theirs_s):.1f}" for seconds in ours_s),
        ", ".join(f"{1000 * mm:.0f}" for mm in deviations),
        *microns(*(ring.rms for ring in rings)),
        *microns(*(ring.peak for ring in rings)),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="plain, packed or .gz")
    parser.add_argument("--keep", type=Path, help="a folder for Klipper's streams, to use again")
    arguments = parser.parse_args()
    if "KLIPPER" not in os.environ:
        parser.error("set KLIPPER to a checkout of Klipper")
    print(
        "| File | Klipper, s | hotbed, s | Saved, % | Deviation, µm "
        "| Klipper's ringing, µm | hotbed's | Klipper's peak, µm | hotbed's |"
    )
    print("|---" + "|--:" * 8 + "|")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (kept := arguments.keep or folder).mkdir(parents=True, exist_ok=True)
        for file in arguments.files:
            try:
                moves = sliced_moves.read(read_text(file, folder))
                cells = compare(Hosts(folder, kept), moves) if moves else ["no moves"]
            except (CommandError, HotbedError, subprocess.CalledProcessError) as error:
                cells = [f"does not plan: {error}"]
            label = re.sub(r"(\.gcode)?(\.gz)?$", "", file.name)
            print(f"| `{label}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
