"""Finds a motor's constants: in the config, or in a file that the owner has. hotbed ships none."""

import os
from functools import cached_property

from hotbed_motion.api import (
    ConfigError,
    Count,
    Device,
    DiskFiles,
    Options,
    Positive,
    Section,
    read_config,
    read_options,
)

FILE_NAME = "motor_database.cfg"
# Where the installer of the plugin for Klipper puts that file, or a link to it.
_USUAL_FOLDERS = ("~/klipper_tmc_autotune", "~/klipper/klippy/plugins", "~/klipper/klippy/extras")
_KINDS = ("motor_constants", "motor_alias")
_MAX_ALIASES = 8


class MotorConstants(Options, kw_only=True, frozen=True):
    """In ohms, henries, newton metres and amperes, for one coil."""

    resistance: Positive
    inductance: Positive
    holding_torque: Positive
    max_current: Positive
    steps_per_revolution: Count


class AliasOptions(Options, kw_only=True, frozen=True):
    motor: str
    deprecated: bool = False


class Catalogue(Device):
    SECTION = "_motor_catalogue"

    def find(self, name: str) -> MotorConstants:
        """Raises LookupError, with what the owner can do."""
        wanted = name
        for _ in range(_MAX_ALIASES):
            section = _named(wanted, self.machine.config.sections) or _named(wanted, self._filed)
            if section is None:
                break
            try:
                if section.kind == "motor_constants":
                    return read_options(section, MotorConstants)
                wanted = read_options(section, AliasOptions).motor
            except ConfigError:
                raise LookupError(f"Correct [{section.name}] at {section.where}") from None
        if not self._file:
            other_way = (
                f"put the {FILE_NAME} of klipper_tmc_autotune beside printer.cfg, or name it as"
                " motor_database under [node] in hotbed.toml"
            )
        elif self._filed:
            other_way = f"use the name of a motor that is in {self._file}"
        else:
            other_way = f"see why no motor can be read from {self._file}"
        raise LookupError(
            f"Add [motor_constants {wanted}], with resistance, inductance, holding_torque,"
            f" max_current and steps_per_revolution from the motor's data sheet; or {other_way}"
        )

    async def start(self) -> None:
        vars(self).pop("_filed", None)  # every motor has been looked up

    @cached_property
    def _file(self) -> str | None:
        if named := self.machine._settings.motor_database:
            return str(named)
        folders = [
            os.path.dirname(self.machine.config.path),
            *map(os.path.expanduser, _USUAL_FOLDERS),
        ]
        return next(filter(os.path.isfile, (os.path.join(f, FILE_NAME) for f in folders)), None)

    @cached_property
    def _filed(self) -> dict[str, Section]:
        sections = read_config(self._file, DiskFiles()).sections if self._file else {}
        return {name: section for name, section in sections.items() if section.kind in _KINDS}


def _named(name: str, sections: dict[str, Section]) -> Section | None:
    """The exact name wins, and constants win over an alias."""
    titles = [f"{kind} {name}" for kind in _KINDS]
    folded = {title.lower(): section for title, section in sections.items()}
    found = [*map(sections.get, titles), *(folded.get(title.lower()) for title in titles)]
    return next(filter(None, found), None)
