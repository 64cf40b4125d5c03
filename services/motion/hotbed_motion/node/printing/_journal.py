"""State that must outlast the node's process: outbox.json, and a spare in case that is damaged.

It holds the facts about prints that the farm has yet to acknowledge, and the ending that the open
print would have if the process died now. A print is open from before the printer is told to start
it, so no crash can leave one that ran without a record.
"""

import asyncio
import logging
import os
import shutil
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec import Struct

from hotbed_motion.disk import UNFINISHED_PREFIX, replacing
from hotbed_proto.errors import HotbedError, Unavailable, Unsupported
from hotbed_proto.farm import RECORD_PRINT, PrintFact
from hotbed_proto.kit.bus import Bus

VERSION = 1
REMEMBERED_IDS = 256
RETRY_S = 1.0
FAREWELL_S = 1.0
LEAST_FREE_BYTES = 1 << 20

log = logging.getLogger(__name__)


class _Versioned(Struct):
    version: int


class _Stored(_Versioned):
    waiting: list[PrintFact] = []
    if_interrupted: PrintFact | None = None
    started_ids: list[str] = []
    is_in_use: bool = False


class Journal:
    def __init__(self, path: Path, bus: Bus) -> None:
        self.damage = ""  # what was found wrong at the start
        self.problem = ""  # why the last write failed
        self._path = path
        self._spare = path.with_suffix(".spare")
        self._bus = bus
        self._news = asyncio.Event()
        # A card can take seconds to flush. One thread keeps that off the loop, and in order.
        self._writer = ThreadPoolExecutor(1, "outbox")
        self._writing: Future[None] | None = None
        self._probing: Future[None] | None = None
        self._latest = self._latest_spare = b""
        self._written: dict[Path, bytes] = {}
        self._stored = self._load()
        if self.damage:
            log.error("%s", self.damage)
            self._save()

    @property
    def waiting(self) -> int:
        return len(self._stored.waiting)

    @property
    def last_id(self) -> str:
        return self._stored.started_ids[-1] if self._stored.started_ids else ""

    @property
    def open_print(self) -> PrintFact | None:
        return self._stored.if_interrupted

    @property
    def is_in_use(self) -> bool:
        return self._stored.is_in_use

    def has_started(self, print_id: str) -> bool:
        return print_id in self._stored.started_ids

    def note_use(self, is_in_use: bool) -> None:
        if is_in_use != self._stored.is_in_use:
            self._stored.is_in_use = is_in_use
            self._save()

    def intend(self, if_interrupted: PrintFact | None) -> None:
        """Records a print just before the printer is told to start it. Passing None undoes that."""
        self._stored.if_interrupted = if_interrupted
        self._save()

    def started(self, fact: PrintFact, if_interrupted: PrintFact) -> None:
        self._stored.started_ids = [*self._stored.started_ids, fact.id][-REMEMBERED_IDS:]
        self._stored.if_interrupted = if_interrupted
        self._post(fact)

    def progressed(self, if_interrupted: PrintFact) -> None:
        self._stored.if_interrupted = if_interrupted
        self._save(with_spare=False)

    def ended(self, fact: PrintFact) -> None:
        self._stored.if_interrupted = None
        self._post(fact)

    def interrupt(self) -> None:
        """Ends the open print as interrupted, even if it is not known to have begun."""
        if cut_off := self._stored.if_interrupted:
            log.warning("the print of %r was interrupted", cut_off.file.path)
            if not self.has_started(cut_off.id):
                self.started(msgspec.structs.replace(cut_off, end=None), cut_off)
            self.ended(cut_off)

    async def written(self) -> None:
        if self._writing:
            await asyncio.shield(asyncio.wrap_future(self._writing))

    def probe_disk(self) -> None:
        """Updates `problem`. It writes nothing to a disk that looks healthy."""
        if self._probing is None or self._probing.done():
            self._latest = self._latest or msgspec.json.encode(self._stored)
            self._probing = self._writer.submit(self._probe)

    async def deliver_forever(self) -> None:
        while True:
            self._news.clear()
            await self._deliver()
            with suppress(TimeoutError):
                async with asyncio.timeout(RETRY_S if self.waiting else None):
                    await self._news.wait()

    async def close(self) -> None:
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(FAREWELL_S):
                    await self._deliver()
        finally:
            self._writer.shutdown()

    async def _deliver(self) -> None:
        for fact in list(self._stored.waiting):
            try:
                await self._bus.call(RECORD_PRINT, fact)
            except Unavailable:
                return
            except HotbedError as error:  # it stays, but must not hold up the others
                log.warning("the farm did not record print %s: %s", fact.id, error)
            else:
                self._stored.waiting.remove(fact)
                self._save()

    def _post(self, fact: PrintFact) -> None:
        self._stored.waiting.append(fact)
        self._save()
        self._news.set()

    def _save(self, with_spare: bool = True) -> None:
        self._latest = msgspec.json.encode(self._stored)
        if with_spare:
            self._latest_spare = self._latest
        self._writing = self._writer.submit(self._write)

    def _write(self) -> None:
        """Writes only the latest state, so that a slow disk never falls far behind."""
        for path, content in ((self._path, self._latest), (self._spare, self._latest_spare)):
            try:
                if content and content != self._written.get(path):
                    with replacing(path) as file:
                        file.write(content)
                    self._written[path] = content
            except OSError as error:  # the print goes on, and its facts are still sent from memory
                self.problem = f"{path} cannot be written: {error.strerror}"
                log.error("%s", self.problem)
                return
        self.problem = ""

    def _probe(self) -> None:
        folder = self._path.parent
        is_writable = os.access(folder, os.W_OK)
        if self.problem or not is_writable or shutil.disk_usage(folder).free < LEAST_FREE_BYTES:
            self._written.clear()
            self._write()

    def _load(self) -> _Stored:
        for leftover in self._path.parent.glob(f"{UNFINISHED_PREFIX}*"):
            with suppress(OSError):
                leftover.unlink()
        if stored := self._read(self._path):
            return stored
        if stored := self._read(self._spare):
            self.damage = f"{self.damage or f'{self._path} is missing. '}Its spare was used."
        elif self.damage:
            self.damage += "The ends of the last prints may be lost."
        return stored or _Stored(VERSION)

    def _read(self, path: Path) -> _Stored | None:
        try:
            content = path.read_bytes()
            if msgspec.json.decode(content, type=_Versioned).version > VERSION:
                raise Unsupported(f"{path} is from a newer version of hotbed: upgrade this node")
            return msgspec.json.decode(content, type=_Stored)
        except FileNotFoundError:
            pass
        except (OSError, msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            self.damage += f"{path} is damaged ({error}){_put_aside(path)}. "
        return None


def _put_aside(path: Path) -> str:
    kept = path.with_suffix(".damaged")
    try:
        if kept.exists():
            kept = path.with_suffix(f".damaged-{time.time_ns()}")
        path.replace(kept)
    except OSError:
        return ""
    return f", and was kept as {kept.name}"
