"""A Duet's commands, which are all G-code."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from hotbed_motion._classic_gcode import classic_gcode
from hotbed_motion.driver import PrintFile
from hotbed_motion.drivers.network._cameras import Cameras
from hotbed_motion.drivers.network._duet.camera import SETTINGS, cameras_in
from hotbed_motion.drivers.network._duet.framework import Framework
from hotbed_motion.drivers.network._duet.model import Model, describe, report_of
from hotbed_motion.drivers.network._duet.session import Session
from hotbed_motion.drivers.network._duet.standalone import Standalone
from hotbed_motion.drivers.network._faults import CardFull, NoAnswer, RemoteError, WrongKind
from hotbed_motion.drivers.network._http import Http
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
from hotbed_proto._capabilities import ALL
from hotbed_proto._operations import Heat, Operation, SelectTool, decimal

LOOK_S = 0.2
PAUSING_S, HALTING_S, LEAVING_S = 10.0, 3.0, 1.0


class Duet(Remote):
    can = frozenset(ALL) - {"eject", "config", "rehearsal"}

    def __init__(self, access: Access) -> None:
        super().__init__(access)
        self._http: Http | None = None
        self._signed_in: Session | None = None
        self._cameras = Cameras()
        self._listener: Listener | None = None

    async def connect(self) -> Description:
        self._http = Http(self.access)
        for kind in (Standalone, Framework):
            session = kind(self.access, self._http)
            if await session.sign_in():
                self._signed_in = session
                break
        else:
            raise WrongKind(f"What answers at {self.access.address} is not a Duet")
        model = await session.model()
        self._cameras.all = cameras_in(await session.read(SETTINGS), self.access.address)
        offered = tuple(camera.offered for camera in self._cameras.all)
        return replace(describe(model), has_camera=bool(offered), cameras=offered)

    async def close(self) -> None:
        try:
            if self._signed_in:  # a board has only eight sessions
                with suppress(RemoteError, TimeoutError):
                    async with asyncio.timeout(LEAVING_S):
                        await self._signed_in.sign_out()
        finally:
            self._signed_in = None
            await self._cameras.close()
            if self._http:
                await self._http.close()

    async def poll(self) -> Report:
        report = report_of(await self._session.model())
        self._show_replies()
        return report

    async def watch(self, listener: Listener) -> None:
        self._listener = listener
        await super().watch(listener)

    async def upload(self, file: PrintFile, options: StartOptions, progress: Progress) -> str:
        card = await self._session.card()
        if not card.mounted:
            raise CardFull("The printer has nowhere to store the file: its SD card is missing")
        if card.free_space is not None and card.free_space < file.size:
            raise CardFull(
                f"The printer has no room for the file: it needs {file.size} bytes, "
                f"and {card.free_space} are free"
            )
        name = f"{FOLDER}/{marked_stem(file)}.gcode"
        await self._session.store(_path_of(name), file.path, progress)
        return name

    async def start(self, name: str, options: StartOptions) -> None:
        # The firmware would keep the command until it is free, which may be after any time.
        if (status := await self._status()) != "idle":
            raise RemoteError(f"The printer is not idle: its status is {status}")
        # Every client gets every reply, so only an error of M32 itself shows that nothing began.
        await self._run(f'M32 "{_path_of(name)}"', "Error: M32")

    async def pause(self) -> None:
        await self._session.send("M25")

    async def resume(self) -> None:
        # With no print paused, M24 would start whichever file is selected.
        if await self._status() not in ("paused", "resuming"):
            raise RemoteError("The printer has no paused print to resume")
        await self._session.send("M24")

    async def cancel(self) -> None:
        """Only a paused print can be cancelled. Behind a slow `pause.g`, M0 waits its turn.

        In a macro of the print the firmware puts the pause off, and would then refuse the M0.
        """
        if await self._status() != "paused":
            await self._session.send("M25")
            await self._reaches(lambda status: status in ("paused", "idle"), PAUSING_S)
        if (status := await self._status()) in ("paused", "pausing"):
            await self._session.send("M0")
        elif status not in ("idle", "cancelling"):
            raise RemoteError(
                "The print has NOT been cancelled, since the printer has not paused yet, as in a "
                "macro or while it heats. Cancel again once it has paused, or stop the printer"
            )

    async def remove(self, name: str) -> None:
        await self._session.delete(_path_of(name))

    async def run_gcode(self, script: str) -> None:
        await self._run(script, "Error:")

    async def operate(self, operation: Operation) -> None:
        """Tools need not be numbered from 0, nor have one heater each."""
        if isinstance(operation, Heat):
            model = await self._session.model()
            lines = [_heat(model, *target) for target in operation.targets.items()]
        elif isinstance(operation, SelectTool):
            lines = [f"T{_tool_with(await self._session.model(), operation.extruder)}"]
        else:
            lines = classic_gcode(operation)
        await self.run_gcode("\n".join(lines))

    async def emergency_stop(self) -> None:
        """The firmware acts on M112 as it arrives. Only its status proves that."""
        with suppress(RemoteError):
            await self._session.send("M112")
        if not await self._reaches(lambda status: status == "halted", HALTING_S):
            raise RemoteError("The board did not halt, so it was NOT stopped. Cut its power")

    async def restart(self, *, firmware: bool) -> None:
        with suppress(NoAnswer):  # it may be gone before it has answered
            await self._session.send("M999")

    async def snapshot(self) -> bytes:
        return await self._cameras.picture(0)

    @property
    def _session(self) -> Session:
        if self._signed_in is None:
            raise NoAnswer(f"The connection to the printer at {self.access.address} is closed")
        return self._signed_in

    async def _run(self, script: str, refusal: str) -> None:
        lines = [line for line in (await self._session.run(script)).splitlines() if line]
        errors = [line for line in lines if line.startswith(refusal)]
        self._session.unread.extend(line for line in lines if line not in errors[:1])
        self._show_replies()
        if errors:
            raise RemoteError(errors[0].removeprefix("Error:").strip())

    async def _status(self) -> str:
        return (await self._session.model()).state.status

    async def _reaches(self, is_wanted: Callable[[str], bool], patience_s: float) -> bool:
        for _ in range(round(patience_s / LOOK_S)):
            if is_wanted(await self._status()):
                return True
            await asyncio.sleep(LOOK_S)
        return False

    def _show_replies(self) -> None:
        while self._listener and self._session.unread:
            line = self._session.unread.popleft()
            self._listener.respond(f"{'!!' if line.startswith('Error:') else '//'} {line}")


def _path_of(name: str) -> str:
    return f"0:/gcodes/{name}"


def _tool_with(model: Model, heater: str) -> int:
    number = model.heater_numbers().get(heater)
    tools = [tool for tool in (model.tool, *model.tools) if tool and number in tool.heaters]
    if not tools:
        raise RemoteError(f"The printer has no tool with the heater {heater}")
    return tools[0].number


def _heat(model: Model, name: str, celsius: float) -> str:
    key = name.rpartition(" ")[2]
    number = model.heater_numbers().get(key)
    heater = None if number is None else model.heat.heaters[number]
    if heater is None:
        raise RemoteError(f"The printer has no heater {name}")
    if celsius < 0 or (heater.max is not None and celsius > heater.max):
        raise RemoteError(f"{decimal(celsius)} °C is out of range for {name} (0 to {heater.max})")
    code = {"heater_bed": "M140", "chamber": "M141"}.get(key) or f"M104 T{_tool_with(model, key)}"
    return f"{code} S{decimal(celsius)}"
