"""The farm's one queue of videos and archives to make.

A job is a folder with its own links to the frames. So it outlives the start of the next print, and
a restart of the farm.
"""

import asyncio
import itertools
import logging
import re
import secrets
import shutil
import time
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

import msgspec

from hotbed_farm._timelapse import ffmpeg
from hotbed_farm._timelapse.frames import PATTERN, Frames, spare_bytes
from hotbed_farm._timelapse.roots import TimelapseRoots
from hotbed_farm._timelapse.settings import Options, TimelapseSettings
from hotbed_proto.errors import HotbedError, NoSpace, RateLimited
from hotbed_proto.kit._disk import replacing
from hotbed_proto.kit._flush import flush

MAX_JOBS = 8  # of one printer
MAX_NAME_BYTES = 140  # of the printed file's name in a video's, which leaves room for the rest
MAX_TIME_BYTES = 80
NOTE = "job.json"
ACTIONS = {"render": "render", "save": "saveframes"}

Kind = Literal["render", "save"]
Event = dict[str, Any]

log = logging.getLogger(__name__)


class Job(msgspec.Struct):
    kind: Kind
    printer: str
    filename: str
    stem: str
    frames: int
    options: Options
    turning: list[str]


class Renders:
    def __init__(
        self,
        folder: Path,
        limits: TimelapseSettings,
        roots: TimelapseRoots,
        tell: Callable[[str, Event], None],
    ) -> None:
        self._folder = folder
        self._limits = limits
        self._roots = roots
        self._tell = tell
        self._jobs: dict[Path, tuple[Job, asyncio.Future[Event]]] = {}
        self._has_jobs = asyncio.Event()

    def has(self, printer: str, kind: Kind) -> bool:
        return any((job.printer, job.kind) == (printer, kind) for job, _ in self._jobs.values())

    async def add(
        self, kind: Kind, printer: str, frames: Frames, options: Options, turning: list[str]
    ) -> asyncio.Future[Event]:
        """The job is on the disk on return. The future gives its result."""
        if sum(job.printer == printer for job, _ in self._jobs.values()) >= MAX_JOBS:
            raise RateLimited(f"{MAX_JOBS} videos of this printer are waiting to be made")
        repeats = options.duplicatelastframe if kind == "render" else 0
        filename = frames.print.filename
        stem = _stem(filename, options.time_format_code)
        job = Job(kind, printer, filename, stem, frames.count + repeats, options, turning)
        folder = self._folder / f"{time.time_ns():020d}-{secrets.token_hex(4)}"
        await asyncio.to_thread(_store, folder, job, frames, repeats)
        return self._queue(folder, job)

    async def recall(self) -> None:
        """Queue what was left when the farm last stopped."""
        for folder, job in await asyncio.to_thread(_left_in, self._folder):
            self._queue(folder, job)

    async def run(self) -> None:
        while True:
            await self._has_jobs.wait()
            folder, (job, result) = next(iter(self._jobs.items()))
            try:
                event = await (self._render if job.kind == "render" else self._save)(folder, job)
            except Exception as error:  # no video may end the farm, which also runs the queue
                is_expected = isinstance(error, HotbedError | OSError)
                log.warning("%s was not made: %s", job.stem, error, exc_info=not is_expected)
                event = {"status": "error", "msg": f"The timelapse was not made: {error}"}
            await asyncio.to_thread(shutil.rmtree, folder, ignore_errors=True)
            del self._jobs[folder]
            if not self._jobs:
                self._has_jobs.clear()
            event = {"action": ACTIONS[job.kind], **event}
            if job.kind == "render":
                self._tell(job.printer, event)
            result.set_result(event)

    def _queue(self, folder: Path, job: Job) -> asyncio.Future[Event]:
        result = asyncio.Future[Event]()
        self._jobs[folder] = job, result
        self._has_jobs.set()
        return result

    async def _render(self, folder: Path, job: Job) -> Event:
        options, counted, told = job.options, {"framecount": str(job.frames)}, -1

        def tell_progress(frame: int) -> None:
            nonlocal told
            if (percent := min(100 * frame // job.frames, 100)) != told:
                told = percent
                self._tell(job.printer, {"action": "render", "status": "running", "progress": told})

        settings = {
            "framerate": options.frame_rate(job.frames),
            "crf": options.constant_rate_factor,
            "pixelformat": options.pixelformat,
        }
        started = {"action": "render", "status": "started", **counted, "settings": settings}
        self._tell(job.printer, started)
        # The ffmpeg of a farm that was killed may still be writing its own.
        draft, program = secrets.token_hex(4), self._limits.ffmpeg
        room = await asyncio.to_thread(spare_bytes, folder, self._limits)
        made = {".mp4": folder / f"{draft}.mp4"}
        arguments = ffmpeg.video_arguments(options, job.frames, job.turning, f"{draft}.mp4")
        await ffmpeg.run(program, arguments, folder, room, tell_progress)
        if options.previewimage:
            with suppress(HotbedError):  # the last frame is damaged, but the video is good
                arguments = ffmpeg.preview_arguments(job.frames, job.turning, f"{draft}.jpg")
                await ffmpeg.run(program, arguments, folder, room, lambda _frame: None)
                made[".jpg"] = folder / f"{draft}.jpg"
        names = await self._publish(job, made)
        return {
            "status": "success",
            **counted,
            "filename": names[".mp4"],
            "printfile": job.filename,
            "msg": f"The video {names['.mp4']} is ready",
            **({"previewimage": names[".jpg"]} if ".jpg" in names else {}),
        }

    async def _save(self, folder: Path, job: Job) -> Event:
        def pack() -> None:
            frames = [folder / (PATTERN % (index + 1)) for index in range(job.frames)]
            if sum(each.stat().st_size for each in frames) > spare_bytes(folder, self._limits):
                raise NoSpace("the server's disk has no room for the archive")
            with zipfile.ZipFile(folder / "frames.zip", "w", strict_timestamps=False) as archive:
                for frame in frames:
                    archive.write(frame, frame.name)

        await asyncio.to_thread(pack)
        names = await self._publish(job, {"_frames.zip": folder / "frames.zip"})
        return {"status": "finished", "zipfile": names["_frames.zip"]}

    async def _publish(self, job: Job, made: dict[str, Path]) -> dict[str, str]:
        names = await asyncio.to_thread(_move_in, made, self._roots.videos(job.printer), job.stem)
        for name in reversed(names.values()):  # a client looks for a video's preview at once
            await self._roots.announce(job.printer, name)
        return names


def _stem(filename: str, time_format: str) -> str:
    def part(text: str, most_bytes: int) -> str:
        # Clients put the name into an address as it is.
        return re.sub(r"[\x00-\x1f/\\#?%]", "_", text).encode()[:most_bytes].decode(errors="ignore")

    when = part(time.strftime(time_format), MAX_TIME_BYTES)
    return f"timelapse_{part(filename, MAX_NAME_BYTES)}_{when}"


def _store(folder: Path, job: Job, frames: Frames, repeats: int) -> None:
    folder.mkdir(parents=True)
    try:
        frames.lend(folder, repeats)
        with replacing(folder / NOTE) as file:
            file.write(msgspec.json.encode(job))
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise


def _left_in(parent: Path) -> list[tuple[Path, Job]]:
    jobs = []
    for folder in sorted(parent.glob("*")):
        try:
            jobs.append((folder, msgspec.json.decode((folder / NOTE).read_bytes(), type=Job)))
        except (OSError, msgspec.DecodeError):  # it was cut off before it was accepted
            shutil.rmtree(folder, ignore_errors=True)
    return jobs


def _move_in(made: dict[str, Path], videos: Path, stem: str) -> dict[str, str]:
    """Give each file a name that ends with its key, and that overwrites nothing."""
    stems = itertools.chain([stem], (f"{stem}_{number}" for number in itertools.count(2)))
    free = next(each for each in stems if not any((videos / (each + e)).exists() for e in made))
    for ending, file in made.items():
        flush(file)
        shutil.move(file, videos / (free + ending))
    flush(videos)
    return {ending: free + ending for ending in made}
