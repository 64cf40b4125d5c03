"""Mirrors all of Klipper's status objects, so its config can be rehearsed as a local one's is."""

import asyncio
import re
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

from hotbed_motion.driver import PrintFile, State, Status
from hotbed_motion.drivers.network._cameras import Cameras, cameras_of
from hotbed_motion.drivers.network._faults import CardFull, NoAnswer, RemoteError, WrongKind
from hotbed_motion.drivers.network._http import Http
from hotbed_motion.drivers.network._moonraker import jobs
from hotbed_motion.drivers.network._moonraker.rpc import Json, Refused, Rpc
from hotbed_motion.drivers.network._remote import (
    FOLDER,
    Access,
    Listener,
    Progress,
    Remote,
    StartOptions,
)
from hotbed_motion.drivers.network._report import Description, Job, Report
from hotbed_proto._capabilities import ALL
from hotbed_proto.status_objects import ConfigFile, Host, IdleTimeout

GATHER_S = 0.5  # Klipper's changes come four times a second, and are passed on together
CHECK_S = 5.0  # an open websocket outlives a change of the key
LOOK_S = 0.5  # for a Klipper that is not ready, of which Moonraker sends no news
RESTART_S = 15.0  # a Klipper that is back within this time has only restarted
RESERVE_BYTES = 1 << 20
MAX_NAME_BYTES = 200
LOST_KLIPPER = "Klippy Disconnected"  # the error for a request that Klipper may have got
LARGE = ("configfile", "bed_mesh", "gcode", "exclude_object")  # left to the subscription
# Klipper's G-code parser takes these for comments, checksums or quotes.
_UNSAFE = re.compile(r"[\x00-\x1f\x7f\"#;*\\]")
_NO_ROOM = re.compile(r"(?i)no space left|upload parsing failed")


