"""Job queues on JetStream. Either end creates the stream, so both survive the loss of its store."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

from nats.aio.msg import Msg
from nats.js import JetStreamContext
from nats.js.api import ConsumerConfig, RetentionPolicy, StreamConfig
from nats.js.errors import APIError

from hotbed_proto.contract import JobQueue, Message, check_name
from hotbed_proto.errors import Unavailable
from hotbed_proto.kit import wire
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.connection import NETWORK_ERRORS, RETRY_S, cancellable

POLL_S = 5.0
RETRY_JOB_S = 1.0
MAX_AGE_S = 24 * 3600
_REPLICAS = 3  # the fewest that outlive the loss of a server
_EXISTS_WITH_OTHER_SETTINGS = 10058

log = logging.getLogger(__name__)


async def enqueue(bus: Bus, queue: JobQueue[Message], job: Message, key: str) -> None:
    """Add a job, or raise Unavailable. It replaces one that waits under the same key."""
    subject = f"jobs.{queue.name}.{check_name(key, 'job', max_length=128)}"
    try:
        stream = await _open_stream(bus, queue)
        await cancellable(stream.publish(subject, wire.encode(job)))
    except NETWORK_ERRORS as error:
        raise Unavailable(f"the {queue.name} queue cannot be reached: {error}") from None


async def work(
    bus: Bus, queue: JobQueue[Message], handler: Callable[[Message], Awaitable[None]]
) -> None:
    """Take jobs one at a time until cancelled. One whose handler raises is tried again."""
    while True:
        await bus.wait_connected()
        lost = asyncio.create_task(bus.connection.down.wait())
        try:
            stream = await _open_stream(bus, queue)
            config = ConsumerConfig(ack_wait=queue.silence_s, max_deliver=queue.attempts)
            jobs = await cancellable(
                stream.pull_subscribe(
                    f"jobs.{queue.name}.*", "workers", _stream_name(queue), config
                )
            )
            try:
                while not lost.done():
                    for message in await _fetch(jobs, lost):
                        await _run(message, queue, handler)
            finally:
                await _quietly(jobs.unsubscribe())
        except NETWORK_ERRORS as error:
            log.warning("the %s queue cannot be reached: %s", queue.name, error)
            await asyncio.sleep(RETRY_S)
        finally:
            lost.cancel()


async def _fetch(jobs: JetStreamContext.PullSubscription, lost: asyncio.Task[Any]) -> list[Msg]:
    fetching = asyncio.create_task(cancellable(jobs.fetch(1, POLL_S)))
    try:
        await asyncio.wait([fetching, lost], return_when=asyncio.FIRST_COMPLETED)
        return fetching.result() if fetching.done() else []
    except TimeoutError:
        return []
    finally:
        fetching.cancel()


async def _run(
    message: Msg, queue: JobQueue[Message], handler: Callable[[Message], Awaitable[None]]
) -> None:
    async def keep_claim() -> None:
        while True:
            await asyncio.sleep(queue.silence_s / 3)
            await _quietly(message.in_progress())

    claim = asyncio.create_task(keep_claim())
    try:
        await handler(wire.decode(message.data, queue.job))
    except Exception:
        log.exception("%s failed", message.subject)
        await message.nak(RETRY_JOB_S)
    else:
        await message.ack()
    finally:
        claim.cancel()


async def _quietly(sending: Awaitable[None]) -> None:
    with suppress(*NETWORK_ERRORS):
        await sending


async def _open_stream(bus: Bus, queue: JobQueue[Any]) -> JetStreamContext:
    client = bus.connection.client
    if client is None:
        raise ConnectionError("the bus is down")
    stream = client.jetstream()
    config = StreamConfig(
        name=_stream_name(queue),
        subjects=[f"jobs.{queue.name}.*"],
        retention=RetentionPolicy.WORK_QUEUE,
        max_msgs_per_subject=1,
        max_age=MAX_AGE_S,
    )
    if client._server_info.get("cluster"):
        with suppress(APIError):
            await _replicate(stream, config.evolve(num_replicas=_REPLICAS))
            return stream
    try:
        await cancellable(stream.add_stream(config))  # too few servers are there for replicas
    except APIError as error:
        if error.err_code != _EXISTS_WITH_OTHER_SETTINGS:
            raise
    return stream


async def _replicate(stream: JetStreamContext, config: StreamConfig) -> None:
    """A queue with one replica gets the others only while it is empty, so that nothing is copied.

    When nats-server 2.9 adds replicas, its leader may be elected before it knows that it has
    followers. It then never answers their requests for the messages that it had before.
    """
    try:
        await cancellable(stream.add_stream(config))
    except APIError as error:
        if error.err_code != _EXISTS_WITH_OTHER_SETTINGS:
            raise
        assert config.name
        if not (await cancellable(stream.stream_info(config.name))).state.messages:
            await cancellable(stream.update_stream(config))


def _stream_name(queue: JobQueue[Any]) -> str:
    return f"jobs-{queue.name}"
