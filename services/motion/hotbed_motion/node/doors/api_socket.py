"""Klipper's API socket: JSON objects that end in 0x03, over a Unix socket."""

import asyncio
import logging
import os
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from hotbed_motion.driver import Status, Unsubscribe
from hotbed_motion.node.background import Background
from hotbed_motion.node.doors.endpoints import Endpoints
from hotbed_motion.node.doors.remote_methods import RemoteMethods
from hotbed_motion.node.status import Refresh
from hotbed_proto import printer
from hotbed_proto._plain_errors import what_is_invalid
from hotbed_proto.errors import HotbedError, Invalid, RateLimited
from hotbed_proto.kit import wire

END = b"\x03"
MAX_PATH_BYTES = 107  # sockaddr_un holds 108, with the NUL
MAX_CLIENTS = 32
MAX_REQUEST_BYTES = 1024 * 1024
MAX_UNANSWERED = 1000
MAX_SUBSCRIPTIONS = 256
MAX_UNREAD_BYTES = 4 * 1024 * 1024
MAX_UNREAD_S = 5.0
LAST_REPLIES_S = 0.25

T = TypeVar("T")

log = logging.getLogger(__name__)


class _Template(msgspec.Struct):
    response_template: dict[str, Any] = {}


class ApiSocket:
    def __init__(
        self,
        path: Path,
        endpoints: Endpoints,
        remote_methods: RemoteMethods,
        background: Background,
    ) -> None:
        self.clients: set[_Client] = set()
        self._path = path
        self._server: asyncio.Server | None = None
        self._endpoints = endpoints
        self._remote_methods = remote_methods
        self._background = background

    async def open(self) -> None:
        try:
            listener = _bind(self._path)
        except OSError as error:  # the bus must still be able to stop the printer
            log.error("there is no API socket: %s cannot be made: %s", self._path, error.strerror)
            return
        self._server = await asyncio.start_unix_server(
            self._accept, sock=listener, limit=MAX_REQUEST_BYTES
        )

    def close(self) -> None:
        if self._server:
            self._server.close()
        with suppress(OSError):
            self._path.unlink()
        for client in self.clients:
            client.close()

    def hang_up(self) -> None:
        """Close all sockets.

        That is how Klipper's clients learn of a restart, and they then reconnect.
        """
        for client in self.clients:
            self._background.spawn(client.close_after_replies())

    async def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self.clients) >= MAX_CLIENTS:
            log.warning("refused a client of the API socket, which has %d already", MAX_CLIENTS)
            writer.close()
            return
        client = _Client(writer, self._endpoints, self._remote_methods, self._background)
        self.clients.add(client)
        try:
            while not writer.is_closing():
                client.receive((await reader.readuntil(END))[:-1])
                await asyncio.sleep(0)  # a flood of requests must not starve the print
        except asyncio.LimitOverrunError:
            log.warning("dropped a client whose request was over %d bytes", MAX_REQUEST_BYTES)
        except (EOFError, OSError):
            pass
        finally:
            self.clients.discard(client)
            client.close()


def _bind(path: Path) -> socket.socket:
    path.unlink(missing_ok=True)
    listener = socket.socket(socket.AF_UNIX)
    if len(os.fsencode(path)) <= MAX_PATH_BYTES:
        listener.bind(str(path))
    else:
        log.warning("%s is too long for a socket's address: reach it through a short link", path)
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            listener.bind(f"/proc/self/fd/{folder}/{path.name}")
        finally:
            os.close(folder)
    path.chmod(0o660)  # whoever can connect commands the printer
    return listener


