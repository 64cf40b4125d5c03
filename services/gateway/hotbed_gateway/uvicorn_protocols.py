"""What the gateway needs from uvicorn's connections that ASGI does not offer."""

import asyncio
from collections.abc import Callable
from typing import Any, ClassVar

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.frames import Frame

MAX_HEAD_BYTES = 64 * 1024
HEAD_TIMEOUT_S = 30.0
MAX_HEADLESS_PER_ADDRESS = 1024


class BoundedHttp(HttpToolsProtocol):
    """Hangs up on a request head that never ends, which uvicorn would collect for ever."""

    _headless: ClassVar[dict[str, dict["BoundedHttp", None]]] = {}  # by address, oldest first
    _head_timer: asyncio.TimerHandle | None = None
    _head_bytes = 0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._await_head()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_waiting()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        timer = self._head_timer
        super().data_received(data)
        # Count only data that was all head: the rest of a chunk may be a body.
        if timer is not None and timer is self._head_timer:
            self._head_bytes += len(data)
            if self._head_bytes > MAX_HEAD_BYTES:
                self.send_400_response(f"A request's head may have {MAX_HEAD_BYTES} bytes.")

    def on_message_begin(self) -> None:
        super().on_message_begin()
        self._await_head()

    def on_headers_complete(self) -> None:
        self._stop_waiting()
        super().on_headers_complete()

    def _await_head(self) -> None:
        if self._head_timer is None:
            self._head_bytes = 0
            self._head_timer = self.loop.call_later(HEAD_TIMEOUT_S, self.transport.abort)
            # The oldest connection is closed, so that a flood never keeps a new request out.
            waiting = self._headless.setdefault(self._address, {})
            waiting[self] = None
            if len(waiting) > MAX_HEADLESS_PER_ADDRESS:
                oldest = next(iter(waiting))
                oldest._stop_waiting()
                oldest.transport.abort()

    def _stop_waiting(self) -> None:
        if self._head_timer is not None:
            self._head_timer.cancel()
            self._head_timer = None
            del self._headless[self._address][self]
            if not self._headless[self._address]:
                del self._headless[self._address]

    @property
    def _address(self) -> str:
        return self.client[0] if self.client else ""


class DirectWebSocket(WebSocketsSansIOProtocol):
    """Puts the transport in the scope's state, so that one frame can be written to many sockets."""

    # Set by a handler while it waits. It is offered a message without ASGI's many layers between.
    _take: Callable[[bytes], bool] | None = None

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        direct = {"transport": transport, "parser": self.conn, "protocol": self}
        self.app_state = {**self.app_state, **direct}

    def handle_text(self, event: Frame) -> None:
        data, is_next = bytes(event.data), self.queue.empty() and not self.close_sent
        if not (self._take and is_next and event.fin and data.isascii() and self._take(data)):
            super().handle_text(event)

    def send_receive_event_to_app(self) -> None:
        """uvicorn pauses reading after every message.

        This pauses only when a second one is waiting.
        """
        if self.read_paused or not self.queue.empty():
            super().send_receive_event_to_app()
            return
        self.read_paused = True
        try:
            super().send_receive_event_to_app()
        finally:
            self.read_paused = False

    def shutdown(self) -> None:
        # Mainsail reconnects by itself only after a close with no handshake.
        self.transport.close()
