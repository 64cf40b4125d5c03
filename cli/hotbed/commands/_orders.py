"""`hotbed order`."""

import asyncio
import re
from pathlib import Path
from typing import Annotated, Any

import msgspec
from typer import Argument, Context, Option, Typer

from hotbed import data_folder
from hotbed.commands.options import Data, Json, call
from hotbed.display import moment, printable, show_table
from hotbed_proto import _orders
from hotbed_proto._orders import NewOrder, NewPart, NewPlate, Order, OrderChange, PartChange
from hotbed_proto._plain_errors import what_is_invalid
from hotbed_proto.errors import Invalid
from hotbed_proto.files import is_shared
from hotbed_proto.kit.text import decode_file

MAX_ORDER_BYTES = 400_000

_PLATE = re.compile(r"(?s)(.+?)(?:#(\d{1,9}))?(?::(\d{1,9}))?(?:@([\w-]+))?")
_PLATES_HELP = (
    "FILE:PARTS, such as pair.gcode:2. FILE is a local file, which is uploaded, or a path in "
    "library/. kit.3mf#2:4@voron is plate 2, with 4 parts, for that printer alone."
)
_COLUMNS = ("Id", "Order", "State", "Good", "Due", "Finishes", "On time")

OrderId = Annotated[str, Argument(metavar="ID")]
Due = Annotated[str | None, Option(metavar="DATE", help="As 2027-01-08 or 2027-01-08T17:00.")]
Material = Annotated[str | None, Option(metavar="NAME")]
Colour = Annotated[str | None, Option("--colour", "--color", metavar="NAME")]

order = Typer()


@order.callback(invoke_without_command=True)
def show_orders(context: Context, data: Data = None) -> None:
    """Show the orders, or place and change them."""
    context.obj = data
    if not context.invoked_subcommand:
        list_orders(context)


@order.command("list")
def list_orders(context: Context, json: Json = False, data: Data = None) -> None:
    """Show the open orders by due date, and then the latest others."""
    orders = call(data or context.obj, _orders.ORDERS, _orders.ListOrders()).orders
    if json:
        print(msgspec.json.encode(orders).decode())
    else:
        show_table(_COLUMNS, map(_cells, orders))


@order.command("add")
def add_order(
    context: Context,
    name: str,
    plates: Annotated[list[str], Argument(metavar="PLATE...", help=_PLATES_HELP)],
    count: Annotated[int, Option(metavar="N", help="How many good parts are wanted.")],
    part: Annotated[str | None, Option(metavar="NAME", help="[default: the order's]")] = None,
    material: Material = None,
    colour: Colour = None,
    due: Due = None,
    priority: Annotated[int, Option(metavar="N")] = 0,
    data: Data = None,
) -> None:
    """Place an order for one part, and print its id. `hotbed order part` adds more."""
    data = data or context.obj
    first = NewPart(part or name, count, _plates(data, plates), material, colour)
    print(
        call(data, _orders.ADD_ORDER, _orders.AddOrder(NewOrder(name, [first], due, priority))).id
    )


@order.command("load")
def load_order(
    context: Context,
    file: Annotated[Path, Argument(exists=True, dir_okay=False)],
    data: Data = None,
) -> None:
    """Place the order in a JSON file, which has the form that the REST API takes."""
    with file.open("rb") as source:
        content = source.read(MAX_ORDER_BYTES + 1)
    if len(content) > MAX_ORDER_BYTES:
        raise Invalid(f"an order's file may have {MAX_ORDER_BYTES} bytes")
    try:
        new = msgspec.json.decode(decode_file(content), type=NewOrder)
    except msgspec.ValidationError as error:
        raise Invalid(f"{file}: {what_is_invalid(error, NewOrder)}") from None
    except (msgspec.DecodeError, RecursionError) as error:
        raise Invalid(f"{file}: {error}") from None
    print(call(data or context.obj, _orders.ADD_ORDER, _orders.AddOrder(new)).id)


