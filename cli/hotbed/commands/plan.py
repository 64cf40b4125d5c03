"""`hotbed plan`: the whole motion path, offline."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec

from hotbed import extras
from hotbed.display import duration, printable
from hotbed_proto.errors import CommandFailed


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


def main(arguments: list[str]) -> None:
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
    parser.add_argument("--json", action="store_true", help="report as JSON")
    options = parser.parse_args(arguments)
    inputs = [path for path in (options.file, options.config, options.dict) if path]
    if options.out and options.out.exists() and any(map(options.out.samefile, inputs)):
        parser.error(f"--out would overwrite {options.out}, which is an input")
    with extras.importing("motion"), _as_plain_gcode(options.file) as file:
        from hotbed_motion import offline
        from hotbed_motion.driver import CommandError

        try:
            report = offline.plan(
                file, options.config, options.dict, options.out, options.time_only
            )
        except CommandError as error:
            raise CommandFailed(str(error).replace(str(file), str(options.file))) from None
    if options.json:
        print(msgspec.json.encode(report).decode())
        return
    for warning in report.warnings:
        print(f"warning: {printable(warning)}", file=sys.stderr)
    print(f"{'print time':<20}{duration(report.print_time):>14}")
    for stepper, steps in report.steps.items():
        print(f"{stepper:<20}{steps:>14,} steps")
