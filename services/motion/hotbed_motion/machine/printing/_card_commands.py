"""Commands for an SD card that senders of G-code expect a Klipper printer to answer."""

import asyncio
from contextlib import suppress
from pathlib import Path

from hotbed_kernel.config.sections import Section
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import command
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError, _HostWithLibrary
from hotbed_motion.machine.printing.print_stats import Print, PrintStats


class CardCommands(Device):
    SECTION = "card_commands"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._print = machine.part(PrintStats)
        self._print.ended.listen(self._announce_end)

    def _announce_end(self) -> None:
        if self._print.state is Print.COMPLETE:
            self.machine.gcode.respond_raw("Done printing file")

    @command("M20")
    async def list_files(self) -> None:
        host, sizes = self.machine.host, {}
        if folder := self.machine.config.or_empty("virtual_sdcard").settings.get("path"):
            sizes = await asyncio.to_thread(_sizes_in, folder)
        if isinstance(host, _HostWithLibrary):
            sizes |= await host._file_sizes()
        names = sorted((name for name in sizes if not name.startswith(".")), key=str.lower)
        listed = (f"{name} {sizes[name]}" for name in names if name.isprintable())
        for line in ("Begin file list", *listed, "End file list"):
            self.machine.gcode.respond_raw(line)

    @command("M21", always=True)
    def report_card(self) -> None:
        self.machine.gcode.respond_raw("SD card ok")

    @command("M28")
    @command("M29")
    @command("M30")
    def refuse_writing(self) -> None:
        """Refuse the command. Ignoring M28 would run the lines that the sender meant to store."""
        raise CommandError("G-code can't write or delete files: upload them instead")


def _sizes_in(folder: str) -> dict[str, int]:
    with suppress(OSError, ValueError):  # a config that came from Klipper may name a missing folder
        files = (path for path in Path(folder).expanduser().iterdir() if path.is_file())
        return {path.name: path.stat().st_size for path in files}
    return {}
