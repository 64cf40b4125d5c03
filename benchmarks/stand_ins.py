"""Many light printers: each repeats all that a real node sends, a little later.

python benchmarks/stand_ins.py DATA_FOLDER REAL_PRINTER COUNT

Each has its own connection and its own key, with TLS if the bus has it. They speak NATS's protocol
by hand, because 2,000 of the library's clients would take the cores from the server.
"""

import asyncio
import ssl
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

import msgspec
import uvloop
from msgspec.structs import replace

from hotbed import local_bus
from hotbed_auth.bus_keys import BusKeys, base64url
from hotbed_motion.node.usage import REPORT_S
from hotbed_proto import farm, printer, usage
from hotbed_proto._summary import FIGURES_S, SUMMARY
from hotbed_proto.contract import Empty, Endpoint, node_identity
from hotbed_proto.errors import HotbedError, Unsupported
from hotbed_proto.kit import wire
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.connection import PING_S
from hotbed_proto.selection import selected

GROUPS = 499  # the printers of a group send at the same moment; a prime, so that few groups do
JOINING = 50  # at a time
# What the real node is asked on their behalf, and for how long its answer serves.
RELAYED_S = {"machine.proc_stats": 1.0, "print.bed": 1.0, "usage": 1.0, "print.preflight": 3600.0}

Snapshots = dict[str, printer.Snapshot]  # by topic
Events = list[tuple[str, Any]]


def name_of(number: int) -> str:
    return f"p{number:04}"


class Model:
    """The real node."""

    def __init__(self, bus: Bus, name: str) -> None:
        self.snapshots: Snapshots = {}
        self.groups: list[Group] = []
        self._bus, self._name = bus, name
        self._heard: Events = []
        self._answers: dict[tuple[str, bytes], tuple[float, asyncio.Task[bytes]]] = {}

    async def follow(self) -> None:
        for topic in (printer.STATUS, SUMMARY, printer.CONSOLE):
            await self._bus.subscribe(
                topic.of(self._name), lambda event, name=topic.name: self._hear(name, event)
            )
        for topic in (printer.STATUS, SUMMARY):
            request = printer.Subscribe(summary=topic is SUMMARY)
            endpoint = printer.OBJECTS_SUBSCRIBE.of(self._name)
            self.snapshots[topic.name] = await self._bus.call(endpoint, request)
        listed = await self._bus.call(printer.LIST_ENDPOINTS.of(self._name), Empty())
        self.endpoints = [name.replace("/", ".") for name in listed.endpoints]

    async def ask(self, endpoint: str, request: bytes) -> bytes:
        if endpoint not in RELAYED_S:
            raise Unsupported(f"a stand-in does not answer {endpoint}")
        if self._answers.get((endpoint, request), (0,))[0] < time.monotonic():
            raw = Endpoint(f"printer.{self._name}.{endpoint}", bytes, bytes, printer=self._name)
            asking = asyncio.create_task(self._bus.call(raw, request, timeout_s=300))
            self._answers[endpoint, request] = time.monotonic() + RELAYED_S[endpoint], asking
        return await asyncio.shield(self._answers[endpoint, request][1])

    def _hear(self, topic: str, event: Any) -> None:
        if (old := self.snapshots.get(topic)) and event.sequence > old.sequence:
            changed = {name: old.status.get(name, {}) | new for name, new in event.status.items()}
            now = replace(old, status=old.status | changed, sequence=event.sequence)
            self.snapshots = self.snapshots | {topic: now}
        if not self._heard:  # what the node wrote at once, its stand-ins write at once
            asyncio.get_running_loop().call_soon(self._hand_on)
        self._heard.append((topic, event))

    def _hand_on(self) -> None:
        events, self._heard = self._heard, []
        for group in self.groups:
            asyncio.get_running_loop().call_later(group.lag_s, group.repeat, events, self.snapshots)


class Group:
    def __init__(self, model: Model, lag_s: float) -> None:
        self.lag_s, self.snapshots = lag_s, model.snapshots
        self.members: list[StandIn] = []

    def repeat(self, events: Events, snapshots: Snapshots) -> None:
        self.snapshots, now = snapshots, time.monotonic()
        payloads = [
            (topic, wire.encode(replace(event, eventtime=now) if topic in snapshots else event))
            for topic, event in events
        ]
        for each in self.members:
            subject = f"events.printer.{each.name}."
            each.write(b"".join(_published(subject + topic, data) for topic, data in payloads))


