"""PrusaLink's API v1: in the firmware of the MINI, MK4, XL and CORE One, or on an MK3's Pi."""

import asyncio
from dataclasses import replace
from typing import TypeVar
from urllib.parse import quote

import aiohttp
from msgspec import Struct

from hotbed_motion.driver import PrintFile
from hotbed_motion.drivers.network._faults import (
    CardFull,
    NoAnswer,
    RemoteError,
    Undecided,
    WrongKey,
    WrongKind,
)
from hotbed_motion.drivers.network._http import Answer, Http
from hotbed_motion.drivers.network._names import plain_stem
from hotbed_motion.drivers.network._remote import (
    FOLDER,
    Access,
    Listener,
    Progress,
    Remote,
    StartOptions,
)
from hotbed_motion.drivers.network._report import Description, Heater, Job, JobState, Report

USER = "maker"  # the only one that the firmware has
SETTLING_TRIES, SETTLING_PAUSE_S = 40, 0.4
ENDINGS: dict[str, JobState] = {"FINISHED": "completed", "STOPPED": "cancelled", "ERROR": "error"}
FREE = ("IDLE", "READY", "FINISHED", "STOPPED")
ATTENTION = "The printer waits for somebody at its screen"
FAILED = "The printer shows an error on its screen"

T = TypeVar("T")


class _Version(Struct):
    text: str = ""
    firmware: str | None = None
    original: str = ""  # such as `PrusaLink I3MK3S`, from a Pi only
    nozzle_diameter: float | None = None


class _Info(Struct):
    serial: str | None = None
    nozzle_diameter: float | None = None
    active_camera: bool = False


class _Health(Struct):
    ok: bool = True
    message: str = ""


class _Printer(Struct):
    state: str
    temp_nozzle: float | None = None
    target_nozzle: float | None = None
    temp_bed: float | None = None
    target_bed: float | None = None
    axis_x: float | None = None
    axis_y: float | None = None
    axis_z: float | None = None
    flow: float | None = None
    speed: float | None = None
    status_printer: _Health | None = None


class _File(Struct):
    name: str = ""
    display_name: str = ""
    path: str = ""  # the folder from the firmware, and the whole path from a Pi
    size: int | None = None


class _Job(Struct):
    id: int | None = None
    progress: float | None = None
    time_remaining: float | None = None
    time_printing: float | None = None
    file: _File | None = None


class _Status(Struct):
    printer: _Printer
    job: _Job | None = None


class _Storage(Struct):
    path: str
    available: bool = True
    read_only: bool = False
    free_space: int | None = None


class _Storages(Struct):
    storage_list: list[_Storage] = []


