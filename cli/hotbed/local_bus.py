"""Connects a command in the server's shell to the running services."""

import asyncio
import logging
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from hotbed import data_folder
from hotbed_proto.contract import Empty, Endpoint, Reply, Request, node_identity
from hotbed_proto.errors import NotFound, OutcomeUnknown, Unavailable
from hotbed_proto.farm import ADD_PRINTER, PRINTERS, OfPrinter
from hotbed_proto.kit.auditor import Actor, Auditor, acting
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.enrolling import enrol
from hotbed_proto.kit.settings import BusSettings, Settings

CONNECT_S = 5


@asynccontextmanager
async def connect(data_dir: Path) -> AsyncIterator[Bus]:
    """Join the bus of the settings, or else that of the `hotbed up` on this folder."""
    for chatty in ("hotbed_proto", "asyncio"):  # the latter logs each TLS connection that closes
        logging.getLogger(chatty).setLevel(logging.ERROR)
    options = Settings(data_dir).section("bus", BusSettings)
    url = options.url or data_folder.running_url(data_dir, "bus")
    async with Bus(url, "cli", options.credentials_of("cli") if options.url else None) as bus:
        try:
            await asyncio.wait_for(bus.wait_connected(), CONNECT_S)
        except TimeoutError:
            raise Unavailable(f"the bus does not answer; is hotbed up on {data_dir}?") from None
        acting.set(lambda: Actor(None, f"shell of uid {os.getuid()}", "", "shell"))
        async with Auditor(bus):
            yield bus


async def call(data_dir: Path, endpoint: Endpoint[Request, Reply], request: Request) -> Reply:
    async with connect(data_dir) as bus:
        return await bus.call(endpoint, request)


async def enrol_when_up(data_dir: Path, names: list[str]) -> None:
    """Add printers to the farm, and keep their nodes' keys here. It waits for the services."""
    has_keys = Settings(data_dir).section("bus", BusSettings).credentials
    while True:
        with suppress(Unavailable, OutcomeUnknown):
            async with connect(data_dir) as bus:
                for name in names:
                    if has_keys:
                        got = await enrol(bus, name)
                        identity = node_identity(name)
                        data_folder.write_identity(
                            data_dir, identity, got.credentials, got.certificate
                        )
                    else:
                        await bus.call(ADD_PRINTER, OfPrinter(name))
            return
        await asyncio.sleep(1)


async def printer_names(bus: Bus) -> list[str]:
    return [printer.name for printer in (await bus.call(PRINTERS, Empty())).printers]


async def choose_printer(bus: Bus, name: str | None) -> str:
    """The printer that was named, or else the first."""
    names = await printer_names(bus)
    if not names:
        raise NotFound("the farm has no printer")
    if name and name not in names:
        raise NotFound(f"there is no printer {name}; there are {', '.join(names)}")
    return name or names[0]
