"""Asks the services and the nodes which version they run."""

import asyncio
from collections.abc import Iterable

from msgspec import Struct

from hotbed_proto.contract import ALL_SERVICES, Empty, node_identity, printer_of
from hotbed_proto.errors import HotbedError
from hotbed_proto.kit.bus import Bus
from hotbed_proto.monitoring import health_of
from hotbed_proto.printer import INFO


class RunningVersion(Struct):
    name: str  # of the service, or of the node's printer
    is_node: bool
    version: str | None  # None if it does not answer
    note: str = ""  # why a node has not restarted on a new version


async def roll_call(bus: Bus, printers: Iterable[str]) -> list[RunningVersion]:
    identities = [*ALL_SERVICES, *map(node_identity, printers)]
    return await asyncio.gather(*(_ask(bus, identity) for identity in identities))


async def _ask(bus: Bus, identity: str) -> RunningVersion:
    printer = printer_of(identity)
    try:
        health = await bus.call(health_of(identity), Empty())
        version = health.version
        if printer and not version:  # a node of the first release tells it only here
            info = await bus.call(INFO.of(printer), Empty(), timeout_s=2)
            version = info.software_version.removeprefix("hotbed-")
    except HotbedError:
        return RunningVersion(printer or identity, bool(printer), None)
    return RunningVersion(
        printer or identity, bool(printer), version[:80] or "unknown", health.note[:500]
    )