@order.command("show")
def show_order(context: Context, id: OrderId, json: Json = False, data: Data = None) -> None:
    """Show an order, with its parts and its prints."""
    shown = call(data or context.obj, _orders.ORDER, _orders.WhichOrder(id))
    if json:
        print(msgspec.json.encode(shown).decode())
        return
    _show(shown)
    if prints := [(part.name, each) for part in shown.parts for each in part.prints]:
        show_table(
            ("Print", "Part", "Printer", "File", "State", "Good"),
            (
                [str(p.print or p.id), name, p.printer, p.path, p.state, _good_of(p.good, p.parts)]
                for name, p in prints
            ),
        )
    print(f"So far it has used {shown.grams:.1f} g, and cost {shown.cost:.2f}.")


@order.command("set")
def set_order(
    context: Context,
    id: OrderId,
    name: Annotated[str | None, Option(metavar="TEXT")] = None,
    due: Due = None,
    priority: Annotated[int | None, Option(metavar="N")] = None,
    data: Data = None,
) -> None:
    """Change an order. An empty --due takes its date away."""
    change = OrderChange(**_given(name=name, due=due, priority=priority))
    _show(call(data or context.obj, _orders.CHANGE_ORDER, _orders.ChangeOrder(id, change)))


@order.command("part")
def set_part(
    context: Context,
    id: OrderId,
    name: str,
    plates: Annotated[list[str] | None, Argument(metavar="[PLATE...]", help=_PLATES_HELP)] = None,
    count: Annotated[int | None, Option(metavar="N")] = None,
    material: Material = None,
    colour: Colour = None,
    data: Data = None,
) -> None:
    """Change a part of an order, or add one. Plates take the place of those that it has."""
    data = data or context.obj
    new = _plates(data, plates) if plates else None
    part = PartChange(name, **_given(count=count, plates=new, material=material, colour=colour))
    _show(call(data, _orders.CHANGE_ORDER, _orders.ChangeOrder(id, OrderChange(parts=[part]))))


@order.command("count")
def count_print(
    context: Context,
    id: OrderId,
    print: Annotated[str, Argument(help="Its number, which `hotbed order show` gives.")],
    good: Annotated[int, Option(metavar="N")],
    data: Data = None,
) -> None:
    """Correct how many parts of a print were good."""
    _show(call(data or context.obj, _orders.COUNT_PRINT, _orders.CountPrint(id, print, good)))


@order.command("cancel")
def cancel_order(context: Context, id: OrderId, data: Data = None) -> None:
    """Start no more plates of an order. Those that are printing go on."""
    _show(call(data or context.obj, _orders.CANCEL_ORDER, _orders.WhichOrder(id)))


def _given(**fields: Any) -> dict[str, Any]:
    """An empty text stands for null."""
    given = {name: value for name, value in fields.items() if value is not None}
    return {name: None if value == "" else value for name, value in given.items()}


def _plates(data: Path | None, texts: list[str]) -> list[NewPlate]:
    from hotbed.commands import printing

    plates = []
    for text in texts:
        found = _PLATE.fullmatch(text)
        path, number, parts, printer = found.groups() if found else ("", None, None, None)
        if Path(path).is_file():
            path = asyncio.run(printing.upload_to_library(data_folder.locate(data), Path(path)))
        elif not (printer or is_shared(path.lstrip("/"))):
            name = printable(path)
            raise Invalid(f'there is no file "{name}" here; for the farm\'s, give "library/{name}"')
        plates.append(NewPlate(path, int(parts or 1), int(number) if number else None, printer))
    return plates


def _good_of(good: int | None, whole: int) -> str:
    return f"{'?' if good is None else good}/{whole}"


def _cells(shown: Order) -> list[str]:
    good = sum(min(part.good, part.count) for part in shown.parts)
    return [
        shown.id,
        shown.name,
        shown.state,
        _good_of(good, sum(part.count for part in shown.parts)),
        moment(shown.due),
        moment(shown.finish),
        {True: "yes", False: "no", None: ""}[shown.on_time],
    ]


def _show(shown: Order) -> None:
    show_table(_COLUMNS, [_cells(shown)])
    show_table(
        ("Part", "Good", "Scrap", "On beds", "Printing", "To start", "Waits because"),
        (
            [
                part.name,
                _good_of(part.good, part.count),
                *map(str, (part.scrap, part.uncounted, part.printing, part.missing)),
                part.waiting,
            ]
            for part in shown.parts
        ),
    )
