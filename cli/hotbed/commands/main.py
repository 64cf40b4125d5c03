"""The commands and their flags. Each imports its own machinery when it runs."""

import asyncio
import re
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option, Typer

from hotbed import data_folder, extras
from hotbed.commands import (
    _addresses,
    _alerts,
    _bulk,
    _config,
    _costs,
    _maintenance,
    _orders,
    _service,
    _shifts,
    _spools,
    _up_flags,
    access,
    farm,
    upkeep,
)
from hotbed.commands.options import Data, File, Json, PrinterName, call
from hotbed_proto._network import FORMS, is_by_address
from hotbed_proto.contract import ALL_SERVICES, Endpoint, Reply, Request
from hotbed_proto.enrolment import DEFAULT_DRIVER, JOIN, Join
from hotbed_proto.errors import Conflict, Invalid
from hotbed_proto.farm import MAKE_FIRST, REMOVE_PRINTER, OfPrinter, RemovePrinter

app = Typer(
    help="A host for 3D printers, from one to a farm.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
printer_app = Typer(help="Manage the farm's printers.", no_args_is_help=True)
app.add_typer(printer_app, name="printer")
printer_app.add_typer(farm.printer)
printer_app.add_typer(_addresses.app)
app.add_typer(farm.queue, name="queue")
app.add_typer(_orders.order, name="order")
app.add_typer(farm.history, name="history")
farm.history.add_typer(_costs.history)
app.add_typer(_config.app, name="config")
app.add_typer(_bulk.app, name="bulk")
app.add_typer(_spools.app, name="spool")
app.add_typer(_alerts.app, name="alerts")
app.add_typer(_maintenance.app, name="maintenance")
app.add_typer(_shifts.shifts, name="shifts")
app.add_typer(_shifts.circuit, name="circuit")
app.add_typer(access.app)
app.add_typer(upkeep.app)
app.add_typer(_service.app)


@app.command()
def up(
    data: Data = None,
    host: _up_flags.Host = None,
    port: _up_flags.Port = None,
    compact: _up_flags.Compact = False,
    sim: _up_flags.Sim = None,
    sim_marlin: _up_flags.SimMarlin = None,
    sim_speed: _up_flags.SimSpeed = None,
    printer: _up_flags.Printers = None,
    bus_listen: _up_flags.BusListen = None,
    printers_only: _up_flags.PrintersOnly = False,
    sim_config: _up_flags.SimConfig = None,
) -> None:
    """Run the bus, the services and the printers."""
    from hotbed.supervision import up

    flags = _up_flags.as_tables(
        host,
        port,
        bus_listen,
        printer,
        compact=compact,
        printers_only=printers_only,
        sim=sim,
        sim_marlin=sim_marlin,
        sim_speed=sim_speed,
        sim_config=sim_config,
    )
    up.up(data_folder.locate(data), flags)


@app.command()
def init(
    data: Data = None,
    containers: Annotated[
        bool, Option("--containers", help="Also make the secrets of docker-compose.yml.")
    ] = False,
) -> None:
    """Create the data folder and its keys. Existing files are kept."""
    from hotbed.supervision.initialise import initialise

    initialise(data_folder.locate(data), containers)


@app.command()
def status(data: Data = None) -> None:
    """Show the farm as a table."""
    from hotbed import status

    asyncio.run(status.show(data_folder.locate(data)))


@app.command("print")
def print_file(
    file: File,
    printer: PrinterName = None,
    data: Data = None,
    force: Annotated[
        bool, Option("--force", help="Start even if preflight finds a fault.")
    ] = False,
) -> None:
    """Upload a file, print it and show its progress. Ctrl-C leaves it printing."""
    from hotbed.commands import printing

    with file.open("rb") as source:
        asyncio.run(printing.print_file(data_folder.locate(data), file, source, printer, force))


@app.command()
def recover(
    printer: PrinterName = None,
    z: Annotated[
        str | None,
        Option("--z", metavar="HOW", help="holds, home, probe, or a spot to probe as X,Y."),
    ] = None,
    force: Annotated[
        bool, Option("--force", help="Resume even if the nozzle may end up too high.")
    ] = False,
    discard: Annotated[bool, Option("--discard", help="Give the print up.")] = False,
    data: Data = None,
) -> None:
    """Show the print that was cut off. With --z, resume it."""
    from hotbed.commands import _recovery

    asyncio.run(_recovery.recover(data_folder.locate(data), printer, z, force, discard))


@app.command("import")
def import_folder(
    folder: Annotated[Path, Argument(metavar="FOLDER", exists=True, file_okay=False)],
    printer: PrinterName = None,
    into: Annotated[
        str, Option(metavar="PATH", help="A folder of its gcodes root, such as library.")
    ] = "",
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace files that have the same name.")
    ] = False,
    data: Data = None,
) -> None:
    """Copy a folder of G-code into a printer's files."""
    from hotbed.commands import importing

    asyncio.run(importing.import_folder(data_folder.locate(data), folder, printer, into, overwrite))


