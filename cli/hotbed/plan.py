"""`hotbed plan`: the whole motion path, offline."""

import argparse
import sys
from pathlib import Path

import msgspec

from hotbed import extras
from hotbed.display import duration, printable
from hotbed_proto.errors import CommandFailed


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(
        "hotbed plan", description="Plan every step of a G-code file, with no printer."
    )
    parser.add_argument("file", type=Path, metavar="FILE")
    parser.add_argument("--config", type=Path, required=True, metavar="CFG", help="a printer.cfg")
    parser.add_argument("--dict", type=Path, metavar="MCU_DICT", help="the board's dictionary")
    output = parser.add_mutually_exclusive_group()
    output.add_argument("--out", type=Path, metavar="STREAM", help="write the board's bytes here")
    output.add_argument("--time-only", action="store_true", help="work out no steps: much faster")
    parser.add_argument("--json", action="store_true", help="report as JSON")
    options = parser.parse_args(arguments)
    inputs = [path for path in (options.file, options.config, options.dict) if path]
    if options.out and options.out.exists() and any(map(options.out.samefile, inputs)):
        parser.error(f"--out would overwrite {options.out}, which is an input")
    with extras.importing("motion"):
        from hotbed_motion import offline
        from hotbed_motion.driver import CommandError

        try:
            report = offline.plan(
                options.file, options.config, options.dict, options.out, options.time_only
            )
        except CommandError as error:
            raise CommandFailed(str(error)) from None
    if options.json:
        print(msgspec.json.encode(report).decode())
        return
    for warning in report.warnings:
        print(f"warning: {printable(warning)}", file=sys.stderr)
    print(f"{'print time':<20}{duration(report.print_time):>14}")
    for stepper, steps in report.steps.items():
        print(f"{stepper:<20}{steps:>14,} steps")
