"""The MQTT connection to a Bambu. It is never reopened, so no command is ever sent twice."""

import asyncio
import itertools
import logging
import secrets
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import aiomqtt
import msgspec

from hotbed_motion.drivers.network._bambu.address import USER, Address
from hotbed_motion.drivers.network._bambu.background import in_background
from hotbed_motion.drivers.network._bambu.tls import (
    CONNECT_S,
    Check,
    CheckingContext,
    certificate_of,
    connected,
    serial_in,
)
from hotbed_motion.drivers.network._faults import NoAnswer, RemoteError, Unreachable, WrongKey

KEEPALIVE_S = 7  # a printer that falls silent is given up after twice this
MAX_REPORT_BYTES = 256 << 10
MAX_WAITING_REPORTS = 200
REFUSED = (4, 5, 134, 135)  # bad password and not authorised, in MQTT 3 and 5

_quiet = logging.getLogger(__name__)
_quiet.setLevel(logging.CRITICAL)  # what the library would log is raised too

Message = dict[str, Any]


class Link:
    def __init__(self, address: Address, key: str, check: Check) -> None:
        self.serial = address.serial
        self._address, self._key, self._check = address, key, check
        self._where = f"{address.host}:{address.mqtt}"
        self._client: aiomqtt.Client | None = None
        self._opening: asyncio.Task[aiomqtt.Client] | None = None
        self._sending: set[asyncio.Task[None]] = set()
        # Every client hears every reply, so our numbers start where no other's are likely to be.
        self._numbers = itertools.count(100_000 + secrets.randbelow(900_000))

    async def open(self) -> None:
        # The library connects on one of the loop's few threads. A printer that is switched off
        # would hold that for seconds, so this looks first.
        async with connected(self._address.host, self._address.mqtt, self._check) as (_, writer):
            self.serial = self.serial or serial_in(certificate_of(writer))
        client = self._client = aiomqtt.Client(
            self._address.host,
            self._address.mqtt,
            username=USER,
            password=self._key,
            identifier=f"hotbed-{secrets.token_hex(6)}",
            tls_context=CheckingContext(self._check),
            keepalive=KEEPALIVE_S,
            timeout=CONNECT_S,
            max_queued_incoming_messages=MAX_WAITING_REPORTS,
            max_inflight_messages=0,
            logger=_quiet,
        )
        self._opening = asyncio.create_task(client.__aenter__())
        try:
            await asyncio.shield(self._opening)  # its thread can't be cancelled
            await client.subscribe(f"device/{self.serial}/report" if self.serial else "#")
        except aiomqtt.MqttError as error:
            code = getattr(error, "rc", None)
            if getattr(code, "value", code) in REFUSED and self._opening.exception():
                raise WrongKey(
                    f"The printer at {self._where} refuses the access code. "
                    "It shows the code in its network settings, and changes it with its LAN mode"
                ) from None
            raise Unreachable(
                f"The printer at {self._where} did not accept the MQTT connection ({error}). "
                "Is it a Bambu Lab printer, and are too many programs connected to it?"
            ) from None

    async def close(self) -> None:
        for task in self._sending:
            task.cancel()
        client, self._client = self._client, None
        if client and self._opening:
            await asyncio.shield(in_background(_hang_up(client, self._opening)))

    async def listen(self, take: Callable[[Message], None]) -> None:
        """Returns when the connection has broken."""
        assert self._client
        with suppress(aiomqtt.MqttError):
            async for each in self._client.messages:
                match each.topic.value.split("/"):
                    case ["device", serial, "report"] if self.serial in ("", serial):
                        if message := _decoded(each.payload):
                            self.serial = serial
                            take(message)

    def send(self, kind: str, command: str, *, is_urgent: bool = False, **fields: Any) -> str:
        """Returns the command's number. It waits for no acknowledgement, as some send none."""
        if not (client := self._client):
            raise self.broken()
        number = str(next(self._numbers))
        payload = msgspec.json.encode({kind: {"sequence_id": number, "command": command, **fields}})

        async def publish() -> None:
            with suppress(aiomqtt.MqttError):
                await client.publish(f"device/{self.serial}/request", payload, qos=int(is_urgent))

        task = asyncio.create_task(publish())
        self._sending.add(task)
        task.add_done_callback(self._sending.discard)
        return number

    def broken(self) -> NoAnswer:
        return NoAnswer(
            f"The connection to the printer at {self._where} broke; is it switched off?"
        )


async def _hang_up(client: aiomqtt.Client, opening: asyncio.Task[aiomqtt.Client]) -> None:
    """A printer has room for few clients, so one that connects late must still leave."""
    with suppress(aiomqtt.MqttError, RemoteError, OSError):
        await opening
        await client.__aexit__(None, None, None)


def _decoded(payload: bytes) -> Message | None:
    if len(payload) > MAX_REPORT_BYTES:
        return None
    try:
        # A file's name may be cut in the middle of a character.
        return msgspec.json.decode(payload.rstrip(b"\0").decode(errors="replace"), type=Message)
    except (msgspec.DecodeError, RecursionError):
        return None