@app.command("migrate")
def _migrate(
    folder: Annotated[Path, Argument(metavar="FOLDER", exists=True, file_okay=False)],
    printer: Annotated[str, Option(metavar="NAME", help="The printer's name in hotbed.")],
    dry_run: Annotated[bool, Option("--dry-run", help="Only show what would come.")] = False,
    driver: Annotated[
        str, Option(metavar="KIND:TARGET", help="[default: what the folder needs]")
    ] = "",
    trust_networks: Annotated[
        bool | None, Option(help="Let the trusted clients in with no password.  [default: ask]")
    ] = None,
    trust_broker: Annotated[
        bool | None, Option(help="Answer Moonraker's API on MQTT.  [default: ask]")
    ] = None,
    allow_shell_commands: Annotated[
        bool | None, Option(help="Let printer.cfg run programs.  [default: ask]")
    ] = None,
    data: Data = None,
) -> None:
    """Bring in a printer_data or an OctoPrint folder, which is left as it is."""
    with extras.importing("migrate", *extras.needed_by(ALL_SERVICES)):
        from hotbed.commands._migrate.run import migrate

    answers = {
        "trust-networks": trust_networks,
        "trust-broker": trust_broker,
        "allow-shell-commands": allow_shell_commands,
    }
    migrate(folder, printer, data_folder.locate(data), driver, answers, dry_run)


@app.command()
def check(config: Annotated[Path, Argument(metavar="CFG")], json: Json = False) -> None:
    """List every problem of a printer.cfg. Exits with 0 if it would run."""
    from hotbed.commands import reports

    raise Exit(0 if reports.check(config, json) else 1)


@app.command()
def inspect(file: File, json: Json = False) -> None:
    """Show a G-code file's metadata."""
    from hotbed.commands import reports

    reports.inspect(file, json)


@printer_app.command()
def add(
    name: str,
    driver: Annotated[
        str,
        Option(help=f"{FORMS}, or a driver with paths as they are on the printer's own computer."),
    ] = DEFAULT_DRIVER,
    data: Data = None,
    rejoin: Annotated[
        bool, Option("--rejoin", help="If the name is in use, revoke its current node.")
    ] = False,
    address: Annotated[
        str | None, Argument(metavar="[DRIVER]", help="The same as --driver.", show_default=False)
    ] = None,
    key: _addresses.Key = None,
    key_file: _addresses.KeyFile = None,
    node: Annotated[
        bool, Option("--node", help="Another computer will reach this printer on the network.")
    ] = False,
) -> None:
    """Add a printer by its address, or print the command that joins its computer to the farm."""
    driver = address or driver
    if is_by_address(driver) and not node:
        _addresses.add(name, driver, key, key_file, data)
        return
    if key or key_file:
        raise Invalid(
            "set the key under [printers.NAME] in the node's own hotbed.toml"
            if is_by_address(driver)
            else f"only a printer on the network takes a key. Its driver is {FORMS}"
        )
    enrolment = _call_advising(data, JOIN, Join(name, driver, rejoin))
    print(enrolment.command(driver))
    print(f"Run that on {name}'s computer. It holds the node's key.", file=sys.stderr)
    if not enrolment.certificate:
        print("Only this machine can reach the bus, unless `up` has --bus-listen.", file=sys.stderr)


@printer_app.command()
def first(name: str, data: Data = None) -> None:
    """Make a printer the one that answers at /."""
    call(data, MAKE_FIRST, OfPrinter(name))


@printer_app.command()
def remove(
    name: str,
    data: Data = None,
    end_print: Annotated[bool, Option("--end-print", help="Cancel a running print first.")] = False,
    force: Annotated[
        bool, Option("--force", help="Remove it even if it went offline during a print.")
    ] = False,
) -> None:
    """Turn a printer's heaters off, revoke its node, and remove it.

    Its files and history are kept. A printer on the network is left as it is, and prints on.
    """
    _call_advising(data, REMOVE_PRINTER, RemovePrinter(name, end_print, force))


def _call_advising(
    data: Path | None, endpoint: Endpoint[Request, Reply], request: Request
) -> Reply:
    """Call an endpoint. Where an error suggests a request field, suggest its flag instead."""
    try:
        return call(data, endpoint, request)
    except Conflict as error:
        flagged = re.sub(r"`(\w+)`", lambda name: f"--{name[1].replace('_', '-')}", error.message)
        raise Conflict(flagged) from None


# Listed for --help alone: `main` runs these without Typer.
app.command("plan", help="Plan every step of a G-code file, with no printer.")(lambda: None)
app.command("node", help="Run a printer's node on its own computer, or command it.")(lambda: None)
app.command("serve", help="Run one service, as its container does.")(lambda: None)
