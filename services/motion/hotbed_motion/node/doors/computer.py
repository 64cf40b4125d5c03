"""The node's computer on the bus: what it is, how busy, and turning it off."""

import asyncio
import logging
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from msgspec.structs import replace

from hotbed_motion.node.background import Background
from hotbed_motion.node.computer._services import Services
from hotbed_motion.node.computer._voltage import VoltageAlarm
from hotbed_motion.node.computer.system import system_info
from hotbed_motion.node.doors.bus_door import BusDoor
from hotbed_motion.node.doors.remote_methods import RemoteMethods
from hotbed_motion.node.settings import NodeSettings
from hotbed_proto import computer
from hotbed_proto.contract import Empty
from hotbed_proto.errors import CommandFailed, Conflict, Forbidden

if TYPE_CHECKING:
    from hotbed_motion.node.computer.load import Load

COMMAND_WAIT_S = 30.0

log = logging.getLogger(__name__)


class ComputerDoor:
    def __init__(self, settings: NodeSettings, is_printing: Callable[[], bool]) -> None:
        self._commands = {"shutdown": settings.shutdown_command, "reboot": settings.reboot_command}
        self._is_printing = is_printing
        self._load: Load | None = None
        self._voltage_alarm = VoltageAlarm()
        self._sampling = asyncio.Lock()
        self._services: Services | None = None
        self._watching: asyncio.Task[object] | None = None

    def _show(self, services: Services) -> None:
        self._services = services

    async def serve(self, door: BusDoor) -> None:
        await door.serve(computer.SYSTEM_INFO, self._system_info)
        await door.serve(computer.PROC_STATS, self._proc_stats)
        await door.serve(computer.SHUTDOWN, partial(self._halt, "shutdown"))
        await door.serve(computer.REBOOT, partial(self._halt, "reboot"))

    def offer_to_macros(self, remote_methods: RemoteMethods, background: Background) -> None:
        """Macros may do this during a print, which is how an end script turns the computer off."""

        def run(action: str, _params: dict[str, Any]) -> None:
            background.spawn(self._run(action))

        for action, command in self._commands.items():
            if command:
                remote_methods.register(f"{action}_machine", partial(run, action))

    async def _system_info(self, _request: Empty) -> dict[str, Any]:
        info = await asyncio.to_thread(system_info)
        if self._services:
            states = await self._services.states()
            info |= {"available_services": list(states), "service_state": states}
            info["provider"] = "systemd_cli" if self._services.listed else "none"
        return info

    async def _proc_stats(self, request: computer.StatsQuery) -> computer.ProcStats:
        # Gateways ask for these only while a client watches, so no other time is spent on looking.
        if self._services and (not self._watching or self._watching.done()):
            self._watching = asyncio.create_task(self._services.states())
        async with self._sampling:
            stats = await asyncio.to_thread(self._sample)
        if request.latest_only:
            return replace(stats, moonraker_stats=stats.moonraker_stats[-1:])
        return stats

    def _sample(self) -> computer.ProcStats:
        if self._load is None:
            from hotbed_motion.node.computer.load import Load

            self._load = Load(self._voltage_alarm)
        return self._load.stats()

    async def _halt(self, action: str, _request: Empty) -> Empty:
        if not self._commands[action]:
            raise Forbidden(
                f"a {action} of this printer's computer is not allowed: "
                f"set {action}_command under [node] in its hotbed.toml"
            )
        if self._is_printing():
            raise Conflict(f"a {action} would end the print: cancel that first")
        await self._run(action)
        return Empty()

    async def _run(self, action: str) -> None:
        import subprocess

        log.warning("running the %s command", action)
        try:
            done = await asyncio.to_thread(
                subprocess.run,
                self._commands[action],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=COMMAND_WAIT_S,
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise CommandFailed(f"the {action} command failed: {error}") from None
        if done.returncode:
            complaint = done.stderr.decode(errors="replace").strip()[-500:]
            raise CommandFailed(f"the {action} command ended with {done.returncode}: {complaint}")
