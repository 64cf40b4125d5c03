"""`hotbed config`: a printer's config versions, and one file for many printers."""

import asyncio
import sys
from pathlib import Path
from typing import Annotated

import msgspec
from typer import Argument, Exit, Option, Typer

from hotbed import data_folder
from hotbed.commands.options import Data, File, Json, PrinterName
from hotbed.display import moment, printable, show_table
from hotbed_proto import config_versions as config, records
from hotbed_proto.contract import Empty, PrinterEndpoint, Reply, Request

_COLUMNS = ("Version", "Time", "Check", "State", "Cause", "Changed")
_RESTARTS = {
    "no": "It takes effect at the next restart.",
    "now": "The printer is restarting.",
    "after_print": "The printer will restart when its print has ended.",
}

Version = Annotated[int | None, Argument(min=1, show_default=False)]

app = Typer(help="See, undo and distribute changes to printers' configs.", no_args_is_help=True)


@app.command()
def versions(printer: PrinterName = None, json: Json = False, data: Data = None) -> None:
    """List the config's versions, newest first."""
    history = _ask(data, printer, config.LIST_VERSIONS, Empty())
    if json:
        print(msgspec.json.encode(history).decode())
        return
    state = history.state
    show_table(_COLUMNS, (_cells(version, state) for version in history.versions))
    lines = [f"Version {state.current}: {error}" for error in state.errors]
    if state.pending:
        what = f"The push of {state.pending_file}" if state.pending_file else "A restart"
        lines.append(f"{what} is waiting: {state.waits_because or 'it is being checked'}.")
    if state.offer:
        lines.append(f"`hotbed config restore` goes back to version {state.offer}, which worked.")
    for line in filter(None, [*lines, state.failure]):
        print(printable(line))


@app.command()
def diff(
    old: Version = None, new: Version = None, printer: PrinterName = None, data: Data = None
) -> None:
    """Show what changed between two versions. By default, since the last good one."""
    found = _ask(data, printer, config.COMPARE_VERSIONS, config.Compare(old, new))
    _show_text(found.text)
    if not found.text:
        print(f"Versions {found.old} and {found.new} are the same.", file=sys.stderr)


@app.command()
def show(
    version: Annotated[int, Argument(min=1)],
    path: Annotated[str, Argument(help="[default: printer.cfg]", show_default=False)] = "",
    printer: PrinterName = None,
    data: Data = None,
) -> None:
    """Print one file as it was in a version."""
    content = _ask(data, printer, config.READ_VERSION, config.VersionFile(version, path))
    if sys.stdout.isatty():
        _show_text(content.decode(errors="replace").replace("\r\n", "\n"))
    else:
        sys.stdout.buffer.write(content)


@app.command()
def restore(
    version: Version = None,
    printer: PrinterName = None,
    restart: Annotated[bool, Option(help="Restart on it, once no print is running.")] = True,
    data: Data = None,
) -> None:
    """Go back to a version, by default the last good one."""
    done = _ask(data, printer, config.RESTORE_VERSION, config.Restore(version, restart))
    print(f"The config is back at version {done.restored}. {_RESTARTS[done.restart]}")
    for note in done.notes:
        print(printable(note))


@app.command()
def restart(printer: PrinterName = None, data: Data = None) -> None:
    """Restart a printer on its config when its print has ended, or now if none is running."""
    _ask(data, printer, config.RESTART_AFTER_PRINT, config.RestartLater())


@app.command()
def cancel(printer: PrinterName = None, data: Data = None) -> None:
    """Drop the restart, or the pushed file, that is waiting."""
    _ask(data, printer, config.CANCEL_PENDING, Empty())


@app.command()
def push(
    file: File,
    printer: Annotated[list[str] | None, Option(metavar="NAME", help="May be repeated.")] = None,
    tag: Annotated[
        list[str] | None, Option("--tag", metavar="TAG", help="Printers with all of these tags.")
    ] = None,
    everyone: Annotated[bool, Option("--all", help="Every printer.")] = False,
    path: Annotated[
        str | None,
        Option("--as", metavar="PATH", help="Its path in the config folder.  [default: its name]"),
    ] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Only check and rehearse.")] = False,
    force: Annotated[bool, Option("--force", help="Go ahead in spite of objections.")] = False,
    json: Json = False,
    data: Data = None,
) -> None:
    """Put one file on many printers.

    Each checks its config with the file, and rehearses its waiting jobs on that. If all accept
    it, each writes it and restarts between prints.
    """
    from hotbed import local_bus
    from hotbed_proto.kit import _config_push
    from hotbed_proto.kit._watched import WatchedPrinters

    with file.open("rb") as source:
        pushed = config.PushFile(path or file.name, source.read(config.MAX_PUSH_BYTES + 1))

    async def run() -> list[config.PrinterPush]:
        async with (
            local_bus.connect(data_folder.locate(data)) as bus,
            WatchedPrinters(bus) as printers,
        ):
            farm = (await bus.call(records.RECORDS, Empty())).printers
            chosen = _config_push.choose(farm, printer or [], tag or [], everyone)
            return await _config_push.push(
                bus, printers, chosen, pushed, force=force, dry_run=dry_run
            )

    results = asyncio.run(run())
    if json:
        print(msgspec.json.encode(results).decode())
    else:
        _show_push(results)
    if refused := [each.trial for each in results if each.state == "refused"]:
        hint = "" if any(trial.errors for trial in refused) else " --force overrides objections."
        print(f"No printer was changed.{hint}", file=sys.stderr)
    raise Exit(1 if any(each.state in ("refused", "failed") for each in results) else 0)


def _show_push(results: list[config.PrinterPush]) -> None:
    for each in results:
        trial, why = each.trial, f": {each.message}" if each.message else ""
        rehearsed = f" (files rehearsed: {trial.rehearsed})" if trial.rehearsed else ""
        print(printable(f"{each.printer}: {each.state}{why}{rehearsed}"))
        found = {"error": trial.errors, "objection": trial.objections, "note": trial.notes}
        for kind, lines in found.items():
            for line in lines:
                print(printable(f"  {kind}: {line}"))


def _cells(version: config.ConfigVersion, state: config.ConfigState) -> list[str]:
    roles = {"current": state.current, "loaded": state.loaded, "last good": state.last_good}
    more = f" and {len(version.changed) - 3} more" if version.changed[3:] else ""
    return [
        str(version.number),
        moment(version.time),
        version.check,
        ", ".join(role for role, number in roles.items() if number == version.number),
        version.cause,
        ", ".join(version.changed[:3]) + more,
    ]


def _show_text(text: str) -> None:
    for line in text.removesuffix("\n").split("\n") if text else ():
        print("\t".join(map(printable, line.split("\t"))))


def _ask(
    data: Path | None, name: str | None, endpoint: PrinterEndpoint[Request, Reply], request: Request
) -> Reply:
    from hotbed import local_bus
    from hotbed_proto.kit._watched import WatchedPrinters

    async def run() -> Reply:
        async with (
            local_bus.connect(data_folder.locate(data)) as bus,
            WatchedPrinters(bus) as printers,
        ):
            return await printers[await local_bus.choose_printer(bus, name)].call(endpoint, request)

    return asyncio.run(run())
