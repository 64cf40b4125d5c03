"""Allows one node for each name, even if its ticket was used twice or its card was cloned.

Before a node listens for commands, it asks whether another node has its name. If one answers, it
stays off the bus until it is restarted. Two nodes that connect at the same moment both pass that
check, so each then announces itself, and the one that started later leaves.

They talk within their own inbox, which even the oldest credentials allow.
"""

import asyncio
import logging
import secrets
import time
from contextlib import suppress

from nats.aio.client import Client
from nats.aio.msg import Msg

from hotbed_proto.contract import printer_of
from hotbed_proto.kit.connection import Connection, cancellable

ANSWER_S = 1.0  # the server may still list our own connection from before a power cut

log = logging.getLogger(__name__)


class SoleNode:
    def __init__(self, connection: Connection, identity: str) -> None:
        self.problem = ""
        self._connection = connection
        self._identity = identity
        self._subject = self._inbox("namesakes")
        self._rank = f"{time.time_ns():020}{secrets.token_hex(4)}".encode()

    async def guard(self) -> None:
        self._connection.admit = self._admit
        self._connection.watchers.append(self._greet)
        await self._connection.subscribe(self._subject, self._hear)

    async def _admit(self, client: Client) -> bool:
        """Check the name before subscribing, when any answer must come from another node."""
        answers = await client.subscribe(self._inbox(secrets.token_hex(8)))
        await client.publish(self._subject, b"", answers.subject)
        with suppress(TimeoutError):
            if (
                await cancellable(answers.next_msg(ANSWER_S))
            ).data:  # the server's "no responders" reply has no data
                self._yield()
        await answers.unsubscribe()
        return not self.problem

    def _greet(self, is_connected: bool) -> None:
        if is_connected:
            self._greeting = asyncio.create_task(self._connection.send(self._subject, self._rank))

    async def _hear(self, message: Msg) -> None:
        if message.reply:
            await self._connection.send(message.reply, self._rank)
        elif message.data > self._rank:
            await self._connection.send(self._subject, self._rank)
        elif message.data < self._rank:
            self._yield()

    def _yield(self) -> None:
        name = printer_of(self._identity)
        self.problem = (
            f"another node is on the bus as {name}, so this one stays off it. Add this printer "
            f"under a name of its own, or with `hotbed printer add {name} --rejoin`, and restart it"
        )
        log.error("%s", self.problem)
        self._connection.leave()

    def _inbox(self, name: str) -> str:
        return f"_INBOX.{self._identity}.{name}.{self._identity}.0"
