"""The `configfile` status object, and the values that calibration leaves for SAVE_CONFIG."""

import asyncio
import shutil
import time
from functools import cached_property
from pathlib import Path

from hotbed_kernel.config.saving import Changes, with_changes_saved
from hotbed_kernel.config.sections import Section
from hotbed_motion.config_files import DiskFiles
from hotbed_motion.device import Device
from hotbed_motion.driver import CommandError, StateError, Status
from hotbed_motion.gcode.commands import command
from hotbed_motion.machine import Machine
from hotbed_motion.node.disk import replacing
from hotbed_motion.parts.print_stats import PrintStats


class ConfigFile(Device):
    SECTION = "configfile"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._print = machine.part(PrintStats)
        self._pending: Changes = {}

    def set(self, section: str, option: str, value: object) -> None:
        options = {**(self._pending.get(section) or {}), option.lower(): str(value)}
        self._pending = {**self._pending, section: options}

    def remove_section(self, section: str) -> None:
        self._pending = {**self._pending, section: None}

    def status(self) -> Status:
        return {
            **self._as_loaded,
            "save_config_pending": bool(self._pending),
            "save_config_pending_items": self._pending,
        }

    @cached_property
    def _as_loaded(self) -> Status:
        config = self.machine.config
        loaded = {name: device.section for name, device in self.machine.devices.items()}
        return {
            "config": {
                name: {key: option.text for key, option in section.options.items()}
                for name, section in config.sections.items()
            },
            "settings": {
                name.lower(): section.settings
                for name, section in (config.sections | loaded).items()
                if section.settings
            },
            "warnings": [
                {"type": "runtime_warning", "message": str(problem)}
                for problem in config.problems.warnings
            ],
        }

    @command("SAVE_CONFIG", "Write calibration results to printer.cfg, and restart")
    async def save(self) -> None:
        if self._print.active:
            raise StateError("SAVE_CONFIG restarts the printer: wait until the print has ended")
        if not self._pending:
            self.machine.gcode.respond("There is nothing to save")
        elif not self.machine.offline:
            try:
                await asyncio.to_thread(self._write, Path(self.machine.config.path))
            except (OSError, ValueError) as error:
                raise CommandError(f"SAVE_CONFIG changed nothing: {error}") from None
            self.machine.restart_wanted.send(False)

    def _write(self, path: Path) -> None:
        text = with_changes_saved(str(path), DiskFiles(), self._pending)
        stamp = time.strftime("%Y%m%d_%H%M%S")
        shutil.copy(path, path.with_name(f"{path.stem}-{stamp}{path.suffix}"))
        with replacing(path.resolve()) as file:
            file.write(text)


load = ConfigFile