class PrusaLink(Remote):
    def __init__(self, access: Access) -> None:
        super().__init__(access)
        self._http: Http | None = None
        self._job: Job | None = None  # as last seen, since the status has no file name
        self._is_on_pi = self._lacks_board = False

    async def connect(self) -> Description:
        return await self._describe(await self._sign_in())

    async def refresh(self, listener: Listener) -> None:
        await super().refresh(listener)
        if self._lacks_board:
            listener.describe(await self._describe(await self._get("/api/version", _Version)))

    async def close(self) -> None:
        if self._http:
            await self._http.close()

    async def poll(self) -> Report:
        status = await self._get("/api/v1/status", _Status)
        printer = status.printer
        x, y, z = printer.axis_x, printer.axis_y, printer.axis_z
        trouble = _trouble(printer)
        job = await self._job_of(status, trouble)
        readings = (
            ("extruder", printer.temp_nozzle, printer.target_nozzle),
            ("heater_bed", printer.temp_bed, printer.target_bed),
        )
        return Report(
            state="error" if printer.state == "ERROR" else "ready",
            message=trouble,
            job=job,
            is_busy=printer.state not in FREE and not (job and job.is_active),
            heaters={name: Heater(now, aim or 0) for name, now, aim in readings if now is not None},
            speed_factor=_fraction(printer.speed),
            flow_factor=_fraction(printer.flow),
            position=None if x is None or y is None or z is None else (x, y, z),
        )

    async def ending_of(self, job: Job) -> Job | None:
        """The printer forgets a job as it ends, but its screen shows how, until that is closed."""
        printer = (await self._get("/api/v1/status", _Status)).printer
        if printer.state == "BUSY":
            raise Undecided("The printer is busy, and may yet go on with the print")
        return _ended(job, printer.state, _trouble(printer))

    async def upload(self, file: PrintFile, options: StartOptions, progress: Progress) -> str:
        name = f"{FOLDER}/{plain_stem(file)}.{file.container}"
        storage = await self._storage()
        if storage.free_space is not None and storage.free_space < file.size:
            raise CardFull(
                f"The printer has no room for the file: it needs {file.size} bytes, "
                f"and {storage.free_space} are free"
            )
        path = _path_of(storage, name)
        headers = {"Content-Type": "text/x.gcode", "Overwrite": "?1", "Print-After-Upload": "?0"}
        self._accept(await self._client.upload("PUT", path, file.path, progress, headers=headers))
        if self._is_on_pi:
            await self._wait_until_startable(path)
        return name

    async def start(self, name: str, options: StartOptions) -> None:
        answer = await self._ask("POST", _path_of(await self._storage(), name))
        if answer.status == 409:
            raise RemoteError("The printer is busy, or waits for somebody at its screen")
        if answer.status == 408 or answer.status >= 500:
            raise NoAnswer(f"The printer failed over the start: {answer.text}")
        self._accept(answer)

    async def pause(self) -> None:
        await self._tell_job("PUT", "/pause", "pause")

    async def resume(self) -> None:
        await self._tell_job("PUT", "/resume", "resume")

    async def cancel(self) -> None:
        await self._tell_job("DELETE", "", "cancel")

    async def remove(self, name: str) -> None:
        answer = await self._ask("DELETE", _path_of(await self._storage(), name))
        if answer.status != 404:
            self._accept(answer)

    async def snapshot(self) -> bytes:
        answer = await self._ask("GET", "/api/v1/cameras/snap")
        if answer.status in (204, 404):
            raise RemoteError("The printer's camera has taken no picture yet")
        return self._accept(answer).body

    @property
    def _client(self) -> Http:
        assert self._http, "connect first"
        return self._http

    async def _sign_in(self) -> _Version:
        """A digest comes first, since it does not show the password to the network."""
        key = self.access.key
        user, password = key.split(":", 1) if ":" in key else (USER, key)
        digest = aiohttp.DigestAuthMiddleware(user, password)
        self._http = Http(self.access, middlewares=(digest, _without_algorithm))
        try:
            answer = self._accept(await self._ask("GET", "/api/version"), is_first=True)
        except WrongKey:
            if ":" in key or not (key and key.isascii() and key.isprintable()):
                raise
            await self._http.close()
            self._http = Http(self.access, headers={"X-Api-Key": key})
            answer = self._accept(await self._ask("GET", "/api/version"), is_first=True)
        version = answer.json(_Version)
        if version.text.startswith("OctoPrint"):
            raise WrongKind(f"What answers at {self.access.address} is OctoPrint, not PrusaLink")
        return version

    async def _describe(self, version: _Version) -> Description:
        info = await self._ask("GET", "/api/v1/info")
        if info.status == 404:
            raise WrongKind(
                f"The printer at {self.access.address} lacks PrusaLink's API v1: "
                "it needs firmware 5.1, or PrusaLink 0.7 on an MK3"
            )
        facts = self._accept(info).json(_Info)
        self._is_on_pi = bool(version.original)
        # Only the firmware unpacks binary G-code, as it has since 5.1.
        self.containers = ("gcode",) if self._is_on_pi else ("bgcode", "gcode")
        model = version.original.partition(" I3")[2]
        # A Pi answers before it has found its printer.
        self._lacks_board = self._is_on_pi and not (model and facts.nozzle_diameter)
        return Description(
            model=f"Prusa {model}" if model else "",
            firmware=" with firmware ".join(filter(None, (version.text, version.firmware))),
            serial=facts.serial or "",
            volume_mm=(250, 210, 210) if model.startswith("MK3") else None,
            nozzle_mm=facts.nozzle_diameter or version.nozzle_diameter,
            has_camera=facts.active_camera,
        )

    async def _ask(self, method: str, path: str) -> Answer:
        return await self._client.ask(method, path)

    async def _get(self, path: str, kind: type[T]) -> T:
        return self._accept(await self._ask("GET", path)).json(kind)

    def _accept(self, answer: Answer, *, is_first: bool = False) -> Answer:
        if is_first and answer.status == 404:
            raise WrongKind(f"What answers at {self.access.address} is not PrusaLink")
        return self._client.accept(answer)

    async def _wait_until_startable(self, path: str) -> None:
        """A Pi starts no file that it has yet to notice, nor any for 11 s after a print."""
        for _ in range(SETTLING_TRIES):
            state = (await self._get("/api/v1/status", _Status)).printer.state
            is_resting = state in ("FINISHED", "STOPPED")
            if not is_resting and (await self._ask("GET", path)).status != 404:
                return
            await asyncio.sleep(SETTLING_PAUSE_S)

    async def _storage(self) -> _Storage:
        """An MK3's card can't be written from the network, so there it is the Pi's own disk."""
        for storage in (await self._get("/api/v1/storage", _Storages)).storage_list:
            if storage.available and not storage.read_only:
                return storage
        raise CardFull("The printer has nowhere to store the file: put a USB drive into it")

    async def _job_of(self, status: _Status, trouble: str) -> Job | None:
        state, running, known = status.printer.state, status.job, self._job
        if running is None or running.id is None:
            # While it recovers from a crash, the firmware is BUSY and hides its job.
            if known and known.is_active and state != "BUSY":
                self._job = _ended(known, state, trouble)
            return self._job
        if not known or known.id != str(running.id):
            answer = await self._ask("GET", "/api/v1/job")
            details = _Job() if answer.status == 204 else self._accept(answer).json(_Job)
            if details.id != running.id:  # it changed between the two requests
                return None
            size = details.file.size if details.file else None
            known = Job(_name_of(details.file), "printing", id=str(running.id), size=size)
        is_paused = state in ("PAUSED", "ATTENTION")
        job = replace(
            known,
            state="paused" if is_paused else "printing",
            progress=_fraction(running.progress),
            elapsed_s=running.time_printing,
            remaining_s=running.time_remaining,
            message=trouble,
        )
        self._job = _ended(job, state, trouble) or job
        return self._job

    async def _tell_job(self, method: str, tail: str, verb: str) -> None:
        if not (self._job and self._job.is_active):
            raise RemoteError(f"The printer has no print to {verb}")
        answer = await self._ask(method, f"/api/v1/job/{self._job.id}{tail}")
        if answer.status == 404:
            raise RemoteError(f"The print to {verb} has ended already")
        if answer.status == 409:
            raise RemoteError(f"The printer can't {verb} now: see what its screen asks for")
        self._accept(answer)


