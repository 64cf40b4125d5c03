"""A Bambu's commands, and how each is known to have worked."""

import asyncio
import secrets
import shutil
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from hotbed_motion._classic_gcode import classic_gcode
from hotbed_motion.driver import PrintFile
from hotbed_motion.drivers.network._bambu.address import Address, parse_address
from hotbed_motion.drivers.network._bambu.camera import jpeg_picture, rtsp_picture
from hotbed_motion.drivers.network._bambu.card import Card
from hotbed_motion.drivers.network._bambu.filaments import feeds, filaments_of, plate_path
from hotbed_motion.drivers.network._bambu.link import Link, Message
from hotbed_motion.drivers.network._bambu.models import Model, model_of
from hotbed_motion.drivers.network._bambu.state import NO_DEVELOPER_MODE, PrinterState
from hotbed_motion.drivers.network._bambu.tls import Check
from hotbed_motion.drivers.network._faults import (
    CardFull,
    NoAnswer,
    RemoteError,
    WrongKey,
    WrongKind,
)
from hotbed_motion.drivers.network._http import ANSWER_S
from hotbed_motion.drivers.network._names import marked_stem
from hotbed_motion.drivers.network._remote import (
    FOLDER,
    Access,
    Listener,
    Progress,
    Remote,
    StartOptions,
)
from hotbed_motion.drivers.network._report import Description, Report
from hotbed_proto._operations import Heat, Home, Jog, Operation, SetFan, SetSpeed, decimal

ENDING = ".gcode.3mf"
VERSION_S = 2.0
QUIET_S = 20.0  # an idle P1 may say nothing, and is then asked whether it is still there
PUSHALL_S = 300.0  # more often than this makes a P1P stutter
MAX_SCRIPT_BYTES = 4096
SPEED_PERCENTS = {1: 50, 2: 100, 3: 124, 4: 166}  # silent, standard, sport and ludicrous


