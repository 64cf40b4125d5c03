"""What a handler of any dialect is given: the gateway, and the call that it answers."""

import asyncio
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, cast

from starlette.requests import HTTPConnection

from hotbed_gateway.kit.credentials import Credentials
from hotbed_gateway.kit.origins import Origins
from hotbed_gateway.kit.permissions import GRANTED, ROLES, Permission, Reach, Where, permits
from hotbed_gateway.kit.printer_directory import Directory
from hotbed_gateway.kit.sockets import Socket, Sockets
from hotbed_gateway.settings import GatewaySettings
from hotbed_proto.auth import Identity
from hotbed_proto.errors import Forbidden, Invalid, NotFound, Unauthorized
from hotbed_proto.kit._watched import WatchedPrinters
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.printer_client import Printer, Printers
from hotbed_proto.kit.settings import Settings

__all__ = ["Call", "Gateway", "Permission"]

T = TypeVar("T")


class Gateway:
    """The gateway's state, from a start to the next restart. Raises Invalid for a bad setting."""

    def __init__(self, bus: Bus, printers: Printers, data_dir: Path, source: Settings) -> None:
        self.bus = bus
        self.printers = printers
        self._summaries = WatchedPrinters(bus, summarised=True, consoles=False)
        self.data_dir = data_dir
        self.source = source
        self.settings = source.section("gateway", GatewaySettings)
        self.printer_settings = source.printers()
        self.printer_ports: dict[int, str] = {}
        for name, printer in self.printer_settings.items():
            if printer.port == self.settings.port or printer.port in self.printer_ports:
                raise Invalid(f"printer {name} is given port {printer.port}, which is taken")
            if printer.port:
                self.printer_ports[printer.port] = name
        self.ports = [self.settings.port, *self.printer_ports]
        self.origins = Origins(
            self.settings.allowed_hosts, self.settings.allowed_origins, self.ports
        )
        self.directory = Directory(bus, printers, self.printer_settings)
        self.sockets = Sockets()
        self.credentials = Credentials(bus, self.settings, self.sockets)
        self.successor: asyncio.Future[Gateway] = asyncio.Future()  # set it to restart
        self.tasks: set[asyncio.Task[Any]] = set()
        self._parts: dict[object, object] = {}

    def part(self, make: Callable[["Gateway"], T]) -> T:
        """This gateway's one instance of something that a dialect shares among its handlers."""
        if make not in self._parts:
            self._parts[make] = make(self)
        return cast(T, self._parts[make])

    def spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        """Start a task that outlives its client, but not the gateway."""
        task = asyncio.create_task(work)
        self.tasks.add(task)
        task.add_done_callback(self.tasks.discard)
        return task


@dataclass
class Call:
    """One HTTP request, or one websocket with all that is asked on it."""

    gateway: Gateway
    connection: HTTPConnection
    identity: Identity | None
    resolved_printer: str | None = None  # None on a route that is about no printer
    socket: Socket | None = None

    @property
    def bus(self) -> Bus:
        return self.gateway.bus

    @property
    def signed_in_as(self) -> Identity | None:
        return self.socket.caller if self.socket else self.identity

    @property
    def caller(self) -> Identity:
        if caller := self.signed_in_as:
            return caller
        raise Unauthorized("Unauthorized")  # Mainsail looks for this exact word

    @property
    def printer_name(self) -> str:
        if self.resolved_printer is None:
            raise NotFound("This request names no printer")
        return self.resolved_printer

    @property
    def printer(self) -> Printer:
        return self.gateway.printers[self.printer_name]

    @property
    def prefix(self) -> str:
        """What URLs that we return must start with: nothing, or `/printers/P`."""
        return cast(str, self.connection.scope["root_path"])

    @property
    def address(self) -> str:
        return self.connection.client.host if self.connection.client else ""

    @property
    def scope(self) -> list[str] | None:
        """The printers that the caller's role is for, or None for all."""
        printers = self.caller.printers
        return None if printers is None else list(printers)

    def may(self, permission: Permission, where: Where = Reach.PRINTER) -> bool:
        """Whether the caller has a permission.

        By default that is checked on this call's printer or, if it has none, on all printers.
        """
        if where is Reach.PRINTER:
            where = self.resolved_printer or Reach.FARM
        return permits(self.signed_in_as, permission, where)

    def require(self, permission: Permission, where: Where = Reach.PRINTER) -> None:
        if self.may(permission, where):
            return
        role, caller = ROLES[permission], self.caller
        if GRANTED[caller.role] < permission:
            raise Forbidden(f"This takes the role {role}, and yours is {caller.role}")
        yours = ", ".join(caller.printers or ())[:200] or "none"
        needed = "all printers" if where is Reach.FARM else "this printer"
        raise Forbidden(f"This takes the role {role} for {needed}; yours is for {yours}")
