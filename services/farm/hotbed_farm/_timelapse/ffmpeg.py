"""Runs ffmpeg at the lowest priority, with no shell, in a folder that holds only frames."""

import asyncio
import re
import resource
import sys
from asyncio.subprocess import DEVNULL, PIPE, STDOUT
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from hotbed_farm._timelapse.frames import PATTERN
from hotbed_farm._timelapse.output_options import read_output_options
from hotbed_farm._timelapse.settings import Options
from hotbed_proto._timelapse import MAX_RENDER_S
from hotbed_proto.errors import CommandFailed
from hotbed_proto.farm import Webcam

MAX_MEMORY_BYTES = 4 * 2**30
MAX_VIDEO_BYTES = 4 * 2**30
THREADS = "2"
TURNS = {0: [], 90: ["transpose=clock"], 180: ["hflip", "vflip"], 270: ["transpose=cclock"]}
EVEN_SIDES = "crop=trunc(iw/2)*2:trunc(ih/2)*2"  # H.264 halves the resolution of colour

_PROGRESS = re.compile(r"(\w+)=\s*(\S*)")


def upright(camera: Webcam | None) -> list[str]:
    """The filters that show a camera's picture as clients do."""
    if camera is None:
        return []
    flips = ["hflip"] * camera.flip_horizontal + ["vflip"] * camera.flip_vertical
    return TURNS[camera.rotation] + flips


def video_arguments(options: Options, frames: int, turning: list[str], out: str) -> list[str]:
    extra, filters = read_output_options(options.extraoutputparams)
    return [
        *("-framerate", str(options.frame_rate(frames)), "-f", "image2", "-i", PATTERN),
        *("-vf", ",".join([*turning, *filters, EVEN_SIDES])),
        *("-c:v", "libx264", "-threads", THREADS, "-crf", str(options.constant_rate_factor)),
        *("-pix_fmt", options.pixelformat, "-movflags", "+faststart", *extra, out),
    ]


def preview_arguments(frames: int, turning: list[str], out: str) -> list[str]:
    return ["-i", PATTERN % frames, "-vf", ",".join([*turning, "null"]), "-q:v", "3", out]


async def run(
    program: str, arguments: list[str], folder: Path, room: int, on_frame: Callable[[int], None]
) -> None:
    """`room` is how many bytes it may write. `on_frame` hears how many frames are done."""
    process = await asyncio.create_subprocess_exec(
        *("nice", "-n", "19", program, "-nostdin", "-nostats", "-loglevel", "error"),
        *("-progress", "pipe:1", "-filter_threads", THREADS, "-threads", THREADS, *arguments),
        cwd=folder,
        stdin=DEVNULL,
        stdout=PIPE,
        stderr=STDOUT,
    )
    assert process.stdout
    complaints: list[str] = []
    try:
        _limit(process.pid, min(room, MAX_VIDEO_BYTES))
        async with asyncio.timeout(MAX_RENDER_S):
            async for line in process.stdout:
                text = line.decode(errors="replace").strip()
                if not (progress := _PROGRESS.fullmatch(text)):
                    complaints = [*complaints[-2:], text[:200]]
                elif progress[1] == "frame" and progress[2].isdigit():
                    on_frame(int(progress[2]))
            status = await process.wait()
    except TimeoutError:
        raise CommandFailed(f"ffmpeg took over {MAX_RENDER_S / 3600:g} hours") from None
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()
    if status:
        why = "; ".join(complaints) or "it was stopped, or the video outgrew its room"
        raise CommandFailed(f"ffmpeg ended with status {status}: {why}")


def _limit(pid: int, file_bytes: int) -> None:
    if sys.platform == "linux":
        limits = {resource.RLIMIT_DATA: MAX_MEMORY_BYTES, resource.RLIMIT_FSIZE: file_bytes}
        for kind, most in limits.items():
            with suppress(OSError):  # it has ended, or has a lower limit already
                resource.prlimit(pid, kind, (min(most, sys.maxsize),) * 2)
