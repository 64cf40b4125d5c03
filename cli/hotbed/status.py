"""`hotbed status`: the farm as a table."""

import asyncio
import sys
from pathlib import Path

from rich.console import Console
from rich.table import Table
from rich.text import Text

from hotbed import local_bus
from hotbed.display import printable
from hotbed_proto.config_versions import CONFIG_VERSIONS
from hotbed_proto.errors import Unavailable
from hotbed_proto.kit._roll_call import roll_call
from hotbed_proto.kit.bus import Bus
from hotbed_proto.printer import OBJECTS_QUERY, Query, Status
from hotbed_proto.status_objects import Heater, Host, PrintStats, VirtualSdcard

OBJECTS = ("webhooks", "print_stats", "virtual_sdcard", "extruder", "heater_bed", CONFIG_VERSIONS)
COLUMNS = ("Printer", "State", "Nozzle", "Bed", "Done", "File or message")
COLOURS = {"printing": "green", "paused": "yellow", "error": "red", "shutdown": "red"}


async def show(data_dir: Path) -> None:
    async with local_bus.connect(data_dir) as bus:
        names = await local_bus.printer_names(bus)
        running, statuses = await asyncio.gather(
            roll_call(bus, names), asyncio.gather(*(query(bus, name) for name in names))
        )
    nodes = [each for each in running if each.is_node]
    table = Table(*COLUMNS, "Version", box=None, pad_edge=False)
    for node, status in zip(nodes, statuses, strict=True):
        state, *cells = describe(status)
        cells += [""] * (len(COLUMNS) - 2 - len(cells)) + [node.version or ""]
        cells = [printable(cell) for cell in cells]
        table.add_row(node.name, Text(state, COLOURS.get(state, "")), *map(Text, cells))
    Console(width=None if sys.stdout.isatty() else 10_000).print(table)
    for name, status in zip(names, statuses, strict=True):
        if offer := (status or {}).get(CONFIG_VERSIONS, {}).get("offer"):
            command = f"hotbed config restore --printer {name}"
            print(f"{name} last worked on version {offer} of its config. To go back: {command}")
    # On standard error, so that a script still reads one line for each printer.
    versions = sorted({each.version for each in running if each.version and not each.is_node})
    notes = [f"{node.name} {node.note}." for node in nodes if node.note]
    for line in (f"The server runs {' and '.join(versions)}.", *notes):
        print(printable(line), file=sys.stderr)


async def query(bus: Bus, printer: str) -> Status | None:
    """None while the printer cannot be reached."""
    try:
        request = Query(dict.fromkeys(OBJECTS))
        return (await bus.call(OBJECTS_QUERY.of(printer), request, timeout_s=3)).status
    except Unavailable:
        return None


def describe(status: Status | None) -> list[str]:
    """A printer's table cells, from the state column on."""
    if status is None:
        return ["disconnected"]
    host, job = Host(status), PrintStats(status)
    if host.state != "ready":
        cause = host.state_message.strip().partition("\n")[0]
        return [host.state or "disconnected", "", "", "", cause]
    return [
        job.state or "standby",
        temperature(status, "extruder"),
        temperature(status, "heater_bed"),
        f"{VirtualSdcard(status).progress:.0%}" if job.filename else "",
        job.message or job.filename,
    ]


def temperature(status: Status, name: str) -> str:
    heater = Heater(status, name)
    return f"{heater.temperature:.0f}/{heater.target:.0f} °C" if heater else ""
