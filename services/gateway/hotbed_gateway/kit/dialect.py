"""How a dialect declares its routes. There is no way to add one without a permission."""

import importlib
import logging
import pkgutil
import re
import time
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

import prometheus_client
from fastapi.routing import APIRoute
from starlette.convertors import PathConvertor, register_url_convertor
from starlette.requests import ClientDisconnect, HTTPConnection, Request
from starlette.responses import Response
from starlette.routing import BaseRoute, WebSocketRoute
from starlette.websockets import WebSocket

from hotbed_gateway.kit.call import Call, Gateway, Permission
from hotbed_gateway.kit.errors import error_response, typed
from hotbed_gateway.kit.permissions import Reach, reach_of
from hotbed_gateway.kit.sockets import Socket
from hotbed_proto.auth import Identity
from hotbed_proto.errors import HotbedError, Invalid
from hotbed_proto.kit.auditor import Actor, acting
from hotbed_proto.kit.logs import new_request_id, request_id
from hotbed_proto.status_objects import PrintStats

HttpHandler = Callable[[Call, Request], Awaitable[Response]]
SocketHandler = Callable[[Call, Socket], Awaitable[None]]
Background = Callable[[Gateway], Coroutine[Any, Any, None]]
Identify = Callable[[Call], Awaitable[Identity | None]]
H = TypeVar("H", bound=HttpHandler)

# The handlers of these routes connect to their printer if they need its status, and all others find
# it there. The farm's API is asked about every printer in turn, which must not subscribe to them
# all. The rest may carry an emergency stop, which waits for nothing.
_UNATTENDED = re.compile(
    r"/farm/|/printer/(emergency_stop|gcode/script)|/server/jsonrpc|/api/printer/command|/rr_gcode"
)

REQUESTS = prometheus_client.Counter(
    "hotbed_gateway_requests", "Requests answered, by route or method", ["route", "status"]
)
SECONDS = prometheus_client.Counter(
    "hotbed_gateway_request_seconds", "Time until the answer began, added up", ["route"]
)

log = logging.getLogger(__name__)


def record(route: str, status: int, started: float) -> None:
    """Record metrics by the route's pattern, never by the URL, which may hold a token."""
    REQUESTS.labels(route, status).inc()
    SECONDS.labels(route).inc(time.monotonic() - started)
    log.debug("%s: %d", route, status)


def import_modules(package: str, folders: Iterable[str]) -> None:
    """Each module of a dialect declares its own routes."""
    for module in pkgutil.iter_modules(folders):
        importlib.import_module(f"{package}.{module.name}")


class AnyPath(PathConvertor):
    regex = r"[\s\S]*"  # Starlette's own stops at a line break, and would name another file


register_url_convertor("any_path", AnyPath())


class HttpRoute(APIRoute):
    needs: Permission
    reach: Reach


class SocketRoute(WebSocketRoute):
    needs = Permission.PUBLIC  # anyone may open it, but each message needs its own permission


class Dialect:
    def __init__(
        self,
        render: Callable[[HotbedError], Response] = error_response,
        identify: Identify | None = None,
    ) -> None:
        """`identify` knows credentials of the dialect's own, which come before the usual ones."""
        self.routes: list[BaseRoute] = []
        self.tasks: list[Background] = []
        self._render = render
        self._identify = identify

    def route(
        self,
        verbs: str,
        path: str,
        *,
        needs: Permission,
        printer: bool = True,
        anywhere: bool = False,
        page: bool = False,
    ) -> Callable[[H], H]:
        """Declare `handler(call, request)`. With `printer` false, the route needs no printer.

        It then needs the role on all printers or, with `anywhere`, on any one. A `page` changes
        nothing, so a link from any site may open it.
        """

        reach = reach_of(printer, anywhere)
        reads_status = reach is Reach.PRINTER and not _UNATTENDED.match(path)

        def declare(handler: H) -> H:
            async def endpoint(request: Request) -> Response:
                started = time.monotonic()
                request_id.set(new_request_id())
                if named := request.path_params.get("printer"):
                    request.scope["printer"] = named
                try:
                    call = await self._admit(request, needs, reach, page)
                    _act_as(call, path)
                    with _holding_printer(call):
                        if reads_status:
                            await call.printer._attend()
                        response = await handler(call, request)
                except ClientDisconnect:
                    response = self._render(Invalid("The request broke off"))
                except Exception as error:
                    response = self._render(typed(error, path))
                record(f"{request.method} {path}", response.status_code, started)
                return response

            route = HttpRoute(path, endpoint, methods=verbs.split(), include_in_schema=False)
            route.needs, route.reach = needs, reach
            # Patterns come last, or `/files/{name}` would hide `/files/list`.
            self.routes.insert(len(self.routes) if "{" in path else 0, route)
            return handler

        return declare

    def websocket(
        self, path: str, *, printer: bool = True
    ) -> Callable[[SocketHandler], SocketHandler]:
        """Declare `handler(call, socket)`.

        The socket opens without credentials, but not with wrong ones.
        """

        def declare(handler: SocketHandler) -> SocketHandler:
            async def endpoint(websocket: WebSocket) -> None:
                gateway: Gateway = websocket.scope["gateway"]
                request_id.set(new_request_id())
                try:
                    call = Call(gateway, websocket, await gateway.credentials.identify(websocket))
                    if printer:
                        await _enter_printer(
                            call, Permission.VIEW if call.identity else Permission.PUBLIC
                        )
                    call.socket = Socket(
                        websocket, call.address, call.identity, call.resolved_printer
                    )
                    _act_as(call, path)
                    if printer:
                        await call.printer._attend()
                    gateway.sockets.check_room(call.socket)
                except HotbedError as error:
                    await websocket.send_denial_response(self._render(error))
                    return
                with gateway.sockets.holding(call.socket), _holding_printer(call):
                    await websocket.accept()
                    await handler(call, call.socket)

            self.routes.insert(0, SocketRoute(path, endpoint))
            return handler

        return declare

    def background(self, task: Background) -> Background:
        """Declare a task that runs from the gateway's start to its end."""
        self.tasks.append(task)
        return task

    async def _admit(
        self, request: HTTPConnection, needs: Permission, reach: Reach, page: bool
    ) -> Call:
        call = Call(request.scope["gateway"], request, None)
        try:
            own = await self._identify(call) if self._identify else None
            call.identity = own or await call.gateway.credentials.identify(request, page=page)
        except HotbedError:
            # A client may send its expired token along with the request that renews it.
            if needs is not Permission.PUBLIC:
                raise
        if reach is Reach.PRINTER:
            await _enter_printer(call, needs)
        else:
            call.require(needs, reach)
        return call


async def _enter_printer(call: Call, needs: Permission) -> None:
    """Check the permission first, so that a refusal does not reveal which printers exist."""
    named = call.connection.scope["printer"]
    call.require(needs, named or Reach.ANYWHERE)
    call.resolved_printer = await call.gateway.directory.resolve(named)
    call.require(needs)


def _holding_printer(call: Call) -> AbstractContextManager[None]:
    return call.printer._held() if call.resolved_printer else nullcontext()


def _act_as(call: Call, route: str) -> None:
    address = call.address

    def actor() -> Actor:
        file = call.connection.scope.get("job_file", "")
        if name := call.resolved_printer:
            file = PrintStats(call.gateway.printers[name].status).filename
        return Actor.of(call.signed_in_as, address, route, file)

    acting.set(actor)
