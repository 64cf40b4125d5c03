"""OctoPrint's REST API."""

import asyncio
import math
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any
from urllib.parse import quote

from hotbed_motion.driver import PrintFile, StateError, UnsupportedError
from hotbed_motion.drivers.network._cameras import Cameras
from hotbed_motion.drivers.network._faults import (
    CardFull,
    NoAnswer,
    RemoteError,
    UploadCut,
    WrongKind,
)
from hotbed_motion.drivers.network._http import Answer, Http
from hotbed_motion.drivers.network._names import plain_stem
from hotbed_motion.drivers.network._octoprint import answers
from hotbed_motion.drivers.network._octoprint.answers import Current, File, Record
from hotbed_motion.drivers.network._octoprint.terminal import Terminal
from hotbed_motion.drivers.network._remote import (
    FOLDER,
    Access,
    Listener,
    Progress,
    Remote,
    StartOptions,
)
from hotbed_motion.drivers.network._report import Description, Job, Report
from hotbed_proto import _operations as ops

LOOK_S = 0.1
RECORD_S = 2.0  # OctoPrint records a print in a thread, a moment after its state has changed
STOP_S = 3.0
SAME_STOP_S = 30.0  # later, somebody may have reset the printer and begun a print from its card
MAX_LINES = 1000
_REDESCRIBING = ("PrinterProfileModified", "SettingsUpdated", "Connected")


