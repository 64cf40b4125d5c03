"""Commands and status that belong to no device."""

import os
import time

from hotbed_kernel.config.sections import Section
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError, Status

STATS_SECONDS = 1.0


class Basics(Device):
    SECTION = "gcode"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._commands: Status = {"commands": {}}
        self._listed_for: tuple[bool, object] | None = None
        self._system: Status = {}
        self._system_read_at = -STATS_SECONDS
        machine.add_object("system_stats", self._system_stats)

    def status(self) -> Status:
        """The commands that would run now. The list is long, so it is made only on a change."""
        gcode = self.machine.gcode
        if (now := (gcode.refusal is None, gcode.dialogue)) != self._listed_for:
            declared = (entry.declaration for entry in (gcode.entries | gcode._passing).values())
            usable = (
                each
                for each in declared
                if gcode.refusal is None or (each.always and each.name != "M21")
            )
            commands = {each.name: {"help": each.help} if each.help else {} for each in usable}
            self._commands, self._listed_for = {"commands": commands}, now
        return self._commands

    def _system_stats(self) -> Status:
        if time.monotonic() - self._system_read_at >= STATS_SECONDS:
            self._system_read_at = time.monotonic()
            self._system = {
                "sysload": os.getloadavg()[0],
                "cputime": time.process_time(),
                "memavail": _available_memory_kib(),
            }
        return self._system

    @command("M112", always=True)
    def emergency_stop(self) -> None:
        self.machine.shut_down("Shutdown due to M112 command")

    @command("RESTART", "Read the config again, and restart the host", always=True)
    async def restart(self) -> None:
        await self.machine._restart(firmware=False)

    @command("FIRMWARE_RESTART", "Reset the boards, then restart the host", always=True)
    async def restart_firmware(self) -> None:
        await self.machine._restart(firmware=True)

    @command("STATUS", "Say whether the printer is ready", always=True)
    def report_state(self) -> None:
        if self.machine.gcode.refusal is not None:
            raise CommandError(self.machine.gcode.refusal)
        self.machine.gcode.respond("Klipper state: Ready")

    @command("HELP", "List the commands", always=True)
    def list_commands(self) -> None:
        entries = sorted(self.machine.gcode.entries.items())
        lines = [f"{name:<10}: {e.declaration.help}" for name, e in entries if e.declaration.help]
        self.machine.gcode.respond("\n".join(["Available extended commands:", *lines]))

    @command("M115", always=True)
    def report_version(self) -> None:
        from importlib.metadata import version

        self.machine.gcode.respond(f"FIRMWARE_NAME:hotbed FIRMWARE_VERSION:{version('hotbed')}")

    @command("ECHO", always=True)
    def echo(self, line: Command) -> None:
        self.machine.gcode.respond(line.line or f"ECHO {line.arguments}")

    @command("M110", always=True)
    def accept(self) -> None:
        """Accept the command and do nothing, since line numbers aren't checked."""

    @command("G20")
    def refuse_inches(self) -> None:
        raise CommandError("G20 (inches) is not supported: slice in millimetres")


def _available_memory_kib() -> int | None:
    try:
        with open("/proc/meminfo", "rb") as file:
            return int(file.read(256).partition(b"MemAvailable:")[2].split()[0])
    except (OSError, IndexError):
        return None
