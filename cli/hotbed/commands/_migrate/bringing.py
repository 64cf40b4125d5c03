"""Stores a plan's files, history, clients' settings, cameras, users and spool."""

import asyncio
import hashlib
import os
import posixpath
import shutil
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import msgspec
from rich.progress import track

from hotbed.commands import importing
from hotbed.commands._migrate.drafts import drafting
from hotbed.commands._migrate.marks import ABSENT, Ledger, Name, Verdict
from hotbed.commands._migrate.plan import Plan, Table
from hotbed_proto import _imports, _spools, farm
from hotbed_proto.errors import Conflict, Invalid, NotFound, TooLarge
from hotbed_proto.farm import OfPrinter, Webcam
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.moonraker_history import import_jobs
from hotbed_proto.roots import GCODES, Place

SCAN_WAIT_S = 120.0
MAX_MERGE_DEPTH = 8  # deeper parts of a client's setting are compared as a whole

_KEPT = "hotbed has another, which stays"


class Bringer:
    """`counts` has how many of each kind were new."""

    def __init__(self, bus: Bus, plan: Plan, ledger: Ledger, data_dir: Path) -> None:
        self.counts: Counter[str] = Counter()
        self._bus = bus
        self._plan = plan
        self._printer = plan.printer
        self._ledger = ledger
        self._video_folder = data_dir / "farm" / "timelapse" / plan.printer / "videos"

    async def bring(self) -> None:
        steps = (self._files, self._history, self._namespaces, self._cameras, self._users)
        for step in (*steps, self._videos):
            await step()
            await self._ledger.save(self._bus, self._printer)

    @contextmanager
    def _or_leave(self, what: str) -> Iterator[None]:
        """A refusal concerns one thing. A full disk or a lost service ends the run."""
        try:
            yield
        except OSError as error:
            self._plan.leave(what, error.strerror)
        except (Conflict, Invalid, NotFound, TooLarge) as error:
            self._plan.leave(what, error.message)
        except (msgspec.ValidationError, OverflowError, UnicodeError) as error:
            self._plan.leave(what, error)

    def _is_wanted(self, name: Name, theirs: Any, ours: Any) -> bool:
        verdict = self._ledger.judge(name, theirs, ours)
        if verdict is Verdict.KEEP_OURS:
            raise Conflict(_KEPT)
        return verdict is Verdict.BRING

    def _brought(self, kind: str, name: Name, theirs: Any) -> None:
        self._ledger.note(name, theirs)
        self.counts[kind] += 1

    async def _files(self) -> None:
        for path, source in _shown(self._plan.files, "copying files"):
            with self._or_leave(f"the file {path}"):
                await self._file(Place(self._printer, GCODES, path), source)

    async def _file(self, place: Place, source: Path) -> None:
        name = (place.root, place.path)
        if (file := importing._open(source)) is None:
            if not self._ledger.knows(name):
                await self._make_folders(place, place.path)
                self._ledger.note(name, "folder")
            return
        with file:
            sha256 = hashlib.file_digest(file, "sha256").hexdigest()
        there = await importing._find(self._bus, place)
        if self._is_wanted(name, sha256, there.version if there else ABSENT):
            await self._make_folders(place, posixpath.dirname(place.path))
            await importing._import(self._bus, source, place, overwrite=there is not None)
            self._brought("files", name, sha256)

    async def _make_folders(self, place: Place, path: str) -> None:
        if path:
            await self._make_folders(place, posixpath.dirname(path))
            await importing._make_folder(self._bus, Place(place.printer, place.root, path))

    async def _history(self) -> None:
        plan = self._plan
        done = await import_jobs(self._bus, self._printer, plan.jobs, not plan.totals, SCAN_WAIT_S)
        self.counts["prints"] = done.imported
        if done.skipped:
            plan.leave(f"{done.skipped} of the prints", "they have not ended, or cannot be read")
        if plan.totals:
            with self._or_leave("the lifetime totals"):
                request = _imports.ImportTotals(self._printer, plan.totals)
                await self._bus.call(_imports.IMPORT_TOTALS, request)
        for job, note in plan.notes:
            with self._or_leave(f"the note on a print of {job['filename']}"):
                await self._note(job, note)

    async def _note(self, job: Table, note: Any) -> None:
        """Mainsail files a note under its print's number, which is another one here."""
        start = msgspec.convert(job["start_time"], float)
        around = farm.ListPrints(self._printer, 1, since=start - 0.001, before=start + 0.001)
        if not (found := await self._bus.call(farm.PRINTS, around)):
            raise NotFound("that print was not brought")
        await self._setting("history_notes", f"{found[0].number:06X}", note)

    async def _namespaces(self) -> None:
        for namespace, values in self._plan.namespaces.items():
            for key, value in values.items():
                with self._or_leave(f"the setting {namespace}.{key}"):
                    await self._setting(namespace, key, value)

    async def _setting(self, namespace: str, key: str, theirs: Any) -> None:
        """A client writes some settings as soon as it is opened, so they merge value by value."""
        setting, ours = farm.Setting(self._printer, namespace, [key]), ABSENT
        with suppress(NotFound):
            ours = (await self._bus.call(farm.GET_SETTING, setting)).value
        brought: dict[Name, Any] = {}
        setting.value = self._merge((namespace, key), theirs, ours, brought)
        if brought:
            await self._bus.call(farm.SET_SETTING, setting)
            self.counts["settings"] += 1
        for name, value in brought.items():
            self._ledger.note(("setting", *name), value)

    def _merge(self, name: Name, theirs: Any, ours: Any, brought: dict[Name, Any]) -> Any:
        fits = isinstance(theirs, dict) and (ours is ABSENT or isinstance(ours, dict))
        if fits and (theirs or ours is not ABSENT) and len(name) < MAX_MERGE_DEPTH:
            if not theirs:
                self._ledger.note(("setting", *name), theirs)
            merged = {} if ours is ABSENT else dict(ours)
            for key, value in theirs.items():
                merged[key] = self._merge((*name, key), value, merged.get(key, ABSENT), brought)
            return {key: value for key, value in merged.items() if value is not ABSENT} or ours
        with self._or_leave(f"the setting {'.'.join(name)}"):
            if self._is_wanted(("setting", *name), theirs, ours):
                brought[name] = theirs
                return theirs
        return ours

    async def _cameras(self) -> None:
        here = (await self._bus.call(farm.WEBCAMS, OfPrinter(self._printer))).webcams
        by_name = {each.name: msgspec.structs.asdict(each) | {"uid": ""} for each in here}
        for fields in self._plan.cameras:
            title = fields["name"]
            with self._or_leave(f"the camera {title}"):
                camera = msgspec.convert(fields | {"uid": ""}, Webcam, strict=False)
                theirs, name = msgspec.structs.asdict(camera), ("camera", title)
                if self._is_wanted(name, theirs, by_name.get(title, ABSENT)):
                    which = farm.OneWebcam(self._printer, name=title)
                    await self._bus.call(farm.SAVE_WEBCAM, farm.SaveWebcam(which, theirs))
                    self._brought("cameras", name, theirs)

    async def _users(self) -> None:
        for user in self._plan.users:
            if not self._ledger.knows(name := ("user", user.name)):
                with self._or_leave(f"the user {user.name}"):
                    try:
                        await self._bus.call(_imports.IMPORT_USER, user)
                    except Conflict:
                        why = "hotbed has a user of that name, whose password and printers stay"
                        raise Conflict(why) from None
                    self._brought("users", name, "")

    async def bring_spool(self, is_in_farm: bool) -> None:
        if (theirs := self._plan.spool) is None:
            return
        with self._or_leave("the active spool"):
            if not is_in_farm:  # the farm would add it only at its next start
                await self._bus.call(farm.ADD_PRINTER, OfPrinter(self._printer))
            ours = (await self._bus.call(_spools.SPOOL, OfPrinter(self._printer))).spool
            if self._is_wanted(("spool",), theirs, ABSENT if ours is None else ours):
                await self._bus.call(_spools.SET_SPOOL, _spools.ActiveSpool(self._printer, theirs))
                self._brought("spool", ("spool",), theirs)

    async def _videos(self) -> None:
        """The farm serves this folder only once the printer has run with the timelapse's macros."""
        for path, source in _shown(self._plan.videos, "copying videos"):
            with self._or_leave(f"the video {path}"):
                if await asyncio.to_thread(self._copy_video, path, source):
                    self.counts["videos"] += 1

    def _copy_video(self, path: str, source: Path) -> bool:
        if (file := importing._open(source)) is None:
            return False
        name, target = ("timelapse", path), self._video_folder / path
        with file:
            facts = os.fstat(file.fileno())
            ours = target.stat().st_size if target.exists() else ABSENT
            if not self._is_wanted(name, facts.st_size, ours):
                return False
            with drafting(target) as draft:
                shutil.copyfileobj(file, draft)
        os.utime(target, (facts.st_atime, facts.st_mtime))
        self._ledger.note(name, facts.st_size)
        return True


def _shown(sources: dict[str, Path], title: str) -> Iterable[tuple[str, Path]]:
    return track(sources.items(), title, transient=True, disable=not sys.stdout.isatty())