class Moonraker(Remote):
    can = frozenset(ALL) - {"config"}
    speaks_klipper = True
    calls = ("query_endstops/status",)
    start_s = 15.0

    def __init__(self, access: Access) -> None:
        super().__init__(access)
        self._http = Http(access, {"X-Api-Key": access.key} if access.key else {})
        handlers: dict[str, Callable[[Any], None]] = {
            "notify_status_update": self._merge,
            "notify_gcode_response": self._respond,
            "notify_history_changed": self._follow_history,
            "notify_webcams_changed": self._follow_cameras,
            "notify_klippy_ready": self._outdate,
            "notify_klippy_disconnected": self._outdate,
        }
        self._rpc = Rpc(self._http, access.address, handlers)
        self._cameras = Cameras()
        self._jobs = jobs.Jobs()
        self._listener: Listener | None = None
        self._description = Description()
        self._objects: dict[str, Status] = {}  # empty until Klipper has been subscribed to
        self._host: tuple[State, str] = ("startup", "Connecting to Klipper")
        self._away_since: float | None = None
        self._gathering: asyncio.TimerHandle | None = None
        self._heard_at = 0.0
        self._is_outdated = asyncio.Event()

    async def connect(self) -> Description:
        await self._check()
        await self._rpc.open()
        with suppress(Refused):  # it is too old to list them
            self._follow_cameras(await self._rpc.call("server.webcams.list"))
        await self._attach()
        return self._description

    async def close(self) -> None:
        self._listener = None
        await self._rpc.close()
        await self._cameras.close()
        await self._http.close()

    async def poll(self) -> Report:
        if self._objects:
            wanted = {name: None for name in self._objects if name not in LARGE}
            try:
                await self._rpc.call("printer.objects.query", {"objects": wanted}, first=self._take)
            except Refused:  # Klipper has just gone
                self._outdate(None)
        return self._report()

    async def watch(self, listener: Listener) -> None:
        self._listener, reading = listener, self._rpc.reading
        assert reading
        reading.add_done_callback(lambda _: self._is_outdated.set())
        while not reading.done():
            with suppress(TimeoutError):
                async with asyncio.timeout(CHECK_S if self._objects else LOOK_S):
                    await self._is_outdated.wait()
            self._is_outdated.clear()
            if reading.done():
                break
            await self._check()
            if not self._objects:
                await self._attach()
                self._tell()
            elif time.monotonic() > self._heard_at + CHECK_S:  # which fails if Klipper hangs
                await self.refresh(listener)
        reading.result()

    async def _check(self) -> None:
        answer = await self._http.ask("GET", "/server/info")
        if answer.status in (403, 502, 504):
            self._http.accept(answer)
        if answer.status != 200 or b'"klippy_state"' not in answer.body:
            raise WrongKind(
                f"What answers at {self.access.address} is not Moonraker (status {answer.status}). "
                "Its own port is usually 7125"
            )

    async def _attach(self) -> None:
        try:
            server = await self._rpc.call("server.info")
            info = await self._rpc.call("printer.info")
            self._away_since = None
            if server["klippy_state"] not in ("ready", "shutdown"):
                has_failed = info["state"] == "error"
                message = info["state_message"] if has_failed else "Klipper is starting"
                self._host = ("error" if has_failed else "startup", message)
                return
            with suppress(Refused):  # an old one may have no history
                self._jobs.recorded = next(iter(await self._history(1)), {})
            names = (await self._rpc.call("printer.objects.list"))["objects"]
            wanted = {"objects": dict.fromkeys(names)}
            await self._rpc.call("printer.objects.subscribe", wanted, first=self._take_all)
        except Refused:
            self._away_since = self._away_since or time.monotonic()
            self._host = ("startup", "Moonraker is waiting for Klipper")
            if time.monotonic() > self._away_since + RESTART_S:
                self._host = ("error", "Moonraker answers, but Klipper is not running beside it")
            return
        extruder = ConfigFile(self._objects).settings.get("extruder", {})
        self._describe(
            firmware=f"Klipper {info.get('software_version', '')}".strip()[:100],
            nozzle_mm=extruder.get("nozzle_diameter"),
        )

    def _describe(self, **changes: Any) -> None:
        self._description = replace(self._description, **changes)
        if self._listener:
            self._listener.describe(self._description)

    def _report(self) -> Report:
        if not self._objects:
            return Report(*self._host)
        host, job = Host(self._objects), self._jobs.current(self._objects)
        is_working = IdleTimeout(self._objects).state == "Printing"
        return Report(
            host.state or "startup",
            host.state_message,
            job,
            is_busy=is_working and not (job and job.is_active),
            objects=dict(self._objects),
        )

    def _tell(self) -> None:
        if self._gathering:
            self._gathering.cancel()
            self._gathering = None
        if self._listener:
            self._listener.report(self._report())

    def _take_all(self, result: Json) -> None:
        self._objects, self._heard_at = dict(result["status"]), time.monotonic()

    def _take(self, result: Json) -> None:
        self._merge(result["status"])

    def _merge(self, changes: Json) -> None:
        if not (objects := self._objects):
            return
        self._heard_at = time.monotonic()
        for name, fields in changes.items():
            objects[name] = {**objects.get(name, {}), **fields}
        if "webhooks" in changes or "state" in changes.get("print_stats", ()):
            self._tell()
        elif self._gathering is None:
            self._gathering = asyncio.get_running_loop().call_later(GATHER_S, self._tell)

    def _outdate(self, _news: None) -> None:
        self._objects, self._host = {}, ("startup", "Klipper is restarting")
        self._is_outdated.set()
        self._tell()

    def _respond(self, line: object) -> None:
        if self._listener:
            self._listener.respond(str(line))

    def _follow_history(self, news: Json) -> None:
        self._jobs.recorded = news["job"]
        self._tell()

    def _follow_cameras(self, news: Json) -> None:
        self._cameras.all = cameras_of(news["webcams"], self.access.address)
        self._describe(cameras=tuple(each.offered for each in self._cameras.all))

    async def _history(self, limit: int) -> list[Json]:
        return list((await self._rpc.call("server.history.list", {"limit": limit}))["jobs"])

    async def ending_of(self, job: Job) -> Job | None:
        for _ in range(5):  # the history hears of an end a moment after we do
            entries = await self._history(50 if job.id else 1)
            same = (e for e in entries if e["filename"] == job.name and job.id in ("", e["job_id"]))
            if (entry := next(same, {})).get("status") != jobs.OPEN:
                return jobs.from_history(entry)
            await asyncio.sleep(LOOK_S)
        return None

    async def upload(self, file: PrintFile, options: StartOptions, progress: Progress) -> str:
        if "virtual_sdcard" not in self._objects:
            raise RemoteError("Klipper's config needs [virtual_sdcard], with a path, to print")
        with suppress(Refused):
            listed = await self._rpc.call("server.files.get_directory", {"path": "gcodes"})
            if (free := listed["disk_usage"]["free"]) < file.size + RESERVE_BYTES:
                raise CardFull(f"The printer's disk is full: it has {free} bytes free")
        name, form = _name_for(file.name), {"root": "gcodes", "path": FOLDER}
        answer = await self._http.upload(
            "POST", "/server/files/upload", file.path, progress, form=form, filename=name
        )
        if answer.status == 500 and _NO_ROOM.search(answer.body.decode(errors="replace")):
            raise CardFull("Moonraker could not store the file: its disk seems to be full")
        if answer.status == 403:
            raise RemoteError("Moonraker refuses the upload: it is printing a file of that name")
        self._http.accept(answer)
        return f"{FOLDER}/{name}"

    async def remove(self, name: str) -> None:
        await self._rpc.call("server.files.delete_file", {"path": f"gcodes/{name}"})

    # Klipper answers a command once it has run, which may be after another client's M190.

    async def start(self, name: str, options: StartOptions) -> None:
        try:
            await self._rpc.call("printer.print.start", {"filename": name}, None)
        except Refused as error:
            if str(error) == LOST_KLIPPER:
                raise NoAnswer("Moonraker lost Klipper before that had answered") from None
            raise

    async def pause(self) -> None:
        await self._rpc.call("printer.print.pause", {}, None)

    async def resume(self) -> None:
        await self._rpc.call("printer.print.resume", {}, None)

    async def cancel(self) -> None:
        await self._rpc.call("printer.print.cancel", {}, None)

    async def run_gcode(self, script: str) -> None:
        if script.strip().upper() in ("RESTART", "FIRMWARE_RESTART"):
            return await self.restart(firmware="_" in script)
        await self._rpc.call("printer.gcode.script", {"script": script}, None)
        return None

    async def emergency_stop(self) -> None:
        await self._rpc.call("printer.emergency_stop")

    async def restart(self, *, firmware: bool) -> None:
        await self._rpc.call(
            "printer.firmware_restart" if firmware else "printer.restart", {}, None
        )

    async def call(self, endpoint: str, params: Mapping[str, Any]) -> Status:
        return dict(await self._rpc.call(f"printer.{endpoint.replace('/', '.')}", params, None))

    async def snapshot_of(self, index: int) -> bytes:
        return await self._cameras.picture(index)


def _name_for(path: str) -> str:
    """Klipper prints only what ends as G-code does, and Moonraker hides what begins with a dot."""
    name = _UNSAFE.sub("_", PurePosixPath(path).name).strip().lstrip(".")
    stem = re.sub(r"(?i)(\.(gcode|gco|g|bgcode|3mf|ufp))+\Z", "", name)
    stem = stem.encode(errors="replace")[:MAX_NAME_BYTES].decode(errors="ignore")
    return f"{stem or 'print'}.gcode"
