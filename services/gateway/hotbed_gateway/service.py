"""The gateway's process: its listeners, its background tasks and its restart."""

import asyncio
import logging
import resource
from collections.abc import Iterator
from contextlib import AsyncExitStack, contextmanager, suppress

import uvicorn

from hotbed_gateway.app import DIALECTS, Front
from hotbed_gateway.kit.call import Gateway
from hotbed_gateway.kit.sockets import MAX_SOCKETS
from hotbed_gateway.kit.wire import MAX_MESSAGE_BYTES
from hotbed_gateway.listeners import PortTaken, listen, tls_files
from hotbed_gateway.uvicorn_protocols import BoundedHttp, DirectWebSocket
from hotbed_gateway.web_client import WebClients
from hotbed_proto.kit._beat import next_beat
from hotbed_proto.kit._watched import WatchedPrinters
from hotbed_proto.kit.auditor import Auditor
from hotbed_proto.kit.service import Context
from hotbed_proto.kit.settings import Settings

SHUTDOWN_GRACE_S = 1
_PING_S = 40.0  # each ping wakes the gateway twice; nginx hangs up after 60 s of silence

log = logging.getLogger(__name__)


class Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config) -> None:
        super().__init__(config)
        self._leaving: asyncio.Future[None] = asyncio.Future()

    def leave(self) -> None:
        self.should_exit = True
        self._leaving.set_result(None)

    async def main_loop(self) -> None:
        """Wake less often than the library's loop: the Date header changes once a second."""
        ticking = asyncio.create_task(self._keep_ticking())
        try:
            await asyncio.wait([self._leaving])
        finally:
            ticking.cancel()

    async def _keep_ticking(self) -> None:
        while not await self.on_tick(0):
            await next_beat(1)

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # signals belong to the process, which may run other services too


async def run(context: Context) -> None:
    # Below this level, uvicorn logs URLs with their tokens, and frames with their passwords.
    logging.getLogger("uvicorn").setLevel(logging.WARNING)
    _allow_more_files()
    async with WatchedPrinters(context.bus) as printers, Auditor(context.bus):
        gateway = Gateway(context.bus, printers, context.data_dir, context.settings)
        previous: Settings | None = None
        while True:
            try:
                previous, gateway = gateway.source, await _serve(gateway, context.ready)
                log.info("restarting")
            except PortTaken as error:  # a port that we held could not be tried on a new host
                if previous is None:
                    raise
                log.error("%s; going on with the old settings", error)
                gateway = Gateway(context.bus, printers, context.data_dir, previous)
                previous = None


async def _serve(gateway: Gateway, ready: asyncio.Event) -> Gateway:
    """Serve until a restart is asked for, and return the gateway that takes over."""
    gateway.part(WebClients)
    server = Server(_configure(gateway))
    async with AsyncExitStack() as stack:
        await stack.enter_async_context(gateway._summaries)
        host, ports = gateway.settings.host, gateway.ports
        listeners = [stack.enter_context(listen(host, port)) for port in ports]
        lasting = [
            gateway.spawn(gateway.credentials.keep_reviewing()),
            gateway.spawn(gateway.directory.follow()),
            *(gateway.spawn(task(gateway)) for dialect in DIALECTS for task in dialect.tasks),
        ]
        serving = asyncio.create_task(server.serve(listeners))
        log.info("listening on %s, port %s", host, ", ".join(map(str, ports)))
        ready.set()
        try:
            waiting: set[asyncio.Future[object]] = {gateway.successor, serving, *lasting}  # type: ignore[arg-type]
            while not gateway.successor.done():
                done, waiting = await asyncio.wait(waiting, return_when=asyncio.FIRST_COMPLETED)
                for task in done:
                    task.result()  # a task that failed takes the process with it
            return gateway.successor.result()
        finally:
            ready.clear()
            server.leave()
            await asyncio.wait([serving])
            for task in gateway.tasks:
                task.cancel()
            await asyncio.gather(*gateway.tasks, return_exceptions=True)


def _allow_more_files() -> None:
    """The usual soft limit, 1,024, is below our own limit on sockets."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 4 * MAX_SOCKETS if hard == resource.RLIM_INFINITY else min(4 * MAX_SOCKETS, hard)
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def _configure(gateway: Gateway) -> uvicorn.Config:
    return uvicorn.Config(
        Front(gateway),
        http=BoundedHttp,
        ws=DirectWebSocket,
        ws_max_size=MAX_MESSAGE_BYTES,
        ws_ping_interval=_PING_S,
        ws_per_message_deflate=False,  # it would make each client's frame different
        interface="asgi3",
        lifespan="off",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=SHUTDOWN_GRACE_S,
        **tls_files(gateway),
    )
