"""What a slicer must offer, and how its program is run: capped, and with no shell."""

import asyncio
import os
import re
import resource
import shutil
import signal
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from msgspec import Meta

from hotbed_proto.errors import CommandFailed, Invalid, Unsupported
from hotbed_proto.kit.settings import Section
from hotbed_proto.slicer import SliceJob, Value
from hotbed_slicer.recipe import Bed, Recipe

NICENESS = 10
MAX_OUTPUT_BYTES = 2 << 30
KEPT_CHARACTERS = 8000
_PLAIN = re.compile(r"[\w.%+-]{1,40}", re.ASCII)


class SlicerSettings(Section, frozen=True):
    max_seconds: Annotated[float, Meta(gt=0)] = 1800
    max_memory_mib: Annotated[int, Meta(ge=16)] = 4096


@dataclass(frozen=True)
class Workshop:
    """A temporary folder that holds `model.stl`. The slicer writes `model.gcode` there."""

    folder: Path
    limits: SlicerSettings
    report: Callable[[float], None]


class Engine(ABC):
    key: str
    name: str
    programs: tuple[str, ...]
    package: str

    def find(self) -> str | None:
        return next(filter(None, map(shutil.which, self.programs)), None)

    def require(self) -> str:
        if program := self.find():
            return program
        raise Unsupported(
            f"{self.name} is not installed where the slicer service runs: "
            f"sudo apt install {self.package}"
        )

    @abstractmethod
    def settings(self, recipe: Recipe, bed: Bed, own: Mapping[str, Value]) -> dict[str, str]: ...

    @abstractmethod
    async def slice(self, job: SliceJob, workshop: Workshop) -> None: ...

    def checked(self, own: Mapping[str, Value], allowed: Collection[str]) -> dict[str, str]:
        """Accept only listed settings, each a number or a word, so that none can name a program."""
        texts = {
            key: str(int(value) if isinstance(value, bool) else value) for key, value in own.items()
        }
        for key, text in texts.items():
            if key not in allowed:
                raise Invalid(
                    f'"{key[:80]}" is not a setting that hotbed passes to {self.name}; every '
                    f"slicer takes {', '.join(Recipe.__struct_fields__)}"
                )
            if not _PLAIN.fullmatch(text):
                raise Invalid(f"the setting {key} takes a number or one word")
        return texts

    async def run(
        self, arguments: list[str], workshop: Workshop, progress: re.Pattern[str]
    ) -> tuple[int, str]:
        """The exit status, and the end of the output. `progress` finds a percentage in that."""
        process = await asyncio.create_subprocess_exec(
            self.require(),
            *arguments,
            cwd=workshop.folder,
            env={"HOME": str(workshop.folder), "LC_ALL": "C", "PATH": os.environ.get("PATH", "")},
            stdin=asyncio.subprocess.DEVNULL,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.STDOUT,
            start_new_session=True,
        )
        output = ""
        try:
            _cap(process.pid, workshop.limits)
            while process.stdout and (
                chunk := (await process.stdout.read(65536)).decode(errors="replace")
            ):
                output = (output + chunk)[-KEPT_CHARACTERS:]
                for percent in progress.findall(chunk)[-1:]:
                    workshop.report(float(percent) / 100)
            return await process.wait(), output
        finally:
            if process.returncode is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)

    def failure(self, status: int, output: str, workshop: Workshop) -> CommandFailed:
        lines = [
            line
            for line in output.splitlines()
            if line.strip() and not re.match(r"Progress|\d+ =>|\[.*\[trace", line)
        ]
        cause = lines[-1][:300] if lines else ""
        if status < 0 or "alloc" in cause:
            cause += f" (it may have {workshop.limits.max_memory_mib} MiB of memory)"
        return CommandFailed(f"{self.name} failed: {cause.strip()}")


def _cap(pid: int, limits: SlicerSettings) -> None:
    caps = {
        resource.RLIMIT_DATA: limits.max_memory_mib << 20,
        resource.RLIMIT_FSIZE: MAX_OUTPUT_BYTES,
        resource.RLIMIT_CORE: 0,
        # This ends a slicer whose service was killed, and so can't end it.
        resource.RLIMIT_CPU: int(limits.max_seconds * (os.cpu_count() or 1)) + 1,
    }
    with suppress(ProcessLookupError):
        os.setpriority(os.PRIO_PROCESS, pid, max(NICENESS, os.getpriority(os.PRIO_PROCESS, 0)))
        for kind, most in caps.items():
            with suppress(ValueError, PermissionError):  # a lower limit is already in force
                resource.prlimit(pid, kind, (most, most))
