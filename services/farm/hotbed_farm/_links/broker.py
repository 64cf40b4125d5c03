"""One connection to the MQTT broker, which is made again whenever it is lost."""

import asyncio
import logging
import secrets
import ssl
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from pathlib import Path

import aiomqtt
import msgspec

from hotbed_farm._links.settings import MqttSettings
from hotbed_proto._links import MAX_PAYLOAD_BYTES
from hotbed_proto.errors import HotbedError, Invalid, OutcomeUnknown, Unavailable
from hotbed_proto.kit.text import decode_file

RETRY_S = 2.0
TIMEOUT_S = 5.0
FAREWELL_S = 1.0
KEEP_ALIVE_S = 30
MAX_UNREAD = 1000
ONLINE, OFFLINE = b'{"server":"online"}', b'{"server":"offline"}'
PROTOCOLS = {
    "v3.1": aiomqtt.ProtocolVersion.V31,
    "v3.1.1": aiomqtt.ProtocolVersion.V311,
    "v5": aiomqtt.ProtocolVersion.V5,
}

Listener = Callable[[bytes, bool], None]  # gets a payload, and whether it is a retained one

log = logging.getLogger(__name__)


class Broker:
    """What the connections share."""

    def __init__(self, settings: MqttSettings, data_dir: Path) -> None:
        self.settings = settings
        self.problem = ""  # why the last attempt to connect failed
        # With the same client id, a new connection replaces a dead one. Otherwise the broker would
        # publish that one's last will later, while the printer is online.
        self.farm_id = secrets.token_hex(4)  # until the database has been read
        # Connecting blocks one of the few threads that the whole service has.
        self.connecting = asyncio.Semaphore(2)
        self._password, self._tls = settings.password, None
        try:
            if settings.password_file and not settings.password:
                file = data_dir / Path(settings.password_file).expanduser()
                self._password = decode_file(file.read_bytes()).strip()
            if settings.enable_tls:
                own = settings.tls_ca_file and data_dir / Path(settings.tls_ca_file).expanduser()
                self._tls = ssl.create_default_context(cafile=own or None)
        except OSError as error:
            cause = error.strerror
            raise Invalid(f"`password_file` or `tls_ca_file` cannot be read: {cause}") from None

    def client(self, name: str, presence_topic: str) -> aiomqtt.Client:
        options = self.settings
        stem = options.client_id or f"hotbed-{self.farm_id[:8]}"
        will = aiomqtt.Will(presence_topic, OFFLINE, options.default_qos, retain=True)
        client = aiomqtt.Client(
            options.address,
            options.port,
            username=options.username or None,
            password=self._password or None,
            identifier=f"{stem}-{name}" if name else stem,
            protocol=PROTOCOLS[options.mqtt_protocol],
            will=will if presence_topic else None,
            timeout=TIMEOUT_S,
            keepalive=KEEP_ALIVE_S,
            max_queued_incoming_messages=MAX_UNREAD,
            tls_context=self._tls,
        )
        client.pending_calls_threshold = MAX_UNREAD  # above this, it warns
        return client


class Connection:
    """A connection has one last will, so each printer needs its own."""

    def __init__(self, broker: Broker, name: str = "", presence_topic: str = "") -> None:
        self.watchers: list[Callable[[bool], None]] = []  # told whether it is connected
        self._broker = broker
        self._name = name
        self._presence_topic = presence_topic
        self._client: aiomqtt.Client | None = None
        self._listeners: dict[str, dict[Listener, int]] = {}  # by topic, each with its QoS

    @property
    def connected(self) -> bool:
        return self._client is not None

    async def run(self) -> None:
        task = asyncio.current_task()
        while True:
            try:
                await self._converse()
            except (aiomqtt.MqttError, HotbedError, ValueError) as error:
                if task and task.cancelling():  # a broker that hangs has made the farewell fail
                    raise asyncio.CancelledError from None
                self._broker.problem = f"the broker is not connected: {error}"
                log.warning("%s", self._broker.problem)
            await asyncio.sleep(RETRY_S)

    def listen(self, topic: str, qos: int | None, listener: Listener) -> None:
        """It takes effect with the next connection, or with `subscribe`."""
        check_topic(topic)
        self._listeners.setdefault(topic, {})[listener] = self._qos(qos)

    async def subscribe(self, topic: str) -> None:
        """The broker then sends the topic's retained message, to all of its listeners."""
        try:
            codes = await self._require().subscribe(topic, max(self._listeners[topic].values()))
        except aiomqtt.MqttError as error:
            raise Unavailable(f"the MQTT broker did not confirm a subscription: {error}") from None
        if any(getattr(code, "value", code) >= 0x80 for code in codes):
            raise Invalid(f"the MQTT broker refuses a subscription to {topic[:80]!r}")

    async def forget(self, topic: str, listener: Listener) -> None:
        del self._listeners[topic][listener]
        if not self._listeners[topic]:
            del self._listeners[topic]
            with suppress(aiomqtt.MqttError, Unavailable):
                await self._require().unsubscribe(topic)

    async def publish(
        self, topic: str, payload: object, qos: int | None = None, retain: bool = False
    ) -> None:
        """Text and bytes are sent as they are, None as nothing, and anything else as JSON."""
        check_topic(topic)
        if not isinstance(payload, str | bytes | None):
            payload = msgspec.json.encode(payload)
        try:
            await self._require().publish(topic, payload, self._qos(qos), retain)
        except aiomqtt.MqttError as error:
            raise OutcomeUnknown(f"the MQTT broker did not confirm a message: {error}") from None

    def _qos(self, qos: int | None) -> int:
        return self._broker.settings.default_qos if qos is None else qos

    def _require(self) -> aiomqtt.Client:
        if self._client is None:
            raise Unavailable("the MQTT broker is not connected")
        return self._client

    async def _converse(self) -> None:
        async with AsyncExitStack() as stack:
            async with self._broker.connecting:
                client = self._broker.client(self._name, self._presence_topic)
                self._client = await stack.enter_async_context(client)
            stack.push_async_callback(self._leave)
            for topic in list(self._listeners):
                await self._subscribe_again(topic)
            if self._presence_topic:
                await self.publish(self._presence_topic, ONLINE, retain=True)
            self._broker.problem = ""
            self._tell()
            async for message in client.messages:
                self._hand_out(message)

    async def _subscribe_again(self, topic: str) -> None:
        try:
            if topic in self._listeners:
                await self.subscribe(topic)
        except Invalid as error:  # the other topics still work
            log.warning("%s", error)

    async def _leave(self) -> None:
        # The broker drops the last will of a client that leaves in good order.
        with suppress(HotbedError, TimeoutError):
            if self._presence_topic:
                async with asyncio.timeout(FAREWELL_S):
                    await self.publish(self._presence_topic, OFFLINE, retain=True)
        self._client = None
        self._tell()

    def _tell(self) -> None:
        for watcher in self.watchers:
            watcher(self.connected)

    def _hand_out(self, message: aiomqtt.Message) -> None:
        topic = message.topic.value
        if len(message.payload) > MAX_PAYLOAD_BYTES:
            log.warning(
                "a message on %s is over %d bytes, and is ignored", topic, MAX_PAYLOAD_BYTES
            )
            return
        for listener in list(self._listeners.get(topic, ())):
            listener(message.payload, message.retain)


def check_topic(topic: str) -> None:
    """A broker hangs up on a client that publishes to such a topic."""
    if not topic or not topic.isprintable() or "+" in topic or "#" in topic:
        raise Invalid(f"{topic[:80]!r} is not an MQTT topic: it may have no + or # in it")
