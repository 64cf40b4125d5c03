"""`hotbed bulk`: one action on the named printers, and on those with a tag."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import msgspec
from typer import Argument, Exit, Option, Typer

from hotbed import data_folder
from hotbed.commands.options import Data, Json
from hotbed.display import show_table
from hotbed_proto import printer, records
from hotbed_proto.contract import Empty
from hotbed_proto.errors import HotbedError, Invalid, NotFound

if TYPE_CHECKING:
    from hotbed_proto.kit.bus import Bus
    from hotbed_proto.kit.printer_client import Printer

Action = Callable[["Bus", "Printer"], Awaitable[object]]
Names = Annotated[list[str] | None, Argument(metavar="[PRINTER]...", show_default=False)]
Tag = Annotated[str | None, Option("--tag", metavar="TAG", help="Every printer with this tag.")]

app = Typer(help="Act on many printers at once. Exits with 1 if any fails.", no_args_is_help=True)


@app.command()
def clear(
    names: Names = None,
    tag: Tag = None,
    good: Annotated[
        int | None, Option(metavar="N", min=0, help="The good parts on each bed. [default: all]")
    ] = None,
    json: Json = False,
    data: Data = None,
) -> None:
    """Confirm that their beds are clear. Waiting jobs may start at once."""
    word = partial(records.SetBed, good=good)
    _run(data, names, tag, json, lambda bus, p: bus.call(records.SET_BED, word(p.name)))


@app.command()
def pause(names: Names = None, tag: Tag = None, json: Json = False, data: Data = None) -> None:
    """Pause their prints."""
    _run(data, names, tag, json, lambda _, node: node.call(printer.PAUSE, Empty()))


@app.command()
def resume(names: Names = None, tag: Tag = None, json: Json = False, data: Data = None) -> None:
    """Resume their prints."""
    _run(data, names, tag, json, lambda _, node: node.call(printer.RESUME, Empty()))


@app.command()
def cancel(names: Names = None, tag: Tag = None, json: Json = False, data: Data = None) -> None:
    """Cancel their prints."""
    _run(data, names, tag, json, lambda _, node: node.call(printer.CANCEL, Empty()))


@app.command()
def gcode(
    script: Annotated[str, Argument(metavar="GCODE")],
    names: Names = None,
    tag: Tag = None,
    json: Json = False,
    data: Data = None,
) -> None:
    """Run G-code on them, and wait until it has run."""
    request = printer.RunScript(script)
    _run(data, names, tag, json, lambda _, node: node.call(printer.GCODE_SCRIPT, request))


@app.command("set")
def set_records(
    names: Names = None,
    tag: Tag = None,
    nozzle: Annotated[float | None, Option(metavar="MM")] = None,
    material: Annotated[str | None, Option(metavar="NAME")] = None,
    colour: Annotated[str | None, Option("--colour", "--color", metavar="NAME")] = None,
    set_tag: Annotated[
        list[str] | None, Option(metavar="TAG", help="Replaces their tags. May be repeated.")
    ] = None,
    in_queue: Annotated[bool | None, Option("--in-queue/--out-of-queue")] = None,
    note: Annotated[str | None, Option(metavar="TEXT")] = None,
    eject_macro: Annotated[str | None, Option(metavar="GCODE")] = None,
    json: Json = False,
    data: Data = None,
) -> None:
    """Make the same change to their records."""
    given = {
        "nozzle": nozzle,
        "material": material,
        "colour": colour,
        "tags": set_tag or None,
        "in_queue": in_queue,
        "note": note,
        "eject_macro": eject_macro,
    }
    fields: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
    if not fields:
        raise Invalid("say what to set, such as --material PETG")
    change = records.RecordChange(**fields)

    async def act(bus: "Bus", node: "Printer") -> None:
        await bus.call(records.CHANGE_RECORD, records.ChangeRecord(node.name, change))

    _run(data, names, tag, json, act)


def _run(
    data: Path | None, names: list[str] | None, tag: str | None, json: bool, action: Action
) -> None:
    errors = asyncio.run(_act(data_folder.locate(data), names or [], tag, action))
    if json:
        results = [
            {"printer": name, "ok": error is None, "error": error and error.message}
            for name, error in errors.items()
        ]
        print(msgspec.json.encode(results).decode())
    else:
        rows = [(name, error.message if error else "ok") for name, error in errors.items()]
        show_table(("Printer", "Result"), rows)
    if any(errors.values()):
        raise Exit(1)


async def _act(
    data: Path, names: list[str], tag: str | None, action: Action
) -> dict[str, HotbedError | None]:
    from hotbed import local_bus
    from hotbed_proto.kit import _bulk
    from hotbed_proto.kit._watched import WatchedPrinters

    async with local_bus.connect(data) as bus, WatchedPrinters(bus) as printers:
        known = await local_bus.printer_names(bus)

        async def act(name: str) -> None:
            if name not in known:
                raise NotFound(f"there is no printer {name[:80]}")
            await action(bus, printers[name])

        return await _bulk.on_each(await _bulk.select(bus, names, tag, lambda _: True), act)
