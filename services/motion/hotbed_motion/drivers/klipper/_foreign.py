"""Recognises a config that needs Klipper's own host, and says how that printer can still join."""

import re
from pathlib import PurePath

from hotbed_kernel.config.problems import Problem
from hotbed_kernel.config.sections import Section

# These reach too deep into klippy to be run here.
_FAMILIES = {
    "Happy Hare": r"mmu(_\w+)?|stepper_mmu_\w+",
    "AFC": r"AFC(_\w+)?",
    "a toolchanger plugin": r"toolchanger|tool|tool_probe\w*|tools_calibrate|toollock|toolgroup"
    r"|ktc\w*|ktamv|rounded_path|multi_fan",
    "RatOS": r"ratos\w*",
    "Creality's fork of Klipper": r"prtouch\w*|hx711s|dirzctl|custom_macro|bl24c16f|fan_feedback"
    r"|motor_control|z_align|belt_mdl|serial_485|io_remap",
    "QIDI's fork of Klipper": r"qdprobe|chamber_fan|box_stepper|box_extras",
    "Sovol's fork of Klipper": r"probe_pressure|z_offset_calibration",
}
_OPTIONS_OF_A_FORK = 3  # fewer unknown options are more likely to be mistakes
_UNKNOWN_OPTION = re.compile(r'\[.*\] unknown option "[^"]*"')
UNKNOWN_SECTION = "is not a supported section, and the printer may not be safe without it"


def family_of(section: Section) -> str | None:
    return next(
        (name for name, kinds in _FAMILIES.items() if re.fullmatch(kinds, section.kind)), None
    )


def with_advice(errors: list[Problem], foreign: list[Section], config_file: str) -> list[Problem]:
    """Puts one line first that says how to join, if the config needs a plugin or a fork."""
    how = (
        "can keep Klipper and join through the klippy driver:"
        f" hotbed up --printer NAME=klippy:{_socket_beside(config_file)}"
    )
    if foreign:
        families = " and ".join(dict.fromkeys(filter(None, map(family_of, foreign))))
        first = foreign[0].problem(
            f"needs {families}, which hotbed does not run. This printer {how}"
        )
        return [first, *errors]
    options = [each for each in errors if _UNKNOWN_OPTION.fullmatch(each.message)]
    suspects = [each for each in errors if each.message.endswith(UNKNOWN_SECTION)]
    suspects += options if len(options) >= _OPTIONS_OF_A_FORK else []
    if not suspects:
        return errors
    where, message = suspects[0]
    first = Problem(where, f"{message}. If it comes from a plugin or a fork, this printer {how}")
    return [first, *(each for each in errors if each != suspects[0])]


def _socket_beside(config_file: str) -> str:
    folder = PurePath(config_file).parent
    is_usual = folder.is_absolute() and folder.name == "config"
    return f"{folder.parent if is_usual else '~/printer_data'}/comms/klippy.sock"