class StandIn(asyncio.Protocol):
    def __init__(self, name: str, model: Model, group: Group) -> None:
        self.name, self._model, self._group = name, model, group
        self._identity = node_identity(name)
        self._unread = b""
        self._greeting: asyncio.Future[bytes] = asyncio.Future()
        self._answered = asyncio.Event()
        self._tasks: set[asyncio.Task[None]] = set()

    async def join(self, port: int, keys: BusKeys, tls: ssl.SSLContext | None) -> None:
        loop = asyncio.get_running_loop()
        transport, _ = await loop.create_connection(lambda: self, "127.0.0.1", port)
        nonce = msgspec.json.decode(await self._greeting)["nonce"]
        if tls:
            transport = cast(asyncio.Transport, await loop.start_tls(transport, self, tls))
        self.write = transport.write
        jwt, key = keys.user(self._identity)
        hello = {"jwt": jwt, "sig": base64url(key.sign(nonce.encode())).decode(), "protocol": 1}
        self.write(b"CONNECT %b\r\n" % wire.encode(hello | {"verbose": False, "headers": True}))
        subjects = [f"printer.{self.name}.{each}" for each in (">", *self._model.endpoints)]
        for number, subject in enumerate([f"_INBOX.{self._identity}.>", *subjects]):
            self.write(f"SUB {subject} {number}\r\n".encode())
        self._group.members.append(self)
        self._ping()
        status = self._group.snapshots["status"].status
        if file := selected(status).file:
            await self.report(farm.RECORD_PRINT, farm.PrintFact(self.name, file, time.time()))

    async def report(self, endpoint: Endpoint[Any, Any], request: object) -> None:
        self._answered.clear()
        subjects = f"{endpoint.subject}.{self._identity} _INBOX.{self._identity}.0.farm.0"
        self.write(_published(subjects, wire.encode(request)))
        await self._answered.wait()

    def _ping(self) -> None:
        self.write(b"PING\r\n")
        asyncio.get_running_loop().call_later(PING_S, self._ping)

    def connection_lost(self, exc: Exception | None) -> None:
        raise SystemExit(f"the bus dropped {self.name}")

    def data_received(self, data: bytes) -> None:
        self._unread += data
        while b"\r\n" in self._unread:
            line, _, rest = self._unread.partition(b"\r\n")
            kind, *words = line.decode().split()
            if kind in ("MSG", "HMSG"):
                if len(rest) < (size := int(words[-1])) + 2:
                    return
                payload, rest = (
                    rest[int(words[-2]) if kind == "HMSG" else 0 : size],
                    rest[size + 2 :],
                )
                self._receive(words, payload)
            elif kind == "PING":
                self.write(b"PONG\r\n")
            elif kind == "INFO" and not self._greeting.done():
                self._greeting.set_result(line[5:])
            elif kind == "-ERR":
                raise SystemExit(f"{self.name}: {line.decode()}")
            self._unread = rest

    def _receive(self, words: list[str], payload: bytes) -> None:
        if words[1] == "0":
            self._answered.set()
        elif words[1] == "1":
            task = asyncio.create_task(self._answer(words[0].split(".", 2)[2], words[2], payload))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)

    async def _answer(self, endpoint: str, inbox: str, request: bytes) -> None:
        try:
            if endpoint == "objects.subscribe":
                topic = "summary" if wire.decode(request, printer.Subscribe).summary else "status"
                reply = wire.encode(
                    replace(self._group.snapshots[topic], eventtime=time.monotonic())
                )
            else:
                reply = await self._model.ask(endpoint, request)
            self.write(_published(inbox, reply))
        except HotbedError as error:
            body, headers = wire.encode_error(error)
            head = f"NATS/1.0\r\n{wire.ERROR_HEADER}: {headers[wire.ERROR_HEADER]}\r\n\r\n".encode()
            sizes = f"HPUB {inbox} {len(head)} {len(head + body)}\r\n"
            self.write(sizes.encode() + head + body + b"\r\n")


def _published(subjects: str, payload: bytes) -> bytes:
    return b"PUB %b %d\r\n%b\r\n" % (subjects.encode(), len(payload), payload)


def _way_in(data: Path) -> tuple[int, ssl.SSLContext | None]:
    config = (data / "bus/nats/nats.conf").read_text()
    port = int(config.splitlines()[0].strip('"').rpartition(":")[2])
    if "\ntls " not in config:
        return port, None
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    tls.check_hostname = False
    tls.load_verify_locations(data / "bus/nats/server.pem")
    return port, tls


async def main(data: Path, real: str, count: int) -> None:
    async with local_bus.connect(data) as bus:
        await (model := Model(bus, real)).follow()
        groups = min(count, GROUPS)
        model.groups = [Group(model, (FIGURES_S + 0.01) * n / groups) for n in range(groups)]
        known = {each.name for each in (await bus.call(farm.PRINTERS, Empty())).printers}
        crowd = [StandIn(name_of(n), model, model.groups[n % groups]) for n in range(count)]
        (port, tls), keys = _way_in(data), BusKeys(data)
        for each in crowd:
            if each.name not in known:
                await bus.call(farm.ADD_PRINTER, farm.OfPrinter(each.name))
        for first in range(0, count, JOINING):
            await asyncio.gather(*(each.join(port, keys, tls) for each in crowd[first:][:JOINING]))
        while True:
            for each in crowd:
                await asyncio.sleep(REPORT_S / count)
                with suppress(HotbedError):
                    run = wire.decode(await model.ask("usage", b"{}"), usage.Run)
                    await each.report(usage.RECORD_USAGE, run)


if __name__ == "__main__":
    uvloop.run(main(Path(sys.argv[1]), sys.argv[2], int(sys.argv[3])))
