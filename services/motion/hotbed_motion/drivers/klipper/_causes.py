"""Finds the mistakes in a loaded section's options, and reports each mistake only once."""

import re
import sys
from collections.abc import Iterator
from typing import Any

from hotbed_kernel.config.options import option_fields, unknown_options
from hotbed_kernel.config.problems import Problem
from hotbed_kernel.config.sections import Section
from hotbed_motion.core.registry import _is_from_plugin, find_loader
from hotbed_motion.core.unsupported import _PLUGIN_PROBES
from hotbed_motion.drivers.klipper._foreign import family_of

_MEANT = re.compile(r'(\[.*\]) unknown option ".*"; did you mean "(.*)"\?')
_ABSENT = re.compile(r'(?:unknown chip|unknown sensor_type|there is no \w+) ["\[]([^"\]]*)')
_NO_PROBE = re.compile(r'unknown chip "probe"|needs a .*probe')
_SAVED_PROBE = '[probe] option "pin" is missing'  # only its z_offset is there, from SAVE_CONFIG


def option_problems(section: Section, is_half_read: bool) -> list[Problem]:
    if is_half_read:  # so only a likely misspelling is reported
        declared = _declared_options(section)
        section.known |= declared | {o for o in section.options if _first_of_series(o) in declared}
    unknown = unknown_options(section, only_misspelt=is_half_read)
    # Without `screw4`, all that follows it is unread. Only the first such option is named.
    series = {_first_of_series(name) for name in section.known if re.search(r"\d", name)}
    late = [each for each in unknown if _first_of_series(each.message.split('"')[1]) in series]
    others = [each for each in unknown if each not in late]
    for name, remark in _loose_values(section):
        section.warn(f"{name} {remark}; Klipper would refuse it", name)
    return others or late[:1]


def _declared_options(section: Section) -> set[str]:
    loader = find_loader(section.kind)
    module = sys.modules.get(f"hotbed_motion.devices.{section.kind.lower()}")
    if module is None or _is_from_plugin(section.kind):
        module = sys.modules[loader.__module__]
    groups = getattr(module, "OPTIONS", ())
    return {field.encode_name.lower() for group in groups for field in option_fields(group)}


def _first_of_series(option: str) -> str:
    return re.sub(r"\d+", "1", option)


def _loose_values(section: Section) -> Iterator[tuple[str, str]]:
    """Values that can be understood, but that Klipper refuses."""
    for name, option in section.options.items():
        value, text = section.settings.get(name), option.text.strip()
        if isinstance(value, str) and value != text and value.lower() == text.lower():
            yield name, f'is written "{value}", not "{text}"'
        elif type(value) is int and text.lower().startswith("0x"):
            yield name, f"is written in decimal: {value}"
        elif (
            _is_of_numbers(value) and name != "calibrate" and "" in map(str.strip, text.split(","))
        ):
            yield name, "has a comma too many"


def _is_of_numbers(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], int | float)


def first_causes(
    errors: list[Problem], absent: list[Section], guessed: list[Section]
) -> list[Problem]:
    """Drops errors that only follow from other errors. `absent` sections were not loaded."""
    hints = [meant.groups() for each in errors if (meant := _MEANT.fullmatch(each.message))]
    names = {name for each in absent for name in _names_of(each)}
    has_other_probe = any(each.kind in _PLUGIN_PROBES for each in absent)
    switches = ("probe", "bltouch", "smart_effector", "dockable_probe")
    lacks_probe = has_other_probe or any(each.kind in switches for each in absent)

    has_bad_reference = any(" refers to " in each.message for each in errors)

    def follows(message: str) -> bool:
        wanted = _ABSENT.search(message)
        return bool(
            (wanted and wanted[1] in names)
            or (has_bad_reference and 'not "${' in message)
            or (lacks_probe and _NO_PROBE.search(message))
            or (has_other_probe and message == _SAVED_PROBE)
            or message.startswith(tuple(f"[{each.name}] " for each in guessed))
            or any(_misses(message, header, option) for header, option in hints)
        )

    causes, missed = [], set()
    for error in sorted(errors):
        wanted = _ABSENT.search(error.message)
        if not follows(error.message) and not (wanted and wanted[0] in missed):
            causes.append(error)
        missed.add(wanted and wanted[0])  # one that is missing may be asked for in many places
    return causes if any(map(family_of, absent)) else causes or errors  # a family has its own


def _names_of(section: Section) -> tuple[str, ...]:
    """The names by which a section can be referred to: as a section, a device or a chip."""
    return section.name, section.label, section.name.replace(" ", "_")


def _misses(message: str, header: str, option: str) -> bool:
    """Whether an error may be about a missing option that is really there, but misspelt."""
    is_about_it = re.search(rf" needs |\b{re.escape(option)}\b", message)
    return bool(header in message and is_about_it and "unknown option" not in message)
