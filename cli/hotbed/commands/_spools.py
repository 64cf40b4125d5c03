"""`hotbed spool`: the spools, where they are loaded, and their labels."""

import math
import sys
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlsplit

import msgspec
from typer import Argument, Context, Option, Typer

from hotbed import data_folder
from hotbed.commands.options import Data, Json, call
from hotbed.display import moment, show_table
from hotbed_proto import _spools
from hotbed_proto._spools import NewSpool, Spool, SpoolEdit, WhichSpool
from hotbed_proto.errors import Invalid
from hotbed_proto.records import CHANGE_RECORD, ChangeRecord, RecordChange

Id = Annotated[int, Argument(metavar="ID")]
Text = Annotated[str | None, Option(metavar="TEXT")]
Colour = Annotated[str | None, Option("--colour", "--color", metavar="NAME")]
Weight = Annotated[float | None, Option(metavar="G", help="Of its filament, when it was new.")]
Left = Annotated[float | None, Option("--weight-left", "--left", metavar="G")]
Price = Annotated[float | None, Option(metavar="AMOUNT", help="Of the full spool.")]
Diameter = Annotated[float | None, Option(metavar="MM")]
Density = Annotated[float | None, Option(metavar="G/CM3")]

app = Typer()


@app.callback(invoke_without_command=True)
def show(context: Context, data: Data = None) -> None:
    """Show the spools, or change them."""
    context.obj = data
    if not context.invoked_subcommand:
        list_spools(context)


@app.command("list")
def list_spools(
    context: Context,
    archived: Annotated[bool, Option("--archived", help="Show those too.")] = False,
    json: Json = False,
    data: Data = None,
) -> None:
    """Show the spools."""
    spools = call(data or context.obj, _spools.LIST_SPOOLS, _spools.ListSpools(archived))
    if json:
        print(msgspec.json.encode(spools).decode())
    else:
        _show(spools)


@app.command()
def add(
    context: Context,
    material: Annotated[str, Option(metavar="NAME")],
    colour: Colour = None,
    name: Text = None,
    weight: Weight = None,
    weight_left: Left = None,
    price: Price = None,
    diameter: Diameter = None,
    density: Density = None,
    note: Text = None,
    printer: Annotated[str | None, Option(metavar="NAME", help="Load it there.")] = None,
    data: Data = None,
) -> None:
    """Add a spool, and print its id."""
    print(call(data or context.obj, _spools.ADD_SPOOL, NewSpool(**_given(context, NewSpool))).id)


@app.command("set")
def change(
    context: Context,
    id: Id,
    material: Annotated[str | None, Option(metavar="NAME")] = None,
    colour: Colour = None,
    name: Text = None,
    weight: Weight = None,
    weight_left: Left = None,
    price: Price = None,
    diameter: Diameter = None,
    density: Density = None,
    note: Text = None,
    archived: Annotated[bool | None, Option("--archived/--not-archived")] = None,
    data: Data = None,
) -> None:
    """Change a spool, for example after weighing it."""
    request = _spools.EditSpool(id, SpoolEdit(**_given(context, SpoolEdit)))
    _show([call(data or context.obj, _spools.EDIT_SPOOL, request)])


@app.command()
def load(context: Context, id: Id, printer: str, data: Data = None) -> None:
    """Record that a spool is on a printer."""
    call(data or context.obj, CHANGE_RECORD, ChangeRecord(printer, RecordChange(spool_id=id)))


@app.command()
def unload(context: Context, id: Id, data: Data = None) -> None:
    """Record that a spool has been taken off its printer."""
    data = data or context.obj
    if printer := call(data, _spools.ONE_SPOOL, WhichSpool(id)).printer:
        call(data, CHANGE_RECORD, ChangeRecord(printer, RecordChange(spool_id=None)))


@app.command()
def remove(context: Context, id: Id, data: Data = None) -> None:
    """Remove a spool. The history keeps what was printed with it."""
    call(data or context.obj, _spools.REMOVE_SPOOL, WhichSpool(id))


@app.command()
def labels(
    context: Context,
    ids: Annotated[list[int] | None, Argument(metavar="[ID]...", help="[default: all]")] = None,
    site: Annotated[str, Option(metavar="URL", help="Where a phone reaches hotbed.")] = "",
    out: Annotated[Path, Option(metavar="FILE", dir_okay=False)] = Path("labels.html"),
    data: Data = None,
) -> None:
    """Write a page of QR labels, to print from a browser."""
    from hotbed_gateway.kit import _labels

    data = data or context.obj
    site = _labels.check_site(site or data_folder.running_url(data_folder.locate(data), "gateway"))
    spools = _labels.chosen(call(data, _spools.LIST_SPOOLS, _spools.ListSpools(bool(ids))), ids)
    out.write_text(_labels.sheet(spools, site), encoding="utf-8")
    print(out)
    if urlsplit(site).hostname in ("127.0.0.1", "localhost", "::1", "0.0.0.0"):
        print(
            f"A phone cannot reach {site}; give this computer's address as --site.", file=sys.stderr
        )


def _given(context: Context, kind: type[msgspec.Struct]) -> dict[str, Any]:
    values = {name: context.params.get(name) for name in kind.__struct_fields__}
    for name, value in values.items():
        if isinstance(value, float) and not math.isfinite(value):  # JSON would make it null
            raise Invalid(f"--{name.replace('_', '-')} must be a number")
    return {name: value for name, value in values.items() if value is not None}


def _show(spools: list[Spool]) -> None:
    columns = ("Id", "Material", "Colour", "Name", "Left, g", "Price", "Printer", "Remark")
    show_table(columns, map(_cells, spools))


def _cells(spool: Spool) -> list[str]:
    remarks = {
        f"will run out {moment(spool.ends_at)}".strip(): spool.runs_out,
        "in Spoolman": spool.in_spoolman,
        "archived": spool.archived,
    }
    return [
        str(spool.id),
        spool.material,
        spool.colour,
        spool.name,
        "" if spool.weight_left is None else f"{spool.weight_left:.1f}",
        "" if spool.price is None else f"{spool.price:.2f}",
        spool.printer or "",
        ", ".join(filter(remarks.get, remarks)),
    ]