class OctoPrint(Remote):
    start_s = 10.0
    can = Remote.can | {
        *("gcode", "console", "heat", "jog", "home", "extrude", "select_tool", "fan"),
        *("speed", "flow", "motors", "emergency_stop", "restart"),
    }

    def __init__(self, access: Access) -> None:
        super().__init__(access)
        self._http = Http(access, {"X-Api-Key": access.key} if access.key else {})
        self._terminal = Terminal(access)
        self._cameras = Cameras()
        self._firmware = ""
        self._profile = answers.Profile()
        self._port: dict[str, Any] = {}  # as last used; OctoPrint forgets it at a stop
        self._running: Job | None = None
        self._seen: tuple[File, bool] | None = None  # the selected file, and whether it prints
        self._record: Record | None = None
        self._is_settled_at = 0.0
        self._had_printer_at = -math.inf

    async def connect(self) -> Description:
        answer = await self._http.ask("GET", "/api/version")
        text = "" if answer.status == 404 else self._http.accept(answer).json(answers.Version).text
        if "Moonraker" in text:
            raise WrongKind(f"{self.access.address} is a Moonraker: use the driver moonraker")
        if not text.startswith("OctoPrint"):
            raise WrongKind(f"What answers at {self.access.address} is not OctoPrint")
        self._firmware = text[:100]
        description = await self._describe()
        try:
            login = await self._http.call("POST", "/api/login", json={"passive": True})
            await self._terminal.open(login.json(answers.Login))
        except RemoteError:  # a proxy may not pass websockets, and all the rest works without
            self.can -= {"console"}
        return description

    async def _describe(self) -> Description:
        profiles = await self._http.call("GET", "/api/printerprofiles")
        self._profile = profile = profiles.json(answers.Profiles).in_use
        if (answer := await self._http.ask("GET", "/api/connection")).status == 200:
            current = answer.json(answers.Connection).current
            if current.get("port"):
                keys = ("port", "baudrate", "printerProfile")
                self._port = {key: current[key] for key in keys if current.get(key)}
        answer = await self._http.ask("GET", "/api/settings")
        webcam = answer.json(answers.Settings).webcam if answer.status == 200 else answers.Webcam()
        self._cameras.all = webcam.cameras(self.access.address)
        volume = profile.volume
        return Description(
            model=(profile.model or "")[:100],
            firmware=self._firmware,
            volume_mm=(volume.width, volume.depth, volume.height) if volume else None,
            is_bed_round=bool(volume and volume.origin == "center"),
            nozzle_mm=profile.extruder.nozzle_diameter,
            cameras=tuple(each.offered for each in self._cameras.all),
        )

    async def close(self) -> None:
        await self._http.close()
        await self._terminal.close()
        await self._cameras.close()

    # State

    async def watch(self, listener: Listener) -> None:
        news, events = asyncio.Event(), set[str]()

        def note(event: str) -> None:
            events.add(event)
            news.set()

        listening = None
        if "console" in self.can:
            listening = asyncio.create_task(self._terminal.listen(listener.respond, note))
        try:
            while True:
                with suppress(TimeoutError):
                    async with asyncio.timeout(self.poll_s):
                        await news.wait()
                if news.is_set():
                    self._doubt_record()
                news.clear()
                await self.refresh(listener)
                if listening and listening.done():
                    return listening.result()
                if not events.isdisjoint(_REDESCRIBING):
                    events.clear()
                    listener.describe(await self._describe())
        finally:
            if listening:
                listening.cancel()
                await asyncio.gather(listening, return_exceptions=True)

    async def poll(self) -> Report:
        current = await self._current()
        state, message = current.condition
        if state != "ready":
            self._running = None
            return Report(state, message, is_cut_off=True)
        self._had_printer_at = time.monotonic()
        answer = await self._http.ask("GET", "/api/printer?exclude=sd,state")
        if answer.status == 409:
            return Report("startup", "OctoPrint has just lost its printer")
        settings = self._terminal.settings
        return Report(
            job=await self._job(current),
            is_busy=current.is_copying,
            heaters=self._http.accept(answer).json(answers.Readings).heaters(self._profile),
            speed_factor=settings.get("speed"),
            flow_factor=settings.get("flow"),
            objects={"fan": {"speed": settings.get("fan"), "rpm": None}},
        )

    async def _current(self) -> Current:
        return (await self._http.call("GET", "/api/job")).json(Current)

    async def _job(self, current: Current) -> Job | None:
        file, before = current.job.file, self._running
        if (file, current.is_active) != self._seen:
            self._seen, before = (file, current.is_active), None if current.is_active else before
            self._doubt_record()
        self._running = None
        if current.is_active:
            id = await self._id_of(current, before)
            self._running = current.as_job(
                "paused" if current.state == "Paused" else "printing", id
            )
            return self._running
        if current.progress.print_time is None or not file.path or current.is_copying:
            return None  # a file that is only selected has no time
        if file.origin != "local":  # the printer's own card keeps no record
            is_whole = (current.progress.completion or 0) >= 100
            return current.as_job("completed" if is_whole else "cancelled", "")
        if time.monotonic() < self._is_settled_at:
            self._record = await self._record_of(file.name)
        record = self._record
        if not (record and record.last_id) or (before and before.id == record.next_id):
            return None  # `ending_of` waits for the record
        if file.date and record.date != file.date:
            return None  # an upload has replaced the file, and OctoPrint has yet to select it anew
        # A print that fails takes the connection with it, and then no file is selected.
        is_whole = record.prints.last.success
        return current.as_job("completed" if is_whole else "cancelled", record.last_id)

    async def _id_of(self, current: Current, before: Job | None) -> str:
        """Empty where it can't be told: a print that is ending may have been counted already."""
        elapsed_s = current.progress.print_time
        if before and before.id and (elapsed_s or 0) >= (before.elapsed_s or 0):
            return before.id
        if current.job.file.origin != "local" or current.is_ending:
            return ""
        record, after = await self._record_of(current.job.file.name), await self._current()
        return record.next_id if record and after.is_active and not after.is_ending else ""

    def _doubt_record(self) -> None:
        self._is_settled_at = time.monotonic() + RECORD_S + self.poll_s

    async def _record_of(self, name: str) -> Record | None:
        answer = await self._http.ask("GET", _stored(name))
        return answer.json(Record) if answer.status == 200 else None

    async def ending_of(self, job: Job) -> Job | None:
        deadline = time.monotonic() + RECORD_S
        while (record := await self._record_of(job.name)) and record.next_id == job.id:
            if time.monotonic() > deadline:
                return None
            await asyncio.sleep(LOOK_S)
        if not record or record.last_id != job.id or not job.id:
            return None
        if (last := record.prints.last).success:
            return replace(job, state="completed", elapsed_s=last.print_time or job.elapsed_s)
        is_selected = (await self._current()).job.file.path == job.name
        return replace(job, state="cancelled") if is_selected else None

    # Files

    async def upload(self, file: PrintFile, options: StartOptions, progress: Progress) -> str:
        try:
            answer = await self._http.upload(
                "POST",
                "/api/files/local",
                file.path,
                progress,
                form={"path": FOLDER},
                filename=f"{plain_stem(file)}.gcode",
            )
        except UploadCut:
            await self._require_room(file.size)
            raise
        if answer.status in (400, 500):
            await self._require_room(file.size, "No space" in answer.text)
        stored = self._accept(answer).json(answers.Uploaded).files.get("local")
        if stored is None:
            raise WrongKind("OctoPrint does not say where it has stored the file")
        return stored.path

    async def _require_room(self, size: int, is_full: bool = False) -> None:
        """On a full disk OctoPrint may just hang up, so a failed upload is looked into."""
        free = None
        with suppress(RemoteError):
            free = (await self._http.call("GET", "/api/files/local")).json(answers.Disk).free
        if is_full or (free is not None and free < size):
            raise CardFull(f"OctoPrint's disk is full: it has no room for {size} bytes")

    async def remove(self, name: str) -> None:
        if (answer := await self._http.ask("DELETE", _stored(name))).status != 404:
            self._accept(answer)

    # Commands

    async def start(self, name: str, options: StartOptions) -> None:
        self._doubt_record()
        body = {"command": "select", "print": True}
        answer = await self._http.ask("POST", _stored(name), json=body)
        if answer.status >= 500:  # as from a plugin or a proxy, maybe after the print has begun
            raise NoAnswer(f"OctoPrint failed over the start: {answer.text}")
        self._accept(answer)

    async def pause(self) -> None:
        await self._post("/api/job", command="pause", action="pause")

    async def resume(self) -> None:
        await self._post("/api/job", command="pause", action="resume")

    async def cancel(self) -> None:
        await self._post("/api/job", command="cancel")

    async def run_gcode(self, script: str) -> None:
        """It returns once OctoPrint has queued the lines."""
        if len(lines := script.split("\n")) > MAX_LINES:
            raise RemoteError(f"A script for OctoPrint may have up to {MAX_LINES} lines")
        await self._post("/api/printer/command", commands=lines)

    async def operate(self, operation: ops.Operation) -> None:
        match operation:
            case ops.Jog(distances, speed, absolute):
                move = {str(axis): mm for axis, mm in distances.items()}
                body = {"command": "jog", "speed": max(round(speed * 60), 1), "absolute": absolute}
                await self._post("/api/printer/printhead", **body, **move)
            case ops.Extrude(length, speed):
                feed = max(round(speed * 60), 1)
                await self._post("/api/printer/tool", command="extrude", amount=length, speed=feed)
            case _:
                await super().operate(operation)

    async def emergency_stop(self) -> None:
        """OctoPrint sends M112 ahead of its queue, and then closes the port."""
        answer = await self._http.ask("POST", "/api/printer/command", json={"command": "M112"})
        if answer.status != 409:
            self._accept(answer)
        deadline = time.monotonic() + STOP_S
        may_count = answer.status != 409 or time.monotonic() < self._had_printer_at + SAME_STOP_S
        while (state := (await self._current()).condition[0]) != "shutdown" or not may_count:
            if answer.status == 409:
                raise UnsupportedError(
                    "OctoPrint is not connected to its printer, so that was NOT stopped. "
                    "Cut the printer's power."
                )
            if time.monotonic() > deadline:
                raise NoAnswer(
                    f"OctoPrint does not say that it has sent M112 (its state is {state})"
                )
            await asyncio.sleep(LOOK_S)

    async def restart(self, *, firmware: bool) -> None:
        """OctoPrint opens the port anew, which resets most boards."""
        if (await self._current()).is_active:
            raise StateError("Connecting again would end the print: cancel it first")
        await self._post("/api/connection", command="connect", **self._port)

    async def snapshot(self) -> bytes:
        return await self._cameras.picture(0)

    async def _post(self, path: str, /, **body: object) -> None:
        self._accept(await self._http.ask("POST", path, json=body))

    def _accept(self, answer: Answer) -> Answer:
        if answer.status == 403:
            raise RemoteError("OctoPrint refuses that: the key is wrong, or lacks the permission")
        if answer.status in (400, 404, 409, 415):
            with suppress(WrongKind):
                raise RemoteError(
                    f"OctoPrint refuses that: {answer.json(answers.Refusal).error[:300]}"
                )
        return self._http.accept(answer)


def _stored(name: str) -> str:
    return f"/api/files/local/{quote(name)}"
