"""`hotbed serve`: services in this process, as a container or `hotbed up` runs them."""

import argparse
import gc
import importlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hotbed import data_folder, extras
from hotbed_proto.contract import ALL_SERVICES, node_identity
from hotbed_proto.errors import HotbedError, Invalid
from hotbed_proto.kit.settings import Settings, Tables


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(
        "hotbed serve", description="Run services in one process, on the bus at HOTBED_BUS_URL."
    )
    choices = [*ALL_SERVICES, "motion"]
    parser.add_argument(
        "services", nargs="+", choices=choices, metavar="SERVICE", help=", ".join(choices)
    )
    parser.add_argument("--data", type=Path, metavar="DIR", help="the data folder")
    parser.add_argument("--printer", metavar="NAME", help="for motion: a printer in the settings")
    options = parser.parse_args(arguments)
    if ("motion" in options.services) != bool(options.printer):
        parser.error("motion needs --printer, and no other service takes it")
    if options.printer and len(options.services) > 1:
        parser.error("motion needs a process of its own")
    sys.exit(run(options.services, options.printer, data_folder.locate(options.data), {}))


def run(services: list[str], printer: str | None, data_dir: Path, flags: Tables) -> int:
    """Returns the exit status."""
    try:
        return _serve(services, printer, data_dir, Settings(data_dir, flags))
    except HotbedError as error:
        print(f"hotbed: {error}", file=sys.stderr)
        return os.EX_CONFIG


def _serve(services: list[str], printer: str | None, data_dir: Path, settings: Settings) -> int:
    if printer and printer not in settings.printers():
        raise Invalid(
            f"{settings.file} has no [printers.{printer}], and HOTBED_PRINTERS does not name it"
        )
    identities = [node_identity(printer)] if printer else services
    with extras.importing(*services), _without_garbage_collection():
        from hotbed_proto.kit.runner import run_process

        entries = {
            identity: importlib.import_module(extras.module_of(service)).run
            for identity, service in zip(identities, services, strict=True)
        }
    data_folder.make(data_dir)
    os.chdir(data_dir)  # paths in the settings start from here
    name = identities[0] if len(identities) == 1 else "server"
    return run_process(name, entries, data_dir, settings)


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Keep imported modules out of garbage collection, which would take a fifth of start-up."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
