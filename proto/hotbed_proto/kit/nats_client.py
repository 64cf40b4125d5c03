"""nats-py's client, for one connection. All that reaches into the library is here."""

import asyncio
from collections.abc import Awaitable, Callable

from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.aio.subscription import Subscription


class OneUseClient(Client):
    """Reports at once that it has closed, and delivers messages in the order of their arrival.

    The library's own callback comes after a last write, which fails or hangs on a broken link.
    And it keeps a queue for each subject, so that pause, resume, pause may end with the resume.
    """

    def __init__(self) -> None:
        super().__init__()
        self.closing = asyncio.Event()
        self._quick: dict[int, Callable[[Msg], Awaitable[None]]] = {}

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
