"""The `hotbed history` commands for past prints and what they cost."""

import asyncio
import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from typer import Option, Typer

from hotbed import data_folder
from hotbed.commands.options import Data, Json, call
from hotbed.display import duration, moment, printable, show_table
from hotbed_proto import _costs, _history_csv
from hotbed_proto._costs import CostedPrint, Grouping, RateChange, Selection, Sum
from hotbed_proto._dates import read_range
from hotbed_proto._plain_errors import what_is_invalid
from hotbed_proto.errors import Invalid
from hotbed_proto.farm import Outcome
from hotbed_proto.history import MAX_PAGE, HistoryFilter, SearchHistory

Since = Annotated[str | None, Option(metavar="DATE", help="As 2027-01-04 or 2027-01-04T07:30.")]
Until = Annotated[str | None, Option(metavar="DATE", help="A date includes its own day.")]
Name = Annotated[str | None, Option(metavar="NAME")]
Rate = Annotated[str | None, Option(metavar="N", help="Empty brings back the inherited rate.")]
Ending = Literal[Outcome, "in_progress"]

history = Typer()


@history.command("list")
def list_prints(
    since: Since = None,
    until: Until = None,
    printer: Name = None,
    file: Annotated[str | None, Option(metavar="PATH")] = None,
    user: Name = None,
    material: Name = None,
    spool: Name = None,
    order: Name = None,
    outcome: Ending | None = None,
    search: Annotated[str | None, Option(metavar="WORDS")] = None,
    by: Annotated[Grouping | None, Option(help="Show sums, in place of the prints.")] = None,
    limit: Annotated[int, Option(metavar="N", min=1, max=MAX_PAGE)] = 50,
    csv: Annotated[bool, Option("--csv", help="Write all the prints that match as CSV.")] = False,
    json: Json = False,
    data: Data = None,
) -> None:
    """Show past prints with their weights and costs, and their total."""
    wanted = HistoryFilter(
        file, user, outcome, *read_range(since, None, until), material, spool, order, search
    )
    printers = [printer] if printer else None
    if csv:
        asyncio.run(_export(data, SearchHistory(wanted, printers, MAX_PAGE, with_metadata=False)))
        return
    sums = call(data, _costs.SUMS, _costs.AddUp(wanted, printers, by or "printer", limit))
    asked = SearchHistory(wanted, printers, limit, with_metadata=False)
    prints = [] if by else call(data, _costs.PRINTS, asked).prints
    if json:
        print(msgspec.json.encode(sums if by else prints).decode())
        return
    if by:
        columns = ("Prints", "Completed", "Time", "Grams", "Filament", "Energy", "Machine", "Cost")
        show_table((by.capitalize(), *columns), map(_sum_cells, sums.groups))
    else:
        columns = ("Started", "Printer", "File", "Outcome", "Spool", "Order", "Grams", "Cost")
        show_table(columns, map(_print_cells, prints))
    total = sums.total
    cost = f"{total.cost:.2f} {printable(sums.currency)}".strip()
    print(
        f"All {total.prints} that match: {duration(total.total_time)}, {total.grams:.1f} g, {cost}"
    )


@history.command("rates")
def set_rates(
    printer: Annotated[str | None, Option(metavar="NAME", help="[default: the farm]")] = None,
    currency: Name = None,
    filament_per_kg: Rate = None,
    energy_per_kwh: Rate = None,
    watts: Rate = None,
    machine_per_hour: Rate = None,
    data: Data = None,
) -> None:
    """Show or change the rates from which a print's cost is worked out."""
    given: dict[str, Any] = {
        "currency": currency,
        "filament_per_kg": filament_per_kg,
        "energy_per_kwh": energy_per_kwh,
        "watts": watts,
        "machine_per_hour": machine_per_hour,
    }
    fields = {name: text or None for name, text in given.items() if text is not None}
    try:
        change = msgspec.convert(fields, RateChange, strict=False)
    except msgspec.ValidationError as error:
        raise Invalid(what_is_invalid(error, RateChange)) from None
    rates = call(data, _costs.RATES, _costs.SetRates(printer, change))
    for name in given:
        print(f"{name:<18}{printable(str(getattr(rates, name)))}")


@history.command("reprice")
def reprice(
    since: Since = None, until: Until = None, printer: Name = None, data: Data = None
) -> None:
    """Work out the cost of past prints again, at today's rates."""
    wanted = HistoryFilter(None, None, None, *read_range(since, None, until))
    done = call(data, _costs.REPRICE, Selection(wanted, [printer] if printer else None))
    print(f"{done.prints} repriced")


async def _export(data: Path | None, search: SearchHistory) -> None:
    from hotbed import local_bus

    async with local_bus.connect(data_folder.locate(data)) as bus:
        async for piece in await _history_csv.export(partial(bus.call, _costs.PRINTS), search):
            sys.stdout.buffer.write(piece.encode())


def _print_cells(past: CostedPrint) -> list[str]:
    names = [moment(past.start_time), past.printer, past.file.path]
    names += [past.end.outcome if past.end else "in_progress", past.spool, past.order or ""]
    return [*names, *([f"{past.grams:.1f}", f"{past.cost:.2f}"] if past.end else ["", ""])]


def _sum_cells(group: Sum) -> list[str]:
    costs = (group.filament_cost, group.energy_cost, group.machine_cost, group.cost)
    counts = (group.name or "(none)", str(group.prints), str(group.completed))
    return [*counts, duration(group.total_time), f"{group.grams:.1f}", *(f"{c:.2f}" for c in costs)]
