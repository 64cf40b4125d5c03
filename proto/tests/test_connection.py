"""The connection comes back, however it was lost."""

import asyncio
import socket
from contextlib import suppress

import pytest
import uvloop

from harness.waiting import until
from hotbed_proto.contract import Empty, JobQueue, PrinterEndpoint, Topic
from hotbed_proto.kit import connection, jobs
from hotbed_proto.kit._backoff import Backoff
from hotbed_proto.kit.bus import Bus

NEWS = Topic("demo.news", bytes)
INFO = PrinterEndpoint("info", Empty, Empty, timeout_s=60)

both_loops = pytest.mark.parametrize("run", [asyncio.run, uvloop.run], ids=["asyncio", "uvloop"])


class Cable:
    """A relay to the server. After `cut`, its connections carry nothing, and nobody is told."""

    def __init__(self, port):
        self._port = port
        self._writers = []

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._relay, "127.0.0.1", 0)
        self.url = f"nats://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for writer in self._writers:
            writer.transport.abort()

    def cut(self):
        for writer in self._writers:
            writer.transport.pause_reading()

    async def _relay(self, near_reader, near):
        async def copy(reader, writer):
            with suppress(OSError, RuntimeError):
                while data := await reader.read(65536):
                    writer.write(data)

        far_reader, far = await asyncio.open_connection("127.0.0.1", self._port)
        self._writers += [near, far]
        await asyncio.gather(copy(near_reader, far), copy(far_reader, near))


async def test_a_bus_can_be_left_at_any_moment_of_connecting(nats_server):
    async def work(bus):
        async with bus:
            await jobs.work(bus, JobQueue("demo", str), asyncio.sleep)

    for turns in range(0, 200, 2):
        task = asyncio.create_task(work(Bus(nats_server.url, "demo")))
        for _ in range(turns):
            await asyncio.sleep(0)
        task.cancel()
        await asyncio.wait([task], timeout=60)
        assert task.cancelled()


@both_loops
def test_it_returns_when_the_server_dies_under_a_busy_sender(nats_server, run):
    async def scenario():
        async with Bus(nats_server.url, "demo") as bus:
            await bus.wait_connected()
            nats_server.kill()
            while bus.connected:
                await bus.publish(NEWS, b"news")
                await asyncio.sleep(0)
            nats_server.start()
            await until(lambda: bus.connected)

    run(scenario())


@both_loops
def test_a_silent_cut_blocks_no_sender_and_costs_no_later_call(nats_server, run, monkeypatch):
    async def info(request, call):
        return request

    async def scenario():
        async with (
            Cable(nats_server.port) as cable,
            Bus(cable.url, "motion-a") as node,
            Bus(nats_server.url, "gateway") as gateway,
        ):
            await node.serve(INFO.of("a"), info)
            await until(lambda: node.connected and gateway.connected)
            changes = []
            node.on_connection(changes.append)
            cable.cut()
            for _ in range(4000):  # more than the sockets hold
                await node.publish(NEWS, bytes(8000))
                await asyncio.sleep(0)
            await until(lambda: changes == [False, True])
            for _ in range(20):
                await gateway.call(INFO.of("a"), Empty())

    monkeypatch.setattr(connection, "PING_S", 1)
    run(scenario())


def test_nodes_that_lost_the_bus_together_come_back_apart():
    def waits(lasted_s, was_reached):
        nodes = [Backoff() for _ in range(500)]
        return nodes, [[node.wait_s(lasted_s, was_reached) for node in nodes] for _ in range(8)]

    _, refused = waits(0.001, False)
    _, unreachable = waits(5, False)
    nodes, busy = waits(5, True)
    assert max(refused[0] + busy[0]) < 0.5
    assert max(refused[-1] + unreachable[-1]) <= 2
    assert {int(each) for each in busy[-1]} == set(range(10))
    assert max(node.wait_s(3600, True) for node in nodes) < 0.5


async def test_a_node_tells_a_busy_server_from_an_absent_one(monkeypatch):
    reached = []
    monkeypatch.setattr(connection, "HANDSHAKE_S", 0.05)
    monkeypatch.setattr(Backoff, "wait_s", lambda _, __, was: reached.append(was) or 0.01)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        async with Bus(f"nats://127.0.0.1:{mute.getsockname()[1]}", "motion-one"):
            await until(lambda: reached)
            mute.close()
            await until(lambda: not reached[-1])
    assert reached[0]