class Bambu(Remote):
    takes_options = True
    containers = ("3mf",)
    start_s = 120.0  # a P1 first unpacks the project on its card
    can = Remote.can | {"gcode", "heat", "jog", "home", "extrude", "fan", "speed", "motors"}

    _address: Address

    def __init__(self, access: Access) -> None:
        super().__init__(access)
        self._state = PrinterState()
        self._link: Link | None = None
        self._listening: asyncio.Task[None] | None = None
        self._listener: Listener | None = None
        self._news = asyncio.Event()
        self._replies: dict[str, Message | None] = {}  # to the commands that are waited for
        self._modules: list[Message] | None = None
        self._model = Model()
        self._shown_alerts: list[str] = []
        self._heard_at = self._status_at = self._pushall_at = self._started_at = time.monotonic()
        self._uploaded: dict[str, Message] = {}  # the fields that start the last upload

    async def connect(self) -> Description:
        self._address = parse_address(self.access.address)
        if not (self.access.key.isascii() and self.access.key.isprintable() and self.access.key):
            raise WrongKey("The key of a Bambu Lab printer is the access code on its screen")
        link = self._link = Link(self._address, self.access.key, self.access.check_certificate)
        await link.open()
        self._listening = asyncio.create_task(link.listen(self._take))
        self._listening.add_done_callback(lambda _: self._news.set())
        if not await self._until(lambda: bool(link.serial), ANSWER_S):
            raise WrongKind(
                "The printer does not tell its serial number: add ?serial=NUMBER to its address"
            )
        link.send("info", "get_version")
        self._ask_for_everything()
        if not await self._until(lambda: self._state.is_known, ANSWER_S):
            raise NoAnswer(f"The printer sends no status for the serial number {link.serial}")
        await self._until(lambda: self._modules is not None, VERSION_S)
        main = next((each for each in self._modules or () if each.get("name") == "ota"), {})
        self._model = model_of(link.serial, str(main.get("product_name") or ""))
        self._state.has_chamber = self._model.has_chamber
        return Description(
            model=self._model.name,
            firmware=str(main.get("sw_ver") or "")[:40],
            serial=link.serial,
            volume_mm=self._model.volume_mm,
            nozzle_mm=self._state.number("nozzle_diameter") or None,
            has_camera=self._has_camera(),
        )

    async def close(self) -> None:
        if self._listening:
            self._listening.cancel()
        if self._link:
            await self._link.close()

    async def poll(self) -> Report:
        self._open_link()
        return self._state.report()

    async def watch(self, listener: Listener) -> None:
        self._listener = listener
        listener.report(await self.poll())
        assert self._listening
        while not (await asyncio.wait([self._listening], timeout=QUIET_S / 2))[0]:
            now = time.monotonic()
            if now - self._started_at > self.start_s:
                self._state.expect_nothing()
            self._tell_listener()  # the driver's own patience runs out only with a report
            if now - max(self._status_at, self._pushall_at) > PUSHALL_S:
                self._ask_for_everything()
            if now - self._heard_at > QUIET_S:  # its broker may outlive the rest of its firmware
                self._open_link().send("info", "get_version")
                if not await self._until(partial(self._has_spoken_since, now), ANSWER_S):
                    raise NoAnswer(f"The printer at {self._address.host} has stopped reporting")
        if not self._listening.cancelled():
            self._listening.result()
        self._open_link()

    async def upload(self, file: PrintFile, options: StartOptions, progress: Progress) -> str:
        self._require_control()
        plate = options.plate or file.plate or 1
        filaments = await asyncio.to_thread(filaments_of, file.path, plate)
        fields = feeds(filaments, self._state.slots(), options.slots or file.slots)
        name = f"{FOLDER}-{marked_stem(file)}"  # in the card's root, where every model looks
        try:
            await self._card().store(name + ENDING, file.path, progress)
        except CardFull:
            if self._state.values.get("sdcard") is False:
                raise CardFull("The printer has nowhere to store the file: put a card in") from None
            raise
        self._uploaded = {name: {"param": plate_path(plate), **fields}}
        return name

    async def start(self, name: str, options: StartOptions) -> None:
        if name not in self._uploaded:
            raise RemoteError("The connection broke after the upload, so the print was not started")
        if self._state.is_active:  # a second start makes an A1 mini give up the first
            raise RemoteError("The printer is busy with another print")
        self._require_control()
        fields = self._uploaded.pop(name)
        # With an id that it has seen, a P1 takes the job for the last one. It keeps 31 bits.
        task = str(1 + secrets.randbelow(2**31 - 2))
        self._started_at = time.monotonic()
        self._state.expect(name, fields["param"])
        try:
            await self._command(
                "project_file",
                lambda: self._state.is_active,
                url=f"ftp:///{name}{ENDING}",
                file=name + ENDING,
                subtask_name=name,
                md5="",
                profile_id="0",
                **dict.fromkeys(("project_id", "task_id", "subtask_id"), task),
                bed_type="auto",
                **dict.fromkeys(("bed_leveling", "bed_levelling"), True),  # both are in use
                **dict.fromkeys(("flow_cali", "vibration_cali", "layer_inspect"), False),
                timelapse=False,
                **fields,
            )
        except NoAnswer:
            raise
        except RemoteError:
            self._state.expect_nothing()
            raise

    async def pause(self) -> None:
        await self._steer("pause", lambda: self._state.job_state == "paused")

    async def resume(self) -> None:
        await self._steer("resume", lambda: self._state.job_state == "printing")

    async def cancel(self) -> None:
        await self._steer("stop", lambda: not self._state.is_active)

    async def remove(self, name: str) -> None:
        await self._card().delete(name + ENDING)

    async def run_gcode(self, script: str) -> None:
        """The printer says that it has taken the lines, and nothing of what they did."""
        if len(script.encode()) > MAX_SCRIPT_BYTES:
            raise RemoteError(f"A Bambu Lab printer gets up to {MAX_SCRIPT_BYTES} bytes of G-code")
        await self._command("gcode_line", lambda: False, param=script.strip() + "\n")

    async def operate(self, operation: Operation) -> None:
        match operation:
            case SetSpeed(percent):
                level = min(SPEED_PERCENTS, key=lambda each: abs(SPEED_PERCENTS[each] - percent))
                return await self._command("print_speed", lambda: False, param=str(level))
            case Home():  # Z alone would raise the bed without first parking the toolhead
                lines = ["G28"]
            case Jog(distances) if not set(distances) <= set(self._state.homed_axes()):
                raise RemoteError("Home the printer first: until then it keeps to no limits")
            case SetFan(fraction, "fan"):
                lines = [f"M106 P1 S{round(fraction * 255)}"]
            case Heat(targets):
                lines = [self._heat(name, celsius) for name, celsius in targets.items()]
            case _:
                lines = classic_gcode(operation)
        return await self.run_gcode("\n".join(lines))

    async def snapshot(self) -> bytes:
        if self._has_rtsp():
            return await rtsp_picture(self._address, self.access.key, self._check("rtsp"))
        return await jpeg_picture(self._address, self.access.key, self._check("camera"))

    def _heat(self, name: str, celsius: float) -> str:
        if name not in ("extruder", "heater_bed"):
            raise RemoteError(f"hotbed can't set this printer's heater {name}")
        limit = self._model.nozzle_celsius if name == "extruder" else self._model.bed_celsius
        if not 0 <= celsius <= limit:
            raise RemoteError(f"{decimal(celsius)} °C is out of range for {name} (0 to {limit})")
        return f"{'M104' if name == 'extruder' else 'M140'} S{round(celsius)}"

    def _camera_facts(self) -> Message:
        facts = self._state.values.get("ipcam")
        return facts if isinstance(facts, dict) else {}

    def _has_rtsp(self) -> bool:
        return "rtsp_url" in self._camera_facts() or self._model.has_rtsp

    def _has_camera(self) -> bool:
        is_fitted = str(self._camera_facts().get("ipcam_dev")) == "1"
        return is_fitted and (not self._has_rtsp() or shutil.which("ffmpeg") is not None)

    def _check(self, server: str) -> Check:
        return partial(self.access.check_certificate, server=server)

    def _card(self) -> Card:
        is_a1 = "A1" in self._model.name
        return Card(self._address, self.access.key, self._check("ftp"), may_send_plain=is_a1)

    def _open_link(self) -> Link:
        assert self._link, "connect first"
        if self._listening and self._listening.done():
            raise self._link.broken()
        return self._link

    def _require_control(self) -> None:
        if self._state.wants_signatures:
            raise RemoteError(NO_DEVELOPER_MODE)

    def _ask_for_everything(self) -> None:
        self._pushall_at = time.monotonic()
        self._open_link().send("pushing", "pushall", version=1, push_target=1)

    def _has_spoken_since(self, moment: float) -> bool:
        return self._heard_at > moment

    async def _steer(self, command: str, has_worked: Callable[[], bool]) -> None:
        if not self._state.is_active:
            raise RemoteError(f"The printer has no print to {command}")
        await self._command(command, has_worked, is_urgent=True, param="")

    async def _command(self, command: str, has_worked: Callable[[], bool], **fields: Any) -> None:
        """It has worked when the printer says so, or when its state shows it."""
        number = self._open_link().send("print", command, **fields)
        self._replies[number] = None
        try:
            is_over = await self._until(
                lambda: self._replies[number] is not None or has_worked(), ANSWER_S
            )
            reply = self._replies[number] or {"result": "success"}
        finally:
            del self._replies[number]
        if not is_over:
            self._require_control()
            raise NoAnswer(f"The printer did not answer {command}. Is its Developer Mode on?")
        if str(reply["result"]).lower() not in ("success", "ok"):
            reason = str(reply.get("reason") or reply.get("err_code") or reply["result"])[:200]
            if "verify failed" in reason:
                self._state.has_refused_unsigned = True
                self._tell_listener()
                raise RemoteError(NO_DEVELOPER_MODE)
            raise RemoteError(f"The printer refused {command}: {reason}")

    async def _until(self, condition: Callable[[], bool], patience_s: float) -> bool:
        try:
            async with asyncio.timeout(patience_s):
                while not condition():
                    self._open_link()
                    self._news.clear()
                    await self._news.wait()
        except TimeoutError:
            return False
        return True

    def _take(self, message: Message) -> None:
        self._heard_at = time.monotonic()
        info, body = message.get("info"), message.get("print")
        if isinstance(info, dict) and isinstance(modules := info.get("module"), list):
            self._modules = [each for each in modules if isinstance(each, dict)]
        if isinstance(body, dict):
            # A reply repeats its command's fields, some of which a status has too.
            if body.get("command", "push_status") == "push_status":
                self._status_at = self._heard_at
                self._state.take(body)
                self._tell_listener()
            elif "result" in body and (number := str(body.get("sequence_id"))) in self._replies:
                self._replies[number] = body
        self._news.set()

    def _tell_listener(self) -> None:
        if self._listener:
            alerts = self._state.alerts()
            for code in alerts:
                if code not in self._shown_alerts:
                    self._listener.respond(f"!! The printer reports HMS {code}: see its screen")
            self._shown_alerts = alerts
            self._listener.report(self._state.report())
