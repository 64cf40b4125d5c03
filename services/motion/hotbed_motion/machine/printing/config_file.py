"""The `configfile` status object, and the values that calibration leaves for SAVE_CONFIG."""

import asyncio
import shutil
import time
from contextlib import nullcontext
from functools import cached_property
from pathlib import Path

from hotbed_kernel.config.saving import Changes, _WholeSection, with_changes_saved
from hotbed_kernel.config.sections import Section
from hotbed_motion.core.config_files import DiskFiles
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import command
from hotbed_motion.core.machine import Machine
from hotbed_motion.disk import replacing
from hotbed_motion.driver import CommandError, StateError, Status, _HostWithVersions
from hotbed_motion.machine.printing.print_stats import Print, PrintStats
from hotbed_motion.machine.printing.virtual_sdcard import VirtualSdcard


class ConfigFile(Device):
    SECTION = "configfile"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._print = machine.part(PrintStats)
        self._card = machine.part(VirtualSdcard)
        self._pending: Changes = {}
        self._saves_after_print = False
        self._print.ended.listen(self._on_print_end)

    def propose(self, changes: Changes, quote: bool = True) -> None:
        """Keep results for SAVE_CONFIG, and tell the owner."""
        pending, lines = dict(self._pending), []
        for name, options in changes.items():
            check_section_name(name)
            if isinstance(options, _WholeSection):
                pending[name] = options
                continue  # these are records, which say nothing to the owner
            pending[name] = options and {**(pending.get(name) or {}), **options}
            values = " ".join(f"{key}: {text}" for key, text in (options or {}).items())
            lines.append(f"{name}: {'removed' if options is None else values if quote else 'set'}")
        self._pending = pending
        lines.append("SAVE_CONFIG writes this to printer.cfg, and restarts the printer.")
        self.machine.gcode.respond("\n".join(lines))

    def status(self) -> Status:
        return {
            **self._as_loaded,
            "save_config_pending": bool(self._pending),
            "save_config_pending_items": self._pending,
        }

    def _forget_text(self) -> None:
        vars(self).pop("_as_loaded", None)

    @cached_property
    def _as_loaded(self) -> Status:
        config = self.machine.config
        return {
            "config": {
                name: {key: option.text for key, option in section.options.items()}
                for name, section in config.sections.items()
            },
            "settings": {
                name.lower(): section.settings
                for name, section in (config.implied | config.sections).items()
                if section.settings
            },
            "warnings": [
                {"type": "runtime_warning", "message": str(problem)}
                for problem in config.problems.warnings
            ],
        }

    @command("SAVE_CONFIG", "Write calibration results to printer.cfg, and restart")
    async def save(self) -> None:
        if not (self._pending or self.machine.config.saved):
            self.machine.gcode.respond("There is nothing to save")
        elif self._print.active and self._card.is_calling:  # end macros do this
            self._saves_after_print = True
            self.machine.gcode.respond("SAVE_CONFIG is put off until the print is complete")
        elif self._print.active:
            raise StateError("SAVE_CONFIG restarts the printer: wait until the print has ended")
        else:
            await self._save_and_restart()

    async def _save_and_restart(self) -> None:
        host = self.machine.host
        keeper = host if isinstance(host, _HostWithVersions) else None
        try:
            async with keeper._changing_config("SAVE_CONFIG") if keeper else nullcontext():
                await asyncio.to_thread(self._write, Path(self.machine.config.path))
        except (OSError, ValueError) as error:
            raise CommandError(f"SAVE_CONFIG changed nothing: {error}") from None
        await self.machine._restart(firmware=False)

    def _on_print_end(self) -> None:
        is_due, self._saves_after_print = self._saves_after_print, False
        if is_due and self._print.state is Print.COMPLETE:
            self.machine.spawn(self._save_in_turn())

    async def _save_in_turn(self) -> None:
        async with self.machine.gcode.reported_turn():
            await self.save()

    def _write(self, path: Path) -> None:
        text = with_changes_saved(str(path), DiskFiles(), self._pending)
        stamp = time.strftime("%Y%m%d_%H%M%S")
        shutil.copy(path, path.with_name(f"{path.stem}-{stamp}{path.suffix}"))
        with replacing(path.resolve()) as file:
            file.write(text)


def check_section_name(name: str) -> None:
    """Refuse a name that would not read back as it was written."""
    if name != " ".join(name.split()) or not name.isprintable() or set(name) & set("#;[]"):
        raise CommandError(f'"{name}" can\'t be saved: use a name with no #, ; or brackets')
