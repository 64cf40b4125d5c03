"""The `current_print` status object: the print's id and layer, and the last one's failure."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec.structs import replace

from hotbed_motion.disk import replacing
from hotbed_motion.driver import Driver, PrintEnd, Status
from hotbed_motion.node.background import Background
from hotbed_motion.node.printing._checkpoints import CheckpointFiles
from hotbed_motion.node.printing._layers import Layers, find_layers, height_at
from hotbed_motion.node.printing._life import PrintLife
from hotbed_motion.node.printing._states import Phase
from hotbed_motion.node.status import StatusTracker
from hotbed_proto._current_print import CURRENT_PRINT, CurrentPrint, FailedPrint, LayerText
from hotbed_proto.contract import Empty
from hotbed_proto.errors import NotFound
from hotbed_proto.farm import PrintFact

log = logging.getLogger(__name__)


class PrintReport:
    """A failure is kept on the disk, since the usual answer to one is to switch off and on."""

    def __init__(
        self,
        driver: Driver,
        prints: PrintLife,
        status: StatusTracker,
        checkpoints: CheckpointFiles,
        folder: Path,
        background: Background,
    ) -> None:
        self._driver, self._prints, self._status = driver, prints, status
        self._checkpoints, self._background = checkpoints, background
        self._cache, self._file = folder / "cache", folder / "failed-print-v1.json"
        self._saving = asyncio.Lock()
        self._failed = self._load()
        self._running: tuple[PrintFact, Path | None] | None = None
        self._finding: asyncio.Task[Layers | None] | None = None
        self._stop_seeking: Callable[[], object] = lambda: None
        status.add(CURRENT_PRINT, self._fields)
        prints.starts.add(self._on_start)
        prints.ends.add(self._on_end)
        prints.bed_cleared.add(lambda _: self._show(None))
        if prints.phase is Phase.SEEKING:
            self._stop_seeking = prints.changes.add(self._after_seeking)
        else:
            self._note_interruption()

    async def read_layer(self, _request: Empty) -> LayerText:
        print_id = self._prints.current_id
        if not (self._finding and (layers := await asyncio.shield(self._finding))):
            raise NotFound("no print is running whose file the printer's node has")
        start, text, lead_in = await asyncio.to_thread(layers.stretch_at, self._position())
        gcode, before = text.decode("latin-1"), lead_in.decode("latin-1")
        return LayerText(print_id, start, start + len(text), gcode, before, bool(layers.starts))

    def _fields(self) -> Status:
        now = CurrentPrint(self._prints.current_id, failed=self._failed)
        finding = self._finding
        if finding and finding.done() and (layers := finding.result()) and layers.starts:
            now = replace(now, layer=layers.number_at(self._position()), layers=len(layers.starts))
        fields: Status = msgspec.to_builtins(now)
        return fields

    def _position(self) -> int:
        return int((self._driver.status("virtual_sdcard") or {}).get("file_position") or 0)

    def _on_start(self, fact: PrintFact) -> None:
        path = self._prints.file_in_print
        self._running = fact, path
        self._finding = self._background.spawn(_layers_of(path)) if path else None
        self._show(None)

    def _on_end(self, end: PrintEnd) -> None:
        running, self._running, self._finding = self._running, None, None
        if running and end.outcome not in ("completed", "cancelled"):
            fact, path = running
            failed = FailedPrint(fact.id, fact.file.path, "failed", end.message[:500])
            self._note(failed, path, end.file_position)

    def _after_seeking(self, phase: Phase) -> None:
        self._stop_seeking()
        if phase is Phase.IDLE:
            self._note_interruption()

    def _note_interruption(self) -> None:
        if (left := self._prints.left_open) and left.end:
            subject = self._checkpoints.subject
            is_its = subject and subject.fact.id == left.id
            name = subject.copy if subject and is_its else f"{left.file.sha256}.gcode"
            failed = FailedPrint(left.id, left.file.path, "interrupted", left.end.message)
            self._note(failed, self._cache / name, left.end.file_position)

    def _note(self, failed: FailedPrint, path: Path | None, position: int) -> None:
        subject, cut = self._checkpoints.subject, self._checkpoints.latest
        if cut and subject and subject.fact.id == failed.id:
            position = cut.place.start  # where the motors were, and not the reader
        message = failed.message.encode(errors="replace").decode()
        self._show(replace(failed, message=message))
        if path:
            self._background.spawn(self._measure(path, position))

    async def _measure(self, path: Path, position: int) -> None:
        def measure() -> tuple[float | None, float]:
            return height_at(path, position), min(position / max(path.stat().st_size, 1), 1.0)

        failed = self._failed
        with suppress(OSError):  # the copy is gone, so the height stays unknown
            height, progress = await asyncio.to_thread(measure)
            if failed and failed is self._failed:
                self._show(replace(failed, height=height, progress=round(progress, 3)))

    def _show(self, failed: FailedPrint | None) -> None:
        if failed != self._failed:
            self._failed = failed
            self._status.refresh_soon()
            self._background.spawn(self._save())

    async def _save(self) -> None:
        def write(failed: FailedPrint | None) -> None:
            with replacing(self._file) as file:
                file.write(msgspec.json.encode(failed))

        async with self._saving:
            try:
                await asyncio.to_thread(write, self._failed)
            except OSError as error:
                log.warning("%s cannot be written: %s", self._file, error.strerror)

    def _load(self) -> FailedPrint | None:
        with suppress(OSError, msgspec.DecodeError, UnicodeDecodeError):
            failed = msgspec.json.decode(self._file.read_bytes(), type=FailedPrint)
            return failed if failed.id == self._prints.last_id else None
        return None


async def _layers_of(path: Path) -> Layers | None:
    with suppress(OSError):
        return await asyncio.to_thread(find_layers, path)
    return None
