"""The library as its callers use it: a client, a worker and a node, each on the real bus."""

import asyncio
import hashlib

from hotbed_proto import files
from hotbed_proto.files import HeldPins, Pin, Scan
from hotbed_proto.kit import jobs
from hotbed_proto.kit.transfer import Sender, fetch_blob, read_blob, read_file, report_scan
from hotbed_proto.roots import Delete, ListFolder, Place, Relocate


def sha256(content):
    return hashlib.sha256(content).hexdigest()


async def gather_chunks(chunks):
    return b"".join([chunk async for chunk in chunks])


class Gcodes:
    """One printer's `gcodes` root."""

    def __init__(self, bus, printer):
        self.bus = bus
        self.printer = printer

    def at(self, path):
        return Place(self.printer, "gcodes", path)

    async def put(self, path, content=b"G28\n", **options):
        async with Sender(self.bus) as upload:
            await upload.write(content)
            return await upload.commit(self.at(path), **options)

    async def get(self, path):
        entry = await self.bus.call(files.STAT, self.at(path))
        return await gather_chunks(read_file(self.bus, self.at(path), entry, 0, entry.size))

    async def paths(self, folder="", recursive=True):
        listing = await self.bus.call(files.LIST, ListFolder(self.at(folder), recursive))
        return {entry.path for entry in listing.entries} - {"library"}

    async def make_folder(self, path):
        return await self.bus.call(files.MAKE_FOLDER, self.at(path))

    async def delete(self, path, **options):
        return await self.bus.call(files.DELETE, Delete(self.at(path), **options))

    async def move(self, source, destination):
        return await self.bus.call(files.MOVE, Relocate(self.at(source), self.at(destination)))

    async def copy(self, source, destination):
        return await self.bus.call(files.COPY, Relocate(self.at(source), self.at(destination)))

    async def metadata(self, path, rescan=False, wait_s=60):
        request = files.GetMetadata(self.at(path), rescan, wait_s)
        return (await self.bus.call(files.METADATA, request, timeout_s=None)).entry.metadata


class Worker:
    """Scans with `self.scan(content)`, which gives a Scan, or a Scan and plain G-code."""

    def __init__(self, bus):
        self.bus = bus
        self.scan = lambda content: Scan({"first_line": content.split(b"\n")[0].decode()})
        self.scanned = []
        self.reported = 0
        self._task = None

    def start(self):
        self._task = asyncio.create_task(jobs.work(self.bus, files.SCANS, self._handle))

    async def stop(self):
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])

    async def _handle(self, job):
        claim = await self.bus.call(files.CLAIM_SCAN, job)
        if not claim.wanted:
            return
        content = await gather_chunks(read_blob(self.bus, job.sha256, 0, claim.size))
        self.scanned.append(content)
        result = self.scan(content)
        if isinstance(result, Scan):
            await report_scan(self.bus, job.sha256, result)
        else:
            async with Sender(self.bus) as gcode:
                await gcode.write(result[1])
                await report_scan(self.bus, job.sha256, result[0], gcode)
        self.reported += 1


class PinningNode:
    def __init__(self, bus, printer):
        self.bus = bus
        self.printer = printer
        self.held = set()

    async def start(self):
        async def held(_request, _call):
            return HeldPins(list(self.held))

        self.answering = await self.bus.serve(files.HELD_PINS.of(self.printer), held)
        return self

    async def fetch(self, path, pin="print-1"):
        self.held.add(pin)
        pinned = await self.bus.call(files.PIN, Pin(pin, path))
        return await gather_chunks(fetch_blob(self.bus, pinned.gcode))
