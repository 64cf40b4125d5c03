"""One printer's node, in a process that it shares. Whatever ends it, it is started again alone."""

import asyncio
import logging
import os
import shutil
from contextlib import ExitStack, suppress
from pathlib import Path

from msgspec.structs import replace

from hotbed_motion._network_service import logs
from hotbed_motion.driver import Driver, Host
from hotbed_motion.drivers._registry import Request, prepare
from hotbed_motion.drivers.network._memory import Memory
from hotbed_motion.node.node import run_node
from hotbed_motion.node.printing._journal import Journal
from hotbed_proto._network import Ticket
from hotbed_proto.contract import node_identity
from hotbed_proto.errors import HotbedError
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.logs import log_file, request_id
from hotbed_proto.kit.service import Context, run_service
from hotbed_proto.kit.settings import CERTIFICATE_FILE, BusSettings, PrinterSettings

RETRY_S = 5.0
LOOK_S = 0.05

log = logging.getLogger(__name__)


class Lodger:
    def __init__(self, host: Context, ticket: Ticket, configured: PrinterSettings | None) -> None:
        self.ticket = ticket
        self.folder = host.data_dir / "printers" / ticket.printer
        address = ticket.address
        self._settings = PrinterSettings(address.driver, key=address.key) if address else configured
        self._host = host
        self._context: Context | None = None
        self._driver: Driver | None = None
        self._task = asyncio.create_task(self._keep_running())

    async def has_tried(self) -> None:
        """Wait until the node is on the bus, and knows how its printer is."""
        while not (  # noqa: ASYNC110
            (context := self._context)
            and context.ready.is_set()
            and context.bus.connected
            and self._driver
            and self._driver.state != "startup"
        ):
            await asyncio.sleep(LOOK_S)

    async def stop(self, is_removed: bool = False) -> None:
        self._task.cancel()
        await asyncio.wait([self._task])
        if is_removed and self._context:
            with suppress(OSError, HotbedError):
                await self._prepare_return(self._context.bus)

    async def _prepare_return(self, bus: Bus) -> None:
        """The name may be added again, for this printer or for another."""
        shutil.rmtree(self.folder / "bus", ignore_errors=True)
        memory = Memory(self.folder)
        memory.stored.certificate, memory.stored.has_looked, memory.stored.last = "", False, None
        await memory.save()
        journal = Journal(self.folder / "outbox.json", bus)
        if left := journal.open_print:  # the farm ends its record, and this would reopen it
            journal.intend(replace(left, resumes=left.resumes + 1))
        await journal.close()

    async def _keep_running(self) -> None:
        name = self.ticket.printer
        request_id.set(name)  # in the shared log, for the lines that no request has caused
        logs.copy_to(log_file(self._host.data_dir, node_identity(name)))
        while True:
            try:
                url = self._host.settings.section("bus", BusSettings).url
                bus = Bus(url, node_identity(name), await asyncio.to_thread(self._keep_credentials))
                self._context = context = Context(bus, self._host.data_dir, self._host.settings)
                context._shares_process = True
                await run_service(self._run_node, context)
            except (HotbedError, OSError) as error:
                log.error("the node of %s cannot run: %s", name, error)
            except Exception:
                log.exception("the node of %s has failed", name)
            if self._task.cancelling():  # it failed while it was being stopped
                return
            await asyncio.sleep(RETRY_S)

    async def _run_node(self, context: Context) -> None:
        def make_driver(host: Host) -> Driver:
            self._driver = prepared.make_driver(host)
            return self._driver

        assert self._settings
        name, data_dir = context.printer, context.data_dir
        kind, _, target = self._settings.driver.partition(":")
        with ExitStack() as cleanup:
            key = self._settings._read_key(name, data_dir)
            prepared = prepare(kind, Request(name, target, data_dir, "", cleanup, key))
            await run_node(context, prepared.config_file, make_driver)

    def _keep_credentials(self) -> Path | None:
        """The bus's client reads them from a file, with the server's certificate beside it."""
        own = self._host.settings.section("bus", BusSettings).credentials_of("network")
        if not (own and self.ticket.credentials):
            return None
        (folder := self.folder / "bus").mkdir(0o700, parents=True, exist_ok=True)
        certificate = own.with_name(CERTIFICATE_FILE)
        if certificate.exists():
            _write_private(folder / CERTIFICATE_FILE, certificate.read_text())
        else:
            (folder / CERTIFICATE_FILE).unlink(missing_ok=True)
        _write_private(folder / "node.creds", self.ticket.credentials)
        return folder / "node.creds"


def _write_private(file: Path, text: str) -> None:
    """A full disk must not keep a node from starting, so what is right already stays."""
    if not file.exists() or file.read_bytes() != text.encode():
        with open(os.open(file, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w") as opened:
            opened.write(text)
