"""The timelapses of all printers, on the bus."""

import asyncio
import logging
import shutil
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Any

import msgspec

from hotbed_farm._timelapse import ffmpeg
from hotbed_farm._timelapse.frames import Frames
from hotbed_farm._timelapse.renders import ACTIONS, Event, Kind, Renders
from hotbed_farm._timelapse.roots import TimelapseRoots
from hotbed_farm._timelapse.settings import KEY, NAMESPACE, Options, TimelapseSettings, sort_out
from hotbed_farm.client_settings import ClientSettings
from hotbed_farm.webcams import Cameras
from hotbed_proto import _timelapse as contract
from hotbed_proto._links import TAKE_PICTURE, Links, WhichCamera
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Forbidden, HotbedError, Invalid, NoSpace, NotFound, Unsupported
from hotbed_proto.farm import OfPrinter, Setting, Webcam, without_passwords
from hotbed_proto.kit.bus import Call
from hotbed_proto.kit.guards import serve_to_services
from hotbed_proto.kit.printer_client import Printers
from hotbed_proto.kit.service import Context

log = logging.getLogger(__name__)


class Timelapses:
    def __init__(
        self, context: Context, printers: Printers, stored: ClientSettings, cameras: Cameras
    ) -> None:
        self._bus, self._own_call = context.bus, Call(context.bus.identity)
        self._limits = context.settings.section("timelapse", TimelapseSettings)
        self._printers = printers
        self._stored = stored
        self._cameras = cameras
        self._frames: dict[str, Frames] = {}
        self._turns = defaultdict[str, asyncio.Lock](asyncio.Lock)  # with a printer's frames
        self._stepping = defaultdict[str, asyncio.Lock](asyncio.Lock)
        self._ordering = defaultdict[str, asyncio.Lock](asyncio.Lock)
        self._last_steps: dict[str, str] = {}
        self._ordered: dict[tuple[str, Kind], tuple[str, int]] = {}  # which print, how many frames
        self._news = asyncio.Queue[Callable[[], Awaitable[object]]]()
        self._problem = ""
        folder = context.data_dir / "farm" / "timelapse"
        try:
            self._roots = TimelapseRoots(folder, partial(self._publish, contract.VIDEOS_CHANGED))
            self._renders = Renders(folder / ".jobs", self._limits, self._roots, self._tell)
        except OSError as error:  # the farm must start on a full disk too
            self._problem = f"{folder} cannot be made: {error.strerror}"
            log.error("there are no timelapses until the farm restarts: %s", self._problem)

    async def serve(self) -> None:
        if self._problem:
            return
        await self._renders.recall()
        await self._roots.serve(self._bus)
        await self._bus.serve(contract.MACRO_SETUP, self._macro_setup)
        await self._bus.serve(contract.TIMELAPSE_STEP, self._step)
        await serve_to_services(self._bus, contract.TIMELAPSE_SETTINGS, self._settings)
        await serve_to_services(self._bus, contract.LAST_FRAME, self._last_frame)
        await serve_to_services(self._bus, contract.ORDER_TIMELAPSE, self._order)

    async def run(self) -> None:
        if self._problem:
            return
        try:
            async with asyncio.TaskGroup() as group:
                group.create_task(self._renders.run())
                while True:
                    await (await self._news.get())()
        finally:
            self._roots.close()

    async def describe(self, printer: str, links: Links) -> None:
        """Claim the component for a printer that has the macros, or had them when last seen."""
        if self._problem or not self._roots.exist(printer):
            return
        mirror = self._printers[printer] if printer else None
        if mirror and mirror.state == "ready" and contract.FRAME_MACRO not in mirror.status:
            return
        if not self._has_ffmpeg:
            links.failed.append("timelapse")
            links.warnings.append(f"[timelapse] is not used: {self._no_ffmpeg}")
            return
        links.components.append("timelapse")
        with suppress(HotbedError):
            _, faults = sort_out(await self._stored_values(printer))
            links.warnings += [f"[timelapse] has its default for {each}" for each in faults]

    @property
    def _has_ffmpeg(self) -> bool:
        return shutil.which(self._limits.ffmpeg) is not None

    @property
    def _no_ffmpeg(self) -> str:
        return f"the server has no {self._limits.ffmpeg}: sudo apt install ffmpeg"

    def _publish(self, topic: Any, event: object) -> None:
        self._news.put_nowait(partial(self._bus.publish, topic, event))

    def _tell(self, printer: str, event: Event) -> None:
        self._publish(contract.TIMELAPSE_NEWS, contract.TimelapseNews(printer, event))

    # Settings

    async def _stored_values(self, printer: str) -> dict[str, Any]:
        try:
            found = await self._stored.get(Setting(printer, NAMESPACE, [KEY]), self._own_call)
        except NotFound:
            return {}
        return found.value if isinstance(found.value, dict) else {}

    async def _options(self, printer: str) -> Options:
        """They are checked as they are read, since `server.database.*` can store anything."""
        return Options(**sort_out(await self._stored_values(printer))[0])

    async def _camera(self, printer: str, options: Options) -> Webcam | None:
        listed = await self._cameras.listing(OfPrinter(printer), self._own_call)
        enabled = [each for each in listed.webcams if each.enabled]
        return next(iter([each for each in enabled if each.name == options.camera] + enabled), None)

    async def _settings(self, request: contract.TimelapseChanges, call: Call) -> dict[str, Any]:
        printer = request.printer
        changes, faults = sort_out(request.settings)
        if faults:
            raise Invalid(f"No setting was changed. {'. '.join(faults)}")
        for name, value in changes.items():
            await self._stored.set(Setting(printer, NAMESPACE, [KEY, name], value), call)
        if changes:
            with suppress(HotbedError):  # a node also asks when it is ready, and at each print
                await self._bus.call(contract.REFRESH_TIMELAPSE.of(printer), Empty())
        options = await self._options(printer)
        camera = without_passwords(await self._camera(printer, options) or Webcam("", "", ""))
        return msgspec.structs.asdict(options) | {
            "snapshoturl": camera.snapshot_url or camera.stream_url,
            "rotation": camera.rotation,
            "flip_x": camera.flip_horizontal,
            "flip_y": camera.flip_vertical,
            "blockedsettings": [],
        }

    async def _macro_setup(self, _request: Empty, call: Call) -> contract.MacroSetup:
        printer = _printer_of(call)
        async with self._frames_of(printer):
            await asyncio.to_thread(self._roots.create, printer)
        options = await self._options(printer)
        setup = msgspec.convert(msgspec.structs.asdict(options), contract.MacroSetup)
        return setup if self._has_ffmpeg else msgspec.structs.replace(setup, enabled=False)

    # Frames and videos

    @asynccontextmanager
    async def _frames_of(self, printer: str) -> AsyncIterator[Frames]:
        async with self._turns[printer]:
            try:
                if printer not in self._frames:
                    folder = self._roots.frames(printer)
                    self._frames[printer] = await asyncio.to_thread(Frames, folder, self._limits)
                yield self._frames[printer]
            except OSError as error:
                raise NoSpace(f"the server's disk failed: {error.strerror}") from None

    async def _last_frame(self, request: OfPrinter, _call: Call) -> contract.LastFrame:
        async with self._frames_of(request.printer) as frames:
            return contract.LastFrame(frames.count, frames.last)

    async def _step(self, step: contract.TimelapseStep, call: Call) -> Empty:
        printer = _printer_of(call)
        async with self._stepping[printer]:
            if self._last_steps.get(printer) != step.id:
                await self._take_step(printer, step)
                self._last_steps[printer] = step.id
        return Empty()

    async def _take_step(self, printer: str, step: contract.TimelapseStep) -> None:
        async with self._frames_of(printer) as frames:
            if step.print_id != frames.print.id or not self._roots.exist(printer):
                await asyncio.to_thread(self._roots.create, printer)
                await asyncio.to_thread(frames.begin, step.print_id, step.filename)
        options = await self._options(printer)
        if step.kind == "frame":
            await self._take_frame(printer, options)
        elif step.kind == "render" or step.kind == "save":
            await self._add_job(printer, step.kind, options)
        elif step.kind == "complete" and options.enabled:
            wanted: dict[Kind, bool] = {"save": options.saveframes, "render": options.autorender}
            for kind, is_wanted in wanted.items():
                # The print's own G-code may have asked for it already.
                if is_wanted and self._ordered.get((printer, kind)) != _extent(frames):
                    await self._add_job(printer, kind, options)

    async def _take_frame(self, printer: str, options: Options) -> None:
        status = "error"
        try:
            if (camera := await self._camera(printer, options)) is None:
                raise NotFound("this printer has no camera")
            which = WhichCamera(printer, camera.name, is_fresh=True)
            picture = await self._bus.call(TAKE_PICTURE, which)
            if picture.message.media_type != "image/jpeg":
                raise Unsupported(f"the camera sends {picture.message.media_type}, and not JPEG")
            async with self._frames_of(printer) as frames:
                await asyncio.to_thread(frames.add, picture.data)
            status = "success"
        finally:
            # Mainsail reads the number and the name whatever the status is.
            frames = self._frames[printer]
            last = {"frame": str(frames.count), "framefile": frames.last}
            self._tell(printer, {"action": "newframe", **last, "status": status})

    async def _add_job(
        self, printer: str, kind: Kind, options: Options
    ) -> asyncio.Future[Event] | None:
        """None if there are no frames."""
        if kind == "render" and not self._has_ffmpeg:
            raise Unsupported(self._no_ffmpeg)
        turning = ffmpeg.upright(await self._camera(printer, options))
        async with self._frames_of(printer) as frames:
            if not frames.count:
                return None
            result = await self._renders.add(kind, printer, frames, options, turning)
            self._ordered[printer, kind] = _extent(frames)
            return result

    async def _order(self, order: contract.TimelapseOrder, _call: Call) -> Event:
        printer, kind, action = order.printer, order.kind, ACTIONS[order.kind]
        async with self._ordering[printer]:  # two clients at once get one video
            if self._renders.has(printer, kind):
                return {"action": action, "status": "running", "msg": "It is being made already"}
            result = await self._add_job(printer, kind, await self._options(printer))
        if result is None:
            return {"action": action, "status": "skipped", "msg": "There are no frames"}
        return await asyncio.shield(result)


def _printer_of(call: Call) -> str:
    if call.printer is None:
        raise Forbidden("only a printer's own node may speak for its macros")
    return call.printer


def _extent(frames: Frames) -> tuple[str, int]:
    return frames.print.id, frames.count
