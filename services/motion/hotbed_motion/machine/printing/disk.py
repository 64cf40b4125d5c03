"""Writes devices' files, without holding up a print."""

import asyncio
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path

from hotbed_kernel.config.sections import Section
from hotbed_motion.core.device import Device
from hotbed_motion.core.machine import Machine
from hotbed_motion.disk import replacing
from hotbed_motion.machine.printing.print_stats import Print, PrintStats

_writer = ThreadPoolExecutor(1, "disk")  # it outlives restarts, so writes stay in order


class Disk(Device):
    SECTION = "_disk"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._writing: dict[Path, Future[None]] = {}

    async def store(self, path: Path, data: bytes) -> None:
        """Replace a file, whole or not at all. Raises OSError.

        A print does not wait, since the nozzle would stand still on the part. A failure then goes
        to the console.
        """
        if path in self._writing:
            self._writing[path].cancel()  # if it has yet to begin
        self._writing[path] = _writer.submit(_write, path, data)
        written = asyncio.wrap_future(self._writing[path])
        if self.machine.part(PrintStats).state is Print.PRINTING:
            written.add_done_callback(partial(self._report_failure, path))
        else:
            await written

    def wait_for_writes(self) -> None:
        """Blocks, so call it only while the config is read."""
        _writer.submit(lambda: None).result()

    def _report_failure(self, path: Path, written: asyncio.Future[None]) -> None:
        if not written.cancelled() and (error := written.exception()):
            self.machine.gcode.respond_error(f"Cannot write {path}: {error}")


def _write(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        file.write(data)
