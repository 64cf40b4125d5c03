"""What several commands share: flags, and a call to the running services."""

import asyncio
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hotbed import data_folder
from hotbed_proto.contract import Endpoint, Reply, Request

File = Annotated[Path, Argument(metavar="FILE", exists=True, dir_okay=False)]
Json = Annotated[bool, Option("--json", help="Report as JSON.")]
PrinterName = Annotated[str | None, Option(metavar="NAME", help="[default: the first printer]")]
Data = Annotated[
    Path | None,
    Option(metavar="DIR", help="The data folder.  [default: ~/.local/share/hotbed]"),
]
_SomePrinters = Annotated[
    list[str] | None, Option("--printer", metavar="NAME", help="May be repeated.  [default: all]")
]


def call(data: Path | None, endpoint: Endpoint[Request, Reply], request: Request) -> Reply:
    from hotbed import local_bus

    return asyncio.run(local_bus.call(data_folder.locate(data), endpoint, request))
