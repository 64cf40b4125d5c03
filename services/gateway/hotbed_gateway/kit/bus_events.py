"""Bus events for a background task, which may await between them and still keeps their order."""

import asyncio
import logging
from collections.abc import Awaitable, Callable

from hotbed_gateway.kit.call import Gateway
from hotbed_proto.contract import Message, Topic
from hotbed_proto.errors import HotbedError

log = logging.getLogger(__name__)


async def relay(
    gateway: Gateway, topic: Topic[Message], tell: Callable[[Message], Awaitable[None] | None]
) -> None:
    """Pass each event to `tell`, one at a time, until cancelled."""
    events: asyncio.Queue[Message] = asyncio.Queue()
    subscription = await gateway.bus.subscribe(topic, events.put_nowait)
    try:
        while True:
            try:
                if telling := tell(await events.get()):
                    await telling
            except HotbedError as error:
                log.warning("clients were not told of %s: %s", topic.name, error)
    finally:
        await subscription.close()
