"""`hotbed plan`: the whole motion path, offline."""

import argparse
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from hotbed import extras
from hotbed.display import duration, printable
from hotbed_proto.errors import CommandFailed

if TYPE_CHECKING:
    from hotbed_motion._comparison.compare import Comparison
    from hotbed_motion.offline import PlanReport

_LEAST_TOLERANCE_MM, _MOST_TOLERANCE_MM = 0.001, 1.0

_Rows = list[tuple[str, str, str]]  # a name, a value and its unit


@contextmanager
def _as_plain_gcode(path: Path) -> Iterator[Path]:
    """Yield the file itself or, if it is packed, a temporary copy of its G-code."""
    try:
        with path.open("rb") as source:
            is_plain = b"\0" not in source.read(4096)  # every packed format's header has one
    except OSError as error:
        raise CommandFailed(f"{path}: {error.strerror}") from None
    if is_plain:
        yield path
        return
    from tempfile import TemporaryDirectory  # these are slow to import

    with extras.importing("metadata"):
        from hotbed_metadata import unpack_file
    with TemporaryDirectory() as folder:
        plain = Path(folder, path.name)
        yield plain if unpack_file(path, plain) else path


def _tolerance(text: str) -> float:
    with suppress(ValueError):
        if _LEAST_TOLERANCE_MM <= float(text) <= _MOST_TOLERANCE_MM:
            return float(text)
    raise argparse.ArgumentTypeError(
        f"{text!r} is not a number from {_LEAST_TOLERANCE_MM:g} to {_MOST_TOLERANCE_MM:g} mm"
    )


def _parse(arguments: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "hotbed plan", description="Plan every step of a G-code file, with no printer."
    )
    parser.add_argument("file", type=Path, metavar="FILE")
    parser.add_argument("--config", type=Path, required=True, metavar="CFG", help="a printer.cfg")
    parser.add_argument("--dict", type=Path, metavar="MCU_DICT", help="the board's dictionary")
    output = parser.add_mutually_exclusive_group()
    output.add_argument("--out", type=Path, metavar="STREAM", help="write the board's bytes here")
    output.add_argument(
        "--time-only", action="store_true", help="skip step generation, which is much faster"
    )
    output.add_argument(
        "--compare", action="store_true", help="plan with and without path blending, and draw both"
    )
    parser.add_argument(
        "--tolerance",
        type=_tolerance,
        metavar="MM",
        help="with --compare: how far blending may stray (default: the config's, or 0.05)",
    )
    parser.add_argument(
        "--picture",
        type=Path,
        metavar="SVG",
        help="with --compare: where to draw (default: the file's name with .blending.svg, here)",
    )
    parser.add_argument("--json", action="store_true", help="report as JSON")
    options = parser.parse_args(arguments)
    if options.compare:
        options.picture = options.picture or Path(f"{options.file.stem}.blending.svg")
        if os.path.isdir(options.picture) or not os.path.isdir(options.picture.parent):
            parser.error(f"--picture needs a file in a folder that exists, not {options.picture}")
    elif options.tolerance or options.picture:
        parser.error("--tolerance and --picture need --compare")
    inputs = [p for p in (options.file, options.config, options.dict) if p and os.path.exists(p)]
    for flag, path in ("--out", options.out), ("--picture", options.picture):
        if path and os.path.exists(path) and any(map(path.samefile, inputs)):
            parser.error(f"{flag} would overwrite {path}, which is an input")
    return options


def main(arguments: list[str]) -> None:
    options = _parse(arguments)
    with extras.importing("motion"), _as_plain_gcode(options.file) as file:
        from hotbed_motion.driver import CommandError

        try:
            report, rows = (_compare if options.compare else _plan)(file, options)
        except CommandError as error:
            raise CommandFailed(str(error).replace(str(file), str(options.file))) from None
    if options.json:
        print(msgspec.json.encode(report).decode())
        return
    for warning in report.warnings:
        print(f"warning: {printable(warning)}", file=sys.stderr)
    for name, value, rest in rows:
        print(f"{name:<20}{value:>14} {rest}".rstrip())


def _plan(file: Path, options: argparse.Namespace) -> tuple["PlanReport", _Rows]:
    from hotbed_motion import offline

    report = offline.plan(file, options.config, options.dict, options.out, options.time_only)
    steps = [(stepper, f"{count:,}", "steps") for stepper, count in report.steps.items()]
    return report, [("print time", duration(report.print_time), ""), *steps]


def _compare(file: Path, options: argparse.Namespace) -> tuple["Comparison", _Rows]:
    from hotbed_motion._comparison.compare import compare

    report = compare(file, options.config, options.dict, options.tolerance, options.picture)
    return report, [
        ("plain time", duration(report.plain_time), ""),
        ("blended time", duration(report.blended_time), f"at {report.tolerance:g} mm"),
        ("saved", f"{report.saved_percent:.1f}", "%"),
        ("largest deviation", f"{report.largest_deviation:.3f}", "mm"),
        ("picture", printable(report.picture), ""),
    ]
