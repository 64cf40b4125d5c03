"""`hotbed check` and `hotbed inspect`: what a config or a G-code file holds."""

from pathlib import Path

import msgspec

from hotbed import extras
from hotbed.display import printable


def check(config: Path, as_json: bool) -> bool:
    """Print every problem. True if the config would run."""
    with extras.importing("motion"):
        from hotbed_motion import offline

        report = offline.check(config)
    if as_json:
        print(msgspec.json.encode(report).decode())
        return not report.errors
    for kind, problems in (("warning", report.warnings), ("error", report.errors)):
        for problem in problems:
            print(printable(f"{problem.file}:{problem.line}: {kind}: {problem.message}"))
    print(f"{config} {'would not run' if report.errors else 'would run'}")
    return not report.errors


def inspect(file: Path, as_json: bool) -> None:
    with extras.importing("metadata"):
        from hotbed_metadata import inspect_file

        metadata = inspect_file(file)
    if as_json:
        print(msgspec.json.encode(metadata).decode())
        return
    for name, value in metadata.items():
        if name == "thumbnails":
            value = ", ".join(f"{picture['width']}x{picture['height']}" for picture in value)
        print(f"{name:<24}{printable(str(value))}")
