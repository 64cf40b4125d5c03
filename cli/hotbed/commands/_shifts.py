"""`hotbed shifts` and `hotbed circuit`."""

import re
from datetime import date
from typing import Annotated

import msgspec
from msgspec import UNSET
from typer import Argument, Context, Option, Typer

from hotbed.commands.options import Data, Json, call
from hotbed.display import moment, printable, show_table
from hotbed_proto import _shifts
from hotbed_proto._shifts import DAYS, Circuit, Day, Draw, Shift, Shifts, ShiftsChange
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Invalid

MAX_DAYS_OFF = 1000

shifts = Typer()
circuit = Typer()


@shifts.callback(invoke_without_command=True)
def show_shifts(context: Context, json: Json = False, data: Data = None) -> None:
    """Show when people are there, or change it."""
    context.obj = data
    if not context.invoked_subcommand:
        _show(call(data, _shifts.SHIFTS, Empty()), json)


@shifts.command("set")
def set_shifts(
    context: Context,
    hours: Annotated[
        list[str] | None,
        Argument(
            metavar="[DAYS HH:MM-HH:MM]...",
            help="Such as: mon-fri 08:00-16:00 sat,sun 10:00-12:00. They replace all hours.",
            show_default=False,
        ),
    ] = None,
    timezone: Annotated[
        str | None, Option(metavar="ZONE", help="Such as Europe/Berlin.  [default: the server's]")
    ] = None,
    clear_minutes: Annotated[
        float | None, Option(metavar="N", help="How long a finished plate waits during a shift.")
    ] = None,
    data: Data = None,
) -> None:
    """Say when people are there. What you leave out stays as it is."""
    change = ShiftsChange(
        _hours(" ".join(hours)) if hours else UNSET,
        UNSET if timezone is None else timezone,
        UNSET,
        UNSET if clear_minutes is None else clear_minutes,
    )
    _show(call(data or context.obj, _shifts.CHANGE_SHIFTS, change))


@shifts.command("off")
def days_off(
    context: Context,
    days: Annotated[
        list[str], Argument(metavar="DAY...", help="As 2027-12-24, or 2027-12-24..2027-12-31.")
    ],
    undo: Annotated[bool, Option("--undo", help="Make them working days again.")] = False,
    data: Data = None,
) -> None:
    """Add days on which no shift begins."""
    data, named = data or context.obj, {day for text in days for day in _dates(text)}
    stored = set(call(data, _shifts.SHIFTS, Empty()).days_off)
    change = ShiftsChange(days_off=tuple(stored - named if undo else stored | named))
    _show(call(data, _shifts.CHANGE_SHIFTS, change))


@shifts.command("remove")
def remove_shifts(context: Context, data: Data = None) -> None:
    """Forget the hours, so that someone is taken to be there at all times."""
    _show(call(data or context.obj, _shifts.CHANGE_SHIFTS, ShiftsChange(hours=())))


@shifts.command()
def todo(context: Context, json: Json = False, data: Data = None) -> None:
    """Show what to do before leaving, and which jobs will be late."""
    found = call(data or context.obj, _shifts.TODO, _shifts.AskTodo())
    if json:
        print(msgspec.json.encode(found).decode())
        return
    if found.leaves:
        which = "This shift" if found.present else "The next shift"
        print(f"{which} ends at {moment(found.leaves)}; people return at {moment(found.returns)}.")
    rows = [
        ("now" if t.at <= found.now else moment(t.at), t.printer, t.message) for t in found.tasks
    ]
    if rows:
        show_table(("When", "Printer", "What to do"), rows)
    else:
        print("There is nothing to do.")
    if found.late:
        print()
        late = [
            (each.order or "", each.path, moment(each.due), moment(each.finish) or "unknown")
            for each in found.late
        ]
        show_table(("Late order", "File", "Due", "Finishes"), late)


