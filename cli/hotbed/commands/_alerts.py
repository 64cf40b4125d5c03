"""`hotbed alerts`: the latest alerts, the addresses that get them, and the failure detector."""

import sys
from typing import Annotated, Any

import msgspec
from typer import Argument, Context, Option, Typer

from hotbed import data_folder
from hotbed.commands.options import Data, Json, _SomePrinters, call
from hotbed.display import moment, printable, show_table
from hotbed_proto import _alerts
from hotbed_proto._alerts import KINDS, Address, DetectorSettings, NewAddress, OneAddress
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Invalid, Unavailable

Id = Annotated[str, Argument(metavar="ID")]

app = Typer()


@app.callback(invoke_without_command=True)
def show(context: Context, data: Data = None) -> None:
    """Show the latest alerts, or set up where they go."""
    context.obj = data
    if not context.invoked_subcommand:
        list_alerts(context)


@app.command("list")
def list_alerts(context: Context, json: Json = False, data: Data = None) -> None:
    """Show the latest alerts."""
    alerts = call(data or context.obj, _alerts.ALERTS, _alerts.ListAlerts())
    if json:
        print(msgspec.json.encode(alerts).decode())
        return
    rows = ([moment(each.time), each.title, " ".join(each.message.split())] for each in alerts)
    show_table(("When", "What", "Details"), rows)


@app.command()
def addresses(context: Context, json: Json = False, data: Data = None) -> None:
    """Show where alerts go, and how their deliveries fare."""
    found = call(data or context.obj, _alerts.ADDRESSES, Empty())
    if json:
        print(msgspec.json.encode(found).decode())
        return
    columns = ("Id", "Name", "Service", "Events", "Printers", "Waiting", "Delivered", "Problem")
    show_table(columns, map(_cells, found))


@app.command()
def add(
    context: Context,
    url: Annotated[str, Argument(help="One of Apprise's addresses, or - to read it from stdin.")],
    name: Annotated[str, Option(metavar="TEXT")] = "",
    event: Annotated[
        list[str] | None, Option(metavar="KIND", help=f"May be repeated: {', '.join(KINDS)}.")
    ] = None,
    printer: _SomePrinters = None,
    picture: bool = True,
    data: Data = None,
) -> None:
    """Send alerts to an address, and print its id."""
    if unknown := set(event or ()).difference(KINDS):
        raise Invalid(f"there is no event {printable(min(unknown))}; there are {', '.join(KINDS)}")
    events = tuple(kind for kind in KINDS if not event or kind in event)
    url = sys.stdin.readline(5000).strip() if url == "-" else url
    new = NewAddress(url, name, events, printer or None, picture)
    print(call(data or context.obj, _alerts.ADD_ADDRESS, new).id)


@app.command()
def test(context: Context, id: Id, data: Data = None) -> None:
    """Send a test to an address."""
    address = call(data or context.obj, _alerts.TEST_ADDRESS, OneAddress(id))
    if address.last_error:
        raise Unavailable(address.last_error)
    print(
        printable(f"It was delivered{address.picture_error and ', but '}{address.picture_error}.")
    )


@app.command()
def remove(context: Context, id: Id, data: Data = None) -> None:
    """Remove an address and its undelivered alerts."""
    call(data or context.obj, _alerts.REMOVE_ADDRESS, OneAddress(id))


@app.command()
def detector(
    context: Context,
    url: Annotated[str | None, Argument(help="The address of Obico's detection service.")] = None,
    token: Annotated[str | None, Option(metavar="TEXT")] = None,
    hotbed_url: Annotated[
        str | None, Option(metavar="URL", help="Where that service reaches hotbed.")
    ] = None,
    pause: Annotated[bool | None, Option("--pause/--only-alert")] = None,
    threshold: Annotated[float | None, Option(metavar="SCORE")] = None,
    pictures: Annotated[int | None, Option(metavar="N", help="Bad pictures in a row.")] = None,
    interval: Annotated[float | None, Option(metavar="SECONDS")] = None,
    printers: _SomePrinters = None,
    off: Annotated[bool, Option("--off", help="Turn it off, and forget its settings.")] = False,
    data: Data = None,
) -> None:
    """Show the failure detector's state, or change its settings."""
    data = data or context.obj
    if off:
        call(data, _alerts.REMOVE_DETECTOR, Empty())
    state = call(data, _alerts.DETECTOR, Empty())
    values = {name: context.params[name] for name in DetectorSettings.__struct_fields__}
    given: dict[str, Any] = {k: v for k, v in values.items() if v not in (None, (), [])}
    if given and not off:
        if not (url or state.settings):
            raise Invalid("give the address of Obico's detection service")
        here = hotbed_url or data_folder.running_url(data_folder.locate(data), "gateway")
        old = state.settings or DetectorSettings("", hotbed_url=here)
        state = call(data, _alerts.SET_DETECTOR, msgspec.structs.replace(old, **given))
    print(printable(f"The detector is {state.state}{state.problem and ': '}{state.problem}."))
    if state.watching:
        rows = (
            [each.printer, "" if each.score is None else f"{each.score:.2f}", each.problem]
            for each in state.watching
        )
        show_table(("Printer", "Score", "Problem"), rows)


def _cells(address: Address) -> list[str]:
    return [
        address.id,
        address.name,
        address.service,
        "all" if set(address.events) == set(KINDS) else ",".join(address.events),
        ",".join(address.printers or ["all"]),
        str(address.pending),
        moment(address.last_delivery),
        address.last_error or address.picture_error,
    ]
