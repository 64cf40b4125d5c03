"""`hotbed status`: the farm as a table."""

import asyncio
from pathlib import Path

from rich.console import Console
from rich.table import Table
from rich.text import Text

from hotbed import local_bus
from hotbed.display import printable
from hotbed_proto.config_versions import CONFIG_VERSIONS
from hotbed_proto.errors import Unavailable
from hotbed_proto.kit.bus import Bus
from hotbed_proto.printer import OBJECTS_QUERY, Query, Status
from hotbed_proto.status_objects import Heater, Host, PrintStats, VirtualSdcard

OBJECTS = ("webhooks", "print_stats", "virtual_sdcard", "extruder", "heater_bed", CONFIG_VERSIONS)
COLUMNS = ("Printer", "State", "Nozzle", "Bed", "Done", "File or message")
COLOURS = {"printing": "green", "paused": "yellow", "error": "red", "shutdown": "red"}


async def show(data_dir: Path) -> None:
    async with local_bus.connect(data_dir) as bus:
        names = await local_bus.printer_names(bus)
        statuses = await asyncio.gather(*(query(bus, name) for name in names))
    table = Table(*COLUMNS, box=None, pad_edge=False)
    for name, status in zip(names, statuses, strict=True):
        state, *cells = describe(status)
        cells = [printable(cell) for cell in cells]
        table.add_row(name, Text(state, COLOURS.get(state, "")), *map(Text, cells))
    Console().print(table)
    for name, status in zip(names, statuses, strict=True):
        if offer := (status or {}).get(CONFIG_VERSIONS, {}).get("offer"):
            command = f"hotbed config restore --printer {name}"
            print(f"{name} last worked on version {offer} of its config. To go back: {command}")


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
