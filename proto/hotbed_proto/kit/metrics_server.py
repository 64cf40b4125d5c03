"""A process's /metrics and /health: on a port of its own, and the metrics on the bus too."""

import asyncio
import os
import re
import shutil
import socket
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from functools import partial
from http import HTTPStatus
from pathlib import Path

import prometheus_client
from prometheus_client.metrics_core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from hotbed_proto import monitoring
from hotbed_proto.contract import Empty, printer_of
from hotbed_proto.kit._beat import next_beat
from hotbed_proto.kit.bus import Call
from hotbed_proto.kit.service import Context
from hotbed_proto.kit.settings import MonitorSettings

MONITOR_TIMEOUT_S = 5


class DiskCollector(Collector):
    """Reports free space where a process keeps its data. In a container, that is its own mount."""

    def __init__(self, context: Context) -> None:
        identity = context.bus.identity
        printer = printer_of(identity)
        self._folder = context.data_dir / (Path("printers", printer) if printer else identity)

    def collect(self) -> Iterator[Metric]:
        with suppress(OSError):  # the process has no data folder
            disk = shutil.disk_usage(self._folder)
            yield GaugeMetricFamily("hotbed_disk_free_bytes", "Room left for data", disk.free)
            yield GaugeMetricFamily("hotbed_disk_bytes", "The size of that disk", disk.total)


async def report_on_bus(contexts: Sequence[Context]) -> None:
    """Report until cancelled. Services in one process share metrics, so only the first reports."""

    async def metrics(_request: Empty, _call: Call) -> bytes:
        return prometheus_client.generate_latest()

    bus = contexts[0].bus
    prometheus_client.REGISTRY.register(DiskCollector(contexts[0]))
    if printer := printer_of(bus.identity):  # the farm lists it, also while it is silent
        await bus.serve(monitoring.NODE_METRICS.of(printer), metrics)
        await asyncio.Future()
    host = re.sub("[^A-Za-z0-9]", "", socket.gethostname().partition(".")[0])[:32] or "host"
    presence = monitoring.Presence(f"{host}-{os.getpid()}", [c.bus.identity for c in contexts])
    await bus.serve(monitoring.metrics_of(bus.identity, presence.copy), metrics)
    while True:
        await bus.wait_connected()
        await bus.publish(monitoring.presence_of(bus.identity), presence)
        await next_beat(monitoring.PRESENCE_EVERY_S)


async def listen(name: str, contexts: Sequence[Context]) -> asyncio.Server:
    """Serve from the event loop, so that /health stops answering if the loop hangs."""
    options = contexts[0].settings.section("monitor", MonitorSettings)
    server = await asyncio.start_server(partial(_answer, contexts), options.host, options.port)
    address = contexts[0].data_dir / "run" / f"{name}.monitor"
    with suppress(OSError):  # a full disk must not keep a service from starting
        address.parent.mkdir(exist_ok=True)
        address.write_text(f"{options.host}:{server.sockets[0].getsockname()[1]}\n")
    return server


async def _answer(
    contexts: Sequence[Context], reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> None:
    with closing(writer), suppress(OSError, EOFError, ValueError, asyncio.LimitOverrunError):
        async with asyncio.timeout(MONITOR_TIMEOUT_S):
            _method, target, _rest = (await reader.readuntil(b"\r\n\r\n")).split(b" ", 2)
            status, body = _page(target.partition(b"?")[0], contexts)
            head = (
                f"HTTP/1.1 {status.value} {status.phrase}\r\nContent-Length: {len(body)}\r\n"
                "Content-Type: text/plain; version=0.0.4; charset=utf-8\r\n"
                "Connection: close\r\n\r\n"
            )
            writer.write(head.encode() + body)
            await writer.drain()


def _page(path: bytes, contexts: Sequence[Context]) -> tuple[HTTPStatus, bytes]:
    if path == b"/metrics":
        return HTTPStatus.OK, prometheus_client.generate_latest()
    if path != b"/health":
        return HTTPStatus.NOT_FOUND, b"try /metrics or /health\n"
    # The bus is not part of health: a node that prints without it must not be restarted.
    if not all(context.ready.is_set() for context in contexts):
        return HTTPStatus.SERVICE_UNAVAILABLE, b"starting\n"
    if problems := "".join(f"{text}\n" for context in contexts if (text := context.problem)):
        return HTTPStatus.SERVICE_UNAVAILABLE, problems.encode(errors="replace")
    return HTTPStatus.OK, b"ok\n"
