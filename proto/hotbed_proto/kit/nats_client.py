"""nats-py's client, for one connection. All that reaches into the library is here."""

import asyncio
import re
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Any, cast

from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.aio.subscription import Subscription
from nats.errors import (
    BadSubjectError,
    ConnectionClosedError,
    MaxPayloadError,
    ProtocolError,
    StaleConnectionError,
)
from nats.protocol.command import hpub_cmd, pub_cmd

from hotbed_proto.kit._beat import next_beat

_HEADER_LINE = re.compile(r"^([!-9;-~]+):[ \t]*+([^\r]*)", re.MULTILINE)


class OneUseClient(Client):
    """Reports at once that it has closed, and delivers messages in the order of their arrival.

    The library's own callback comes after a last write, which fails or hangs on a broken link.
    And it keeps a queue for each subject, so that pause, resume, pause may end with the resume.
    """

    def __init__(self) -> None:
        super().__init__()
        self.closing = asyncio.Event()
        self._quick: dict[int, Callable[[Msg], Awaitable[None]]] = {}
        self._write_is_due = False

    def _has_reached_server(self) -> bool:
        # A TLS handshake that fails takes the writer away, but the server has greeted by then.
        return bool(self._server_info or getattr(self._transport, "_io_writer", None))

    def _post(self, subject: str, payload: bytes) -> None:
        """As `publish`, for a caller that is no coroutine. The subject must be a valid one."""
        if self.is_connected:
            self._pending.append(command := pub_cmd(subject, "", payload))
            self._pending_data_size += len(command)
            self._write_soon()

    def _send_now(self, subject: str, payload: bytes, headers: dict[str, str], reply: str) -> None:
        """As `publish`, for a message that someone waits for. The headers must be valid ones."""
        if not self.is_connected:
            raise ConnectionClosedError
        if " " in subject or not subject.isprintable():
            raise BadSubjectError
        if len(payload) > self._max_payload:
            raise MaxPayloadError
        if headers:
            lines = "\r\n".join(map(": ".join, headers.items()))
            command = hpub_cmd(subject, reply, f"NATS/1.0\r\n{lines}\r\n\r\n".encode(), payload)
        else:
            command = pub_cmd(subject, reply, payload)
        self._pending.append(command)
        self._write()

    async def _flush_pending(self, force_flush: bool = False) -> None:
        """The library hands each write to a task, through a queue, which costs more than it."""
        if force_flush:
            await super()._flush_pending(force_flush)
        else:
            self._write_soon()

    def _write_soon(self) -> None:
        if not self._write_is_due:
            self._write_is_due = True
            asyncio.get_running_loop().call_soon(self._write)

    def _write(self) -> None:
        self._write_is_due = False
        if self._pending and self._transport is not None and self.is_connected:
            pending, self._pending, self._pending_data_size = self._pending, [], 0
            with suppress(OSError, RuntimeError):  # the reading task reports a broken link
                self._transport.write(b"".join(pending))

    async def _read_loop(self) -> None:
        reader = cast(Any, self._transport)._io_reader
        reader.feed_data = partial(self._take, reader)
        await super()._read_loop()

    def _take(self, reader: Any, data: bytes) -> None:
        """Parse at once, which saves waking the reading task.

        That task still gets the server's errors and news, because the library may wait on those.
        """
        is_idle = reader._waiter is not None and not self._ps.buf and self.is_connected
        if not is_idle or b"-ERR" in data or b"INFO" in data:
            asyncio.StreamReader.feed_data(reader, data)
            return
        try:
            self._ps.parse(data).send(None)
            raise ConnectionError("a receiver of messages has waited")
        except StopIteration:
            pass
        except (ProtocolError, OSError) as error:
            reader.set_exception(error)

    async def _ping_interval(self) -> None:
        """The library's pings would each wake the process by themselves."""
        while True:
            await next_beat(self.options["ping_interval"])
            if not self.is_connected:
                continue
            if self._pings_outstanding >= self.options["max_outstanding_pings"]:
                return await self._process_op_err(StaleConnectionError())
            self._pings_outstanding += 1
            with suppress(RuntimeError):  # uvloop's error for a closed socket
                await self._send_ping()

    @staticmethod
    def _parse_header_lines(raw: bytes) -> dict[str, str]:
        """The library looks at each character, which was a seventh of a command's time."""
        return dict(_HEADER_LINE.findall(raw.decode(errors="replace")))

    async def subscribe_quick(
        self, subject: str, queue: str, receive: Callable[[Msg], Awaitable[None]]
    ) -> Subscription:
        """`receive` must never wait: it is called as the socket is read, with no queue between."""
        subscription = await self.subscribe(subject, queue, receive)
        self._quick[subscription._id] = receive
        return subscription

    def _remove_sub(self, sid: int, max_msgs: int = 0) -> None:
        self._quick.pop(sid, None)
        super()._remove_sub(sid, max_msgs)

    async def _process_msg(
        self, sid: int, subject: bytes, reply: bytes, data: bytes, headers: bytes
    ) -> None:
        if (receive := self._quick.get(sid)) is None:
            await super()._process_msg(sid, subject, reply, data, headers)
            return
        try:
            parsed = await self._process_headers(headers)
            await receive(self._build_message(sid, subject, reply, data, parsed))
        except Exception as error:  # it must not end the reading
            await self._error_cb(error)

    async def _process_op_err(self, e: Exception) -> None:
        self._pending.clear()
        self._pending_data_size = 0
        if writer := getattr(self._transport, "_io_writer", None):
            writer.transport.abort()
        await super()._process_op_err(e)

    async def _close(self, status: int, do_cbs: bool = True) -> None:
        self.closing.set()
        await super()._close(status, do_cbs)