async def _without_algorithm(
    request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
) -> aiohttp.ClientResponse:
    """Firmware before 6.0 can't parse that field. Its digests have no `qop`, unlike a Pi's."""
    header = request.headers.get("Authorization", "")
    if header and "qop=" not in header:
        request.headers["Authorization"] = header.replace(", algorithm=MD5", "")
    return await send(request)


def _path_of(storage: _Storage, name: str) -> str:
    return quote(f"/api/v1/files/{storage.path.strip('/')}/{name}")


def _name_of(file: _File | None) -> str:
    if file is None:
        return "A print over the serial port"
    name = file.display_name or file.name
    return f"{FOLDER}/{name}" if FOLDER in file.path.lower().split("/") else name


def _trouble(printer: _Printer) -> str:
    health = printer.status_printer
    if health and not health.ok and printer.state in ("ATTENTION", "ERROR"):
        return health.message
    return {"ATTENTION": ATTENTION, "ERROR": FAILED}.get(printer.state, "")


def _ended(job: Job, state: str, trouble: str) -> Job | None:
    if state not in ENDINGS:
        return None
    progress = 1.0 if state == "FINISHED" else job.progress
    return replace(job, state=ENDINGS[state], progress=progress, remaining_s=None, message=trouble)


def _fraction(percent: float | None) -> float | None:
    return None if percent is None else percent / 100


REMOTE = PrusaLink