class _Client:
    def __init__(
        self,
        writer: asyncio.StreamWriter,
        endpoints: Endpoints,
        remote_methods: RemoteMethods,
        background: Background,
    ) -> None:
        self._writer = writer
        self._endpoints = endpoints
        self._remote_methods = remote_methods
        self._background = background
        self._subscriptions: dict[object, Unsubscribe] = {}
        self._unanswered: set[asyncio.Task[None]] = set()
        self._has_sent_junk = False
        self._sent_bytes = 0
        self._taken_bytes = 0
        self._taken_at = 0.0

    def receive(self, message: bytes) -> None:
        """Start a request. It continues if the client leaves, so that no macro stops half-way."""
        try:
            request = wire.decode(message, dict[str, Any])
        except Invalid as error:
            if not self._has_sent_junk:
                log.warning("ignored a request on the API socket: %s", error)
            self._has_sent_junk = True
            return
        task = self._background.spawn(self._answer(request))
        self._unanswered.add(task)
        task.add_done_callback(self._unanswered.discard)

    def close(self) -> None:
        while self._subscriptions:
            self._subscriptions.popitem()[1]()
        self._writer.close()
        # Closing waits for the reader to take what is left, which it may never do.
        if self._writer.transport.get_write_buffer_size():
            asyncio.get_running_loop().call_later(MAX_UNREAD_S, self._writer.transport.abort)

    async def close_after_replies(self) -> None:
        if self._unanswered:
            await asyncio.wait(self._unanswered, timeout=LAST_REPLIES_S)
        self.close()

    async def _answer(self, request: dict[str, Any]) -> None:
        method = request.get("method")
        try:
            reply = {"result": await self._run(method, request.get("params", {}))}
        except HotbedError as error:
            reply = _failure(error.message)
        except Exception:
            log.exception("%s failed on the API socket", method)
            reply = _failure("internal error; the cause is in klippy.log")
        if request.get("id") is not None:
            self._send({"id": request["id"], **reply})

    async def _run(self, method: object, params: object) -> object:
        if not isinstance(method, str) or not isinstance(params, dict):
            raise Invalid(
                'a request needs a "method" that is text, and "params" that are an object'
            )
        if method == printer.GCODE_SCRIPT.name:
            script = _parse(params, printer.RunScript).script
            params["script"] = await self._endpoints._after_confirmed_stop(script)
        if len(self._unanswered) > MAX_UNANSWERED and method != printer.EMERGENCY_STOP.name:
            raise RateLimited(f"{MAX_UNANSWERED} requests of this client are already waiting")
        if handler := self._endpoints.handlers.get(method):
            return await handler.run(_parse(params, handler.endpoint.request))
        send = self._sender(_parse(params, _Template).response_template)
        match method:
            case printer.OBJECTS_SUBSCRIBE.name:
                return self._subscribe_status(_parse(params, printer.Query).objects, send)
            case printer.SUBSCRIBE_OUTPUT.name:
                listeners = self._endpoints.console.listeners
                self._keep(method, listeners.add(lambda line: send({"response": line})))
                return {}
            case printer.REGISTER_REMOTE_METHOD.name:
                name = _parse(params, printer.RemoteMethod).remote_method
                self._keep((method, name), self._remote_methods.register(name, send))
                return {}
        if not self._endpoints.is_stream(method):
            return await self._endpoints.call_device(method, params)
        reply, unsubscribe = await self._endpoints.open_stream(method, params, send)
        self._keep(object(), unsubscribe)
        return dict(reply)

    def _subscribe_status(
        self, selection: printer.Selection, send: Callable[[Status], None]
    ) -> printer.QueryResult:
        def send_changes(refresh: Refresh) -> None:
            if changes := printer.select_changes(refresh.changes, selection):
                send({"eventtime": refresh.eventtime, "status": changes})

        status = self._endpoints.status
        eventtime = status.refresh().eventtime
        self._keep(printer.OBJECTS_SUBSCRIBE.name, status.listeners.add(send_changes))
        return printer.QueryResult(eventtime, status.published(selection))

    def _keep(self, key: object, unsubscribe: Unsubscribe) -> None:
        """Hold a subscription until the client leaves, or makes another with the same key."""
        if replaced := self._subscriptions.pop(key, None):
            replaced()
        if self._writer.is_closing():
            unsubscribe()
        elif len(self._subscriptions) >= MAX_SUBSCRIPTIONS:
            unsubscribe()
            raise RateLimited(f"a client may have up to {MAX_SUBSCRIPTIONS} subscriptions")
        else:
            self._subscriptions[key] = unsubscribe

    def _sender(self, template: dict[str, Any]) -> Callable[[Status], None]:
        return lambda params: self._send({**template, "params": dict(params)})

    def _send(self, message: dict[str, Any]) -> None:
        if self._writer.is_closing():
            return
        if self._has_stopped_reading():
            log.warning("dropped a client of the API socket that does not read")
            self._writer.transport.abort()
            return
        try:
            data = wire.encode(message) + END
        except (Invalid, TypeError) as error:  # the sender may be a macro in mid-print
            log.warning("a message for the API socket cannot be encoded as JSON: %s", error)
            return
        self._sent_bytes += len(data)
        with suppress(OSError):  # the reading side sees the end too
            self._writer.write(data)

    def _has_stopped_reading(self) -> bool:
        now, unread = time.monotonic(), self._writer.transport.get_write_buffer_size()
        if not unread or self._sent_bytes - unread > self._taken_bytes:
            self._taken_bytes, self._taken_at = self._sent_bytes - unread, now
        return unread > MAX_UNREAD_BYTES or now - self._taken_at > MAX_UNREAD_S


def _parse(params: dict[str, Any], kind: type[T]) -> T:
    try:
        return msgspec.convert(params, kind)
    except msgspec.ValidationError as error:
        raise Invalid(f"invalid params: {what_is_invalid(error)}") from None


def _failure(message: str) -> dict[str, Any]:
    text = message.encode(errors="replace").decode()
    return {"error": {"error": "WebRequestError", "message": text}}
