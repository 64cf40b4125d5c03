"""Two nodes that have the same name."""

import asyncio

from harness.waiting import until
from hotbed_proto import printer
from hotbed_proto.contract import Empty
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.service import Context, run_service
from hotbed_proto.kit.settings import Settings


class Node:
    def __init__(self, url, folder):
        self.context = Context(Bus(url, "motion-voron"), folder, Settings(folder, environ={}))
        self.asked = 0
        self.task = asyncio.create_task(run_service(self._run, self.context))

    async def _run(self, context):
        async def answer(_request, _call):
            self.asked += 1
            return Empty()

        await context.bus.serve(printer.SUBSCRIBE_OUTPUT.of("voron"), answer)
        await context.serve_forever()

    async def stop(self):
        self.task.cancel()
        await asyncio.wait([self.task])


async def test_the_first_node_keeps_its_name_until_it_stops(nats_server, connect, tmp_path):
    first = Node(nats_server.url, tmp_path)
    await first.context.bus.wait_connected()
    second = Node(nats_server.url, tmp_path)
    assert "another node is on the bus as voron" in await until(lambda: second.context.problem)
    await (await connect("gateway")).call(printer.SUBSCRIBE_OUTPUT.of("voron"), Empty())
    assert (first.asked, second.asked, second.context.bus.connected) == (1, 0, False)

    await first.stop()
    successor = Node(nats_server.url, tmp_path)
    await successor.context.bus.wait_connected()
    assert not second.context.bus.connected
    await asyncio.gather(second.stop(), successor.stop())


async def test_of_nodes_that_come_at_once_one_stays(nats_server, tmp_path):
    nodes = [Node(nats_server.url, tmp_path) for _ in range(3)]

    def is_settled():
        states = sorted((bool(n.context.problem), n.context.bus.connected) for n in nodes)
        return states == [(False, True), (True, False), (True, False)]

    await until(is_settled)
    await asyncio.gather(*(node.stop() for node in nodes))
