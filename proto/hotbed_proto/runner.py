"""A process of one or more services: its log, its /metrics and /health, and its end."""

import asyncio
import faulthandler
import logging
import os
import signal
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from functools import partial
from http import HTTPStatus
from pathlib import Path

import prometheus_client
import uvloop

from hotbed_proto.bus import Bus
from hotbed_proto.errors import HotbedError, Invalid
from hotbed_proto.logs import log_file, start_logging
from hotbed_proto.service import Context, Entry, run_service
from hotbed_proto.settings import BusSettings, LogSettings, MonitorSettings, Settings

MONITOR_TIMEOUT_S = 5
STOP_LIMIT_S = 20

log = logging.getLogger(__name__)


def run_process(name: str, entries: Mapping[str, Entry], data_dir: Path, settings: Settings) -> int:
    """Run the services, by identity, until a signal comes or one fails. Returns the exit status."""
    levels = settings.section("log", LogSettings)
    start_logging(log_file(data_dir, name), levels.level, levels.console_level)
    status = 0
    try:
        uvloop.run(_run(name, entries, data_dir, settings))
    except* HotbedError as refusals:
        log.error("%s", _first(refusals))
        status = os.EX_CONFIG  # it takes a person to mend this
    except* Exception as failures:
        log.error("%s failed", name, exc_info=_first(failures))
        status = 1
    return status


def _first(error: BaseException) -> BaseException:
    return _first(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error


async def _run(name: str, entries: Mapping[str, Entry], data_dir: Path, settings: Settings) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    contexts = [Context(_make_bus(identity, settings), data_dir, settings) for identity in entries]
    with closing(await _start_monitor(name, contexts, data_dir, settings)):
        async with asyncio.TaskGroup() as group:
            services = [
                group.create_task(run_service(entries[context.bus.identity], context))
                for context in contexts
            ]
            for service in services:
                service.add_done_callback(lambda _: stop.set())
            try:
                await stop.wait()
            finally:  # also when one has failed: a process that hangs half dead is never replaced
                faulthandler.dump_traceback_later(STOP_LIMIT_S, exit=True)
            log.info("stopping")
            for service in services:
                service.cancel()


def _make_bus(identity: str, settings: Settings) -> Bus:
    bus = settings.section("bus", BusSettings)
    if not bus.url:
        raise Invalid("no bus is set: give HOTBED_BUS_URL, or `url` under [bus] in hotbed.toml")
    return Bus(bus.url, identity, bus.credentials_of(identity))


async def _start_monitor(
    name: str, contexts: Sequence[Context], data_dir: Path, settings: Settings
) -> asyncio.Server:
    """Serve from the event loop, so that /health falls silent if the loop hangs."""
    options = settings.section("monitor", MonitorSettings)
    server = await asyncio.start_server(partial(_answer, contexts), options.host, options.port)
    address = data_dir / "run" / f"{name}.monitor"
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
    if all(context.ready.is_set() for context in contexts):
        return HTTPStatus.OK, b"ok\n"
    return HTTPStatus.SERVICE_UNAVAILABLE, b"starting\n"
