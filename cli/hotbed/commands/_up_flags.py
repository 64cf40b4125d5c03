"""The flags of `hotbed up`, which `hotbed service install` takes too."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from hotbed_proto.kit.settings import Tables

Host = Annotated[
    str | None, Option(metavar="ADDRESS", help="Where to listen.  [default: 127.0.0.1]")
]
Port = Annotated[
    int | None, Option(min=1, max=65535, metavar="NUMBER", help="The HTTP port.  [default: 7125]")
]
Compact = Annotated[
    bool, Option("--compact", help="Put the server-side services into one process.")
]
Sim = Annotated[int | None, Option(min=0, metavar="N", help="Add simulated printers sim1 to simN.")]
SimMarlin = Annotated[
    int | None, Option(min=0, metavar="N", help="Add simulated printers marlin1 to marlinN.")
]
SimSpeed = Annotated[
    float | None, Option(min=1, metavar="X", help="Run their clocks X times faster.")
]
SimConfig = Annotated[
    Path | None,
    Option(metavar="CFG", help="Simulate the printer of this printer.cfg, from a copy of it."),
]
Printers = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=DRIVER",
        help="klipper:CFG, marlin:PORT[@BAUD], klippy:SOCKET, moonraker:URL, octoprint:URL, "
        "duet:URL, prusalink:URL or bambu:HOST; may be repeated.",
    ),
]
BusListen = Annotated[
    str | None,
    Option(
        metavar="HOST[:PORT]", help="Accept nodes from other machines at this address, over TLS."
    ),
]
PrintersOnly = Annotated[
    bool,
    Option(
        "--printers-only",
        help="Run only printers, and use the services on the bus that the settings name.",
    ),
]


def as_tables(
    host: str | None, port: int | None, bus_listen: str | None, printer: list[str] | None, **up: Any
) -> Tables:
    """The flags that were given, in the form of the settings."""
    from hotbed.supervision import printers

    if up.get("sim_config"):
        up["sim_config"] = str(up["sim_config"].expanduser().absolute())
    return {
        "gateway": _given(host=host, port=port),
        "up": _given(**up),
        "bus": _given(listen=bus_listen),
        "printers": printers.parse_flags(printer or []),
    }


def as_words(tables: Tables) -> list[str]:
    """The same flags again, with every path absolute."""
    flags = {**tables["gateway"], **tables["up"], **_given(bus_listen=tables["bus"].get("listen"))}
    words = [
        f"--{name.replace('_', '-')}{'' if value is True else f'={value}'}"
        for name, value in flags.items()
    ]
    return words + [
        f"--printer={name}={each['driver']}" for name, each in tables["printers"].items()
    ]


def _given(**flags: Any) -> dict[str, Any]:
    return {
        name: value for name, value in flags.items() if value is not None and value is not False
    }
