"""Decides which sections of a config are loaded, and says why any other is not."""

import re

from hotbed_kernel.config.problems import closest
from hotbed_kernel.config.sections import Config, Section
from hotbed_motion.core.registry import _is_from_plugin, built_in_kinds, find_loader
from hotbed_motion.core.unsupported import _NEEDED, _PLUGIN_PROBES, HARMLESS, IMPLIED
from hotbed_motion.drivers.klipper._dialect import SECTIONS_NOT_RUN
from hotbed_motion.drivers.klipper._foreign import UNKNOWN_SECTION, family_of

NAME_IS_OPTIONAL = frozenset(
    [
        "adxl345",
        *("bmi160", "icm20948", "lis3dh", "mpu9250"),
        "beacon",
        "board_pins",
        "cartographer",
        "display",
        "dual_carriage",
        "endstop_phase",
        "led_effect",
        "lis2dw",
        "load_cell",
        "mcu",
        "bed_mesh",
        "scanner",
        "skew_correction",
    ]
)
NAME_IS_NEEDED = frozenset(
    [
        *("display_data", "display_glyph", "menu"),
        *("ad5206", "adc_scaled", "adc_temperature", "angle", "controller_fan", "dac084S085"),
        *("delayed_gcode", "display_template", "dotstar", "extruder_stepper", "fan_generic"),
        *("filament_motion_sensor", "filament_switch_sensor", "gcode_button", "gcode_macro"),
        *("ads1x1x", "canbus_stats", "pwm_tool", "samd_sercom", "static_pwm_clock", "sx1509"),
        *("carriage", "extra_carriage", "pid_profile", "stepper"),
        *("heater_fan", "heater_generic", "led", "manual_stepper", "mcp4018", "mcp4451"),
        *("mcp4728", "multi_pin", "neopixel", "output_pin", "pca9533", "pca9632"),
        *("pwm_cycle_time", "servo", "static_digital_output", "temperature_fan"),
        *("probe_eddy_current", "temperature_probe"),
        *("temperature_sensor", "thermistor", "tmc2130", "tmc2208", "tmc2209", "tmc2240"),
        *("tmc2660", "tmc5160", "verify_heater"),
        *("autotune_tmc", "gcode_shell_command", "motor_alias", "motor_constants"),
    ]
)


class Screening:
    """`loaded` are the sections to load. Each of `refused` already has an error."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self.loaded: list[Section] = []
        self.refused: list[Section] = []
        self.guessed: list[Section] = []  # loaded under the name that was probably meant
        self.foreign: list[Section] = []  # refused, with one error for all of them still to come
        for section in list(config.sections.values()):
            self._screen(section)

    def _screen(self, section: Section) -> None:
        kind = section.kind
        if section.name not in IMPLIED and _is_from_plugin(kind):
            self.loaded.append(section)
        elif section.saved and kind not in built_in_kinds():
            return  # a plugin's data, which nothing depends on without the plugin's own section
        elif family_of(section):
            self.refused.append(section)
            self.foreign.append(section)
        elif section.saved and kind == "probe" and self._has_scanner():
            return  # the z_offset of the probe before it
        elif section.name in IMPLIED:
            for option in section.options:
                self._config.problems.error(section.problem(f'unknown option "{option}"', option))
        elif kind in SECTIONS_NOT_RUN:
            self._refuse(section, "is a section of Kalico that hotbed lacks")
        elif kind in HARMLESS and kind not in built_in_kinds():
            section.warn(f"is not supported: {HARMLESS[kind]}")
        elif kind == "stepper" and not self._is_generic():
            self._refuse(section, 'needs "kinematics: generic_cartesian" in [printer]')
        elif kind in _NEEDED and find_loader(kind) is None:
            self._refuse(section, f"is a section of Klipper that hotbed lacks. It {_NEEDED[kind]}")
        elif find_loader(kind) is None or _spelling(kind) != kind:
            self._refuse_unknown(section)
        elif kind in NAME_IS_NEEDED and section.name == kind:
            self._refuse(section, f"needs a name, as in [{kind} my_name]")
        elif section.name != kind and not _takes_a_name(kind):
            self._take_as(section, kind, f"takes no name: write [{kind}]")
        elif (before := _extruder_before(kind)) and before not in self._config.sections:
            self._refuse(section, f"comes after [{before}], which is missing")
        else:
            self.loaded.append(section)

    def _is_generic(self) -> bool:
        kinematics = self._config.or_empty("printer").options.get("kinematics")
        return bool(kinematics and kinematics.text == "generic_cartesian")

    def _has_scanner(self) -> bool:
        sections = map(self._config.sections.get, ("beacon", "cartographer", "scanner"))
        return any(section and not section.saved for section in sections)

    def _refuse(self, section: Section, reason: str) -> None:
        self._config.problems.error(section.problem(reason))
        self.refused.append(section)

    def _refuse_unknown(self, section: Section) -> None:
        known = {*map(_spelling, built_in_kinds()), *HARMLESS, *_NEEDED} - {"stepper"}
        if motor := re.search(r"(?i)_?([xyzabc]\d?)$", section.name):
            known.add(f"stepper_{motor[1].lower()}")
        meant = None if section.kind in _PLUGIN_PROBES else closest(section.kind, known)
        if meant is None:
            self._refuse(section, UNKNOWN_SECTION)
        else:
            name = meant + section.name.removeprefix(section.kind)
            self._take_as(section, name, f'is not a supported section; did you mean "{meant}"?')

    def _take_as(self, section: Section, name: str, reason: str) -> None:
        """Load a misspelt section under its likely name, so that others can find it."""
        self._refuse(section, reason)
        sections = self._config.sections
        if name not in sections or sections[name].saved:
            saved = sections[name].options if name in sections else {}
            meant = Section(name, section.where, section.problems, options=saved | section.options)
            if find_loader(meant.kind):
                self.loaded = [each for each in self.loaded if each.name != name] + [meant]
                sections[name] = meant
                self.guessed.append(meant)


def _spelling(kind: str) -> str:
    if kind.lower() == "dac084s085":
        return "dac084S085"
    return kind.lower() if kind.lower() in built_in_kinds() else kind


def _takes_a_name(kind: str) -> bool:
    is_ours = kind in built_in_kinds() or re.fullmatch(r"extruder\d+|stepper_\w+", kind)
    return not is_ours or kind in NAME_IS_NEEDED | NAME_IS_OPTIONAL


def _extruder_before(kind: str) -> str | None:
    if numbered := re.fullmatch(r"extruder(\d{1,2})", kind):
        return f"extruder{int(numbered[1]) - 1 or ''}"
    return None