@circuit.callback(invoke_without_command=True)
def show_circuits(context: Context, json: Json = False, data: Data = None) -> None:
    """Show the circuits' power budgets, or change them."""
    context.obj = data
    if context.invoked_subcommand:
        return
    found = call(data, _shifts.CIRCUITS, Empty()).circuits
    if json:
        print(msgspec.json.encode(found).decode())
        return
    rows = [
        (
            state.name,
            f"{state.load_watts:g} of {state.watts:g} W",
            " ".join(name for name, doing in state.activity.items() if doing == "heating"),
            " ".join(state.waiting),
            " ".join(
                f"{name}={draw.heating_watts:g}/{draw.printing_watts:g}"
                for name, draw in state.printers.items()
            ),
        )
        for state in found
    ]
    show_table(("Circuit", "Load", "Heating", "Waiting", "Printers"), rows)


@circuit.command("set")
def set_circuit(
    context: Context,
    name: str,
    printers: Annotated[
        list[str],
        Argument(
            metavar="PRINTER=HEATING/PRINTING...",
            help="Each printer, with the watts that it draws, such as voron=750/180.",
        ),
    ],
    watts: Annotated[float, Option(metavar="W", help="What the circuit may carry.")],
    data: Data = None,
) -> None:
    """Add or replace a circuit."""
    request = _shifts.SetCircuit(name, Circuit(watts, dict(map(_draw, printers))))
    call(data or context.obj, _shifts.SET_CIRCUIT, request)


@circuit.command("remove")
def remove_circuit(context: Context, name: str, data: Data = None) -> None:
    """Remove a circuit. Its printers no longer wait for power."""
    call(data or context.obj, _shifts.REMOVE_CIRCUIT, _shifts.WhichCircuit(name))


def _show(found: Shifts, json: bool = False) -> None:
    if json:
        print(msgspec.json.encode(found).decode())
        return
    hours = "  ".join(f"{','.join(each.days)} {each.start}-{each.end}" for each in found.hours)
    for name, value in (
        ("hours", hours or "none, so someone is taken to be there at all times"),
        ("time zone", found.timezone or "the server's"),
        ("days off", " ".join(map(str, found.days_off)) or "none"),
        ("clearing", f"{found.clear_minutes:g} min"),
    ):
        print(f"{name:<11}{printable(value)}")


def _hours(text: str) -> tuple[Shift, ...]:
    words, found = text.split(), []
    for days, times in zip(words[::2], [*words[1::2], ""], strict=False):
        start, dash, end = times.partition("-")
        if not dash:
            raise Invalid(f"give days and then their hours, such as mon-fri 08:00-16:00: {text!r}")
        named = (day for part in days.lower().split(",") for day in _days(part))
        found.append(Shift(tuple(dict.fromkeys(named)), start, end))
    return tuple(found)


def _days(text: str) -> tuple[Day, ...]:
    first, _, last = text.partition("-")
    if first not in DAYS or (last or first) not in DAYS:
        raise Invalid(f"{text!r} is no day or range of days; there are {', '.join(DAYS)}")
    week = (DAYS * 2)[DAYS.index(first) :]
    return week[: week.index(last or first) + 1]


def _dates(text: str) -> list[date]:
    first, _, last = text.partition("..")
    try:
        start, end = (date.fromisoformat(each).toordinal() for each in (first, last or first))
    except ValueError:
        raise Invalid(f"{text!r} is no date such as 2027-12-24") from None
    if not 0 <= end - start < MAX_DAYS_OFF:
        raise Invalid(f"{text!r} must run forwards, and over at most {MAX_DAYS_OFF} days")
    return [date.fromordinal(day) for day in range(start, end + 1)]


def _draw(text: str) -> tuple[str, Draw]:
    if not (found := re.fullmatch(r"([^=]+)=([0-9]+\.?[0-9]*)/([0-9]+\.?[0-9]*)", text)):
        raise Invalid(f"{text!r} is not a printer and its watts, such as voron=750/180")
    return found[1], Draw(float(found[2]), float(found[3]))
