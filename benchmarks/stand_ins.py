"""Many light printers: each repeats the status traffic of a real node, a little later.

python benchmarks/stand_ins.py NATS_URL REAL_PRINTER COUNT
"""

import asyncio
import secrets
import sys
import time
from contextlib import AsyncExitStack

import uvloop

from hotbed_proto import printer
from hotbed_proto.contract import node_identity
from hotbed_proto.farm import ADD_PRINTER, OfPrinter
from hotbed_proto.kit.bus import Bus, Call
from hotbed_proto.kit.printer_client import Printers, StatusChanged
from hotbed_proto.preflight import PREFLIGHT, CheckFile, Preflight

BEAT_S = 0.25


class StandIn:
    def __init__(self, bus: Bus, name: str, status: printer.Status) -> None:
        self._bus, self._name, self._status = bus, name, status
        self._boot, self._sequence = secrets.token_hex(8), 0
        self.due: asyncio.Queue[tuple[float, printer.Status]] = asyncio.Queue()

    async def run(self, lag_s: float) -> None:
        await self._bus.serve(printer.OBJECTS_SUBSCRIBE.of(self._name), self._snapshot)
        while True:
            heard_at, delta = await self.due.get()
            await asyncio.sleep(heard_at + lag_s - time.monotonic())
            self._sequence += 1
            update = printer.StatusUpdate(self._boot, self._sequence, time.monotonic(), delta)
            await self._bus.publish(printer.STATUS.of(self._name), update)

    async def _snapshot(self, request: printer.Subscribe, _: Call) -> printer.Snapshot:
        status = printer.select_changes(
            self._status, request.objects or dict.fromkeys(self._status)
        )
        return printer.Snapshot(time.monotonic(), status, self._boot, self._sequence)


async def main(url: str, model: str, count: int) -> None:
    async with AsyncExitStack() as stack:
        bus = await stack.enter_async_context(Bus(url, "cli"))
        real = (await stack.enter_async_context(Printers(bus)))[model]
        await bus.wait_connected()
        await real.connect()
        crowd, preflights = [], dict[str, asyncio.Task[Preflight]]()

        async def preflight(request: CheckFile, _: Call) -> Preflight:
            """The real printer's answer. Without one, a queue would keep on asking."""
            if request.path not in preflights:
                preflights[request.path] = asyncio.create_task(real.call(PREFLIGHT, request))
            return await asyncio.shield(preflights[request.path])

        for name in (f"p{n:03}" for n in range(count)):
            await bus.call(ADD_PRINTER, OfPrinter(name))
            own = await stack.enter_async_context(Bus(url, node_identity(name)))
            await own.serve(PREFLIGHT.of(name), preflight)
            crowd.append(StandIn(own, name, real.status))

        def repeat(event: object) -> None:
            if isinstance(event, StatusChanged):
                for each in crowd:
                    each.due.put_nowait((time.monotonic(), event.delta))

        real.watch(repeat)
        await asyncio.gather(*(each.run(BEAT_S * n / count) for n, each in enumerate(crowd)))


if __name__ == "__main__":
    uvloop.run(main(sys.argv[1], sys.argv[2], int(sys.argv[3])))
