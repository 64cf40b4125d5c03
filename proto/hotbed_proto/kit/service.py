"""What a service is given, and how others learn that it is up.

A service is a module `hotbed_NAME.service` with `async def run(context: Context) -> None`. It opens
what it needs, serves its endpoints, and awaits `context.serve_forever()`. It is stopped by being
cancelled, and may still use the bus while it tidies up.
"""

import asyncio
from collections.abc import Callable, Coroutine, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hotbed_proto.contract import CONTRACT_VERSION, SERVER_SERVICES, Empty, printer_of
from hotbed_proto.errors import HotbedError
from hotbed_proto.kit._release import version
from hotbed_proto.kit._sole_node import SoleNode
from hotbed_proto.kit.bus import Bus, Call
from hotbed_proto.kit.settings import Settings
from hotbed_proto.monitoring import Health, health_of


@dataclass
class Context:
    bus: Bus
    data_dir: Path  # shared by all: a service keeps to DIR/NAME, a node to DIR/printers/P
    settings: Settings
    ready: asyncio.Event = field(default_factory=asyncio.Event)
    problems: list[Callable[[], str]] = field(default_factory=list)  # each gives "" if all is well
    _note: str = field(default="", init=False)  # as in `Health`
    _shares_process: bool = field(default=False, init=False)  # it is one of many nodes

    @property
    def problem(self) -> str:
        return "; ".join(filter(None, (ask() for ask in self.problems)))

    @property
    def printer(self) -> str:
        """The printer that this node runs."""
        printer = printer_of(self.bus.identity)
        assert printer, "only a node has a printer"
        return printer

    async def serve_forever(self) -> None:
        """Report ready, and wait to be cancelled."""
        self.ready.set()
        await asyncio.Future()


Entry = Callable[[Context], Coroutine[Any, Any, None]]


async def run_service(entry: Entry, context: Context) -> None:
    async def health(_request: Empty, _call: Call) -> Health:
        running = await asyncio.to_thread(version)  # the first time, it reads the disk
        problem = context.problem
        is_ready = context.ready.is_set() and not problem
        return Health(is_ready, CONTRACT_VERSION, problem, running, context._note)

    if printer_of(context.bus.identity):
        sole = SoleNode(context.bus.connection, context.bus.identity)
        context.problems.append(lambda: sole.problem)
        await sole.guard()
    async with context.bus as bus:
        await bus.serve(health_of(bus.identity), health)
        await entry(context)


async def not_ready(bus: Bus, identities: Iterable[str] = SERVER_SERVICES) -> list[str]:
    """The services that are offline, are still starting, or have a problem."""
    return list(await why_not_ready(bus, identities))


async def why_not_ready(bus: Bus, identities: Iterable[str]) -> dict[str, str]:
    """Why each service is not ready. It is "" for one that is offline or still starting."""

    async def ask(identity: str) -> Health:
        try:
            return await bus.call(health_of(identity), Empty())
        except HotbedError:
            return Health(False, 0)

    names = list(identities)
    answers = await asyncio.gather(*map(ask, names))
    return {name: each.problem for name, each in zip(names, answers, strict=True) if not each.ready}
