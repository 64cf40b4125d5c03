"""A real node on a real bus, with a fake driver and stand-ins for the files and farm services."""

import asyncio
import hashlib
import json
from contextlib import AsyncExitStack

import pytest
from fake_driver import FakeDriver

from hotbed_proto.contract import Empty
from hotbed_proto.errors import NotFound
from hotbed_proto.farm import RECORD_PRINT
from hotbed_proto.files import PIN, READ_BLOB, Blob, FileRef, Pinned
from hotbed_proto.kit.printer_client import Printers


@pytest.fixture
def start_node(start_service):
    async def start(config_file=None, **tables):
        driver = FakeDriver()

        async def entry(context):
            await driver.serve(context, config_file)

        driver.service = await start_service(entry, "motion-one", **tables)
        return driver

    return start


@pytest.fixture
async def driver(start_node):
    return await start_node()


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "printers" / "one"


@pytest.fixture
async def bus(connect):
    return await connect("gateway")


@pytest.fixture
async def printer(bus):
    async with Printers(bus) as printers:
        yield printers["one"]


class Library:
    def __init__(self):
        self.files = {}
        self.blobs = {}
        self.reads = 0
        self.open = asyncio.Event()  # clear it to hold up downloads
        self.open.set()

    def add(self, path, content):
        self.files[path] = sha256 = hashlib.sha256(content).hexdigest()
        self.blobs[sha256] = content
        return sha256

    async def pin(self, request, _call):
        if request.path not in self.files:
            raise NotFound(f"{request.path} does not exist")
        sha256 = self.files[request.path]
        size = len(self.blobs[sha256])
        return Pinned(FileRef(request.path, sha256, size, 1000.0), Blob(sha256, size))

    async def read(self, request, _call):
        self.reads += 1
        await self.open.wait()
        return self.blobs[request.sha256][request.offset : request.offset + request.length]


@pytest.fixture
async def library(connect):
    library, bus = Library(), await connect("files")
    await bus.serve(PIN, library.pin)
    await bus.serve(READ_BLOB, library.read)
    return library


@pytest.fixture
def start_farm(connect):
    """Returns the list that the acknowledged facts gather in."""

    async def start():
        facts = []

        async def record(fact, _call):
            facts.append(fact)
            return Empty()

        await (await connect("farm")).serve(RECORD_PRINT, record)
        return facts

    return start


class SocketClient:
    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer

    def send(self, method, params=None, **more):
        request = {"method": method, **({} if params is None else {"params": params}), **more}
        self.writer.write(json.dumps(request).encode() + b"\x03")

    async def receive(self):
        return json.loads((await self.reader.readuntil(b"\x03"))[:-1])

    async def ask(self, method, params=None):
        self.send(method, params, id=123)
        reply = await self.receive()
        assert reply.pop("id") == 123
        return reply


@pytest.fixture
async def open_socket(folder, monkeypatch):
    async with AsyncExitStack() as stack:

        async def open_socket(folder=folder):
            monkeypatch.chdir(folder)  # the whole path may be too long for an address
            reader, writer = await asyncio.open_unix_connection("klippy.sock", limit=2**24)
            stack.callback(writer.close)
            return SocketClient(reader, writer)

        yield open_socket
