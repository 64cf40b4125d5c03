"""Tells a config that was written for Kalico, a fork of Klipper, from one for Klipper itself."""

import re
from enum import Enum, auto

from hotbed_kernel.config.sections import Config, Option, Section
from hotbed_motion.core.registry import _is_from_plugin

_SURVEY = """adaptive_horizontal_move_z alternate_probe_direction enforce_lift_speed
    horizontal_z_clearance increasing_threshold min_horizontal_move_z start_reverse
    use_adjustments use_probe_xy_offsets"""
# Options that Klipper refuses, by the pattern of a section's type.
_OPTIONS = {
    "bed_mesh|bed_tilt|delta_calibrate|quad_gantry_level|screws_tilt_adjust|z_tilt": _SURVEY,
    "bed_mesh": "bed_mesh_default",
    "bltouch|probe": """bad_probe_retries bad_probe_strategy drop_first_result
        nozzle_scrubber_gcode pattern_spacing retry_speed scrubbing_frequency""",
    "delayed_gcode": "description",
    "exclude_object": "enable_exclude_object",
    r"extruder\d*|heater_bed|heater_generic": """heater_power lost_update_tolerance
        per_move_pressure_advance pressure_advance_model""",
    r"extruder\d*|stepper_\w+": "high_precision_step_compress",
    r"fan|fan_generic|\w+_fan": "initial_speed min_power reverse",
    r"\w*filament_\w+_sensor": """always_fire_events check_on_print_start immediate_runout_gcode
        runout_distance smart""",
    "firmware_retraction": "clear_zhop_on_z_moves z_hop_height",
    "input_shaper": "enabled_extruders smoother_freq_x smoother_freq_y",
    "mcu": "is_non_critical",
    "printer": "invert_kinematics",
    "resonance_tester": "accel_chips",
    "respond": "enable_respond",
    "safe_z_home": "home_y_before_x",
    r"stepper_\w+": "homing_accel min_home_dist use_sensorless_homing",
    r"tmc\d+": "current_change_dwell_time current_range driver_cs home_current stepstick_type",
    "virtual_sdcard": "with_subdirs",
}
_ALL_OPTIONS = frozenset(" ".join(_OPTIONS.values()).split())
_VALUES = {
    "control": ("curve", "dual_loop_pid", "mpc", "pid_v"),
    "sensor_type": ("mpc_ambient_temperature", "mpc_block_temperature"),
}
SECTIONS_NOT_RUN = (
    "heated_fan",
    "indx",
    "mixing_extruder",
    "nozzle_cleanup",
    "pa_test",
    "ringing_test",
)
_SECTIONS = ("constants", "danger_options", "z_tilt_ng", *SECTIONS_NOT_RUN)
_SHARED_SECTIONS = ("dockable_probe", "pid_profile", "telemetry")
_FREE_TEXT = ("gcode", "text", "command", "description")  # Klipper takes a `${` in these
_REFERENCE = re.compile(r"\$\{(?:([^${}.:]+)[.:])?([^${}]+)\}")
_STATEMENT = re.compile(r"\{%-?\s*(do|break|continue)\b")


class Dialect(Enum):
    KLIPPER = auto()
    # Kalico saved something in it once, or it has what is also a plugin for Klipper. It gets all
    # that Kalico adds, and nothing that Kalico does otherwise.
    EITHER = auto()
    KALICO = auto()


def dialect_of(config: Config) -> Dialect:
    found = Dialect.KLIPPER
    for section in config.sections.values():
        if _only_kalico_takes(section, config) and not _is_from_plugin(section.kind):
            return Dialect.KALICO
        if _hints_at_kalico(section) and not _is_from_plugin(section.kind):
            found = Dialect.EITHER
    return found


def is_python(option: Option) -> bool:
    """Whether a template is written in Python, or stands for a file."""
    lines = [text for _, text in option.lines if text]
    return bool(lines) and all(line.startswith("!") for line in lines)


def _only_kalico_takes(section: Section, config: Config) -> bool:
    if section.kind in _SECTIONS:
        return True
    for name, option in section.options.items():
        if name.endswith("gcode") and (is_python(option) or _STATEMENT.search(option.text)):
            return True
        if name in _VALUES and option.text.lower() in _VALUES[name]:
            return True
        if name in _ALL_OPTIONS and not option.saved and _is_option_of(section, name):
            return True
        if not name.endswith(_FREE_TEXT) and _has_reference(option, section, config):
            return True
    return False


def _has_reference(option: Option, section: Section, config: Config) -> bool:
    for title, name in _REFERENCE.findall(option.text):
        home = config.sections.get(title) if title else section
        if home and name.lower() in home.options:
            return True
    return False


def _is_option_of(section: Section, name: str) -> bool:
    return any(
        name in names.split() and re.fullmatch(kinds, section.kind)
        for kinds, names in _OPTIONS.items()
    )


def _hints_at_kalico(section: Section) -> bool:
    kinematics = section.options.get("kinematics")
    return (
        section.kind in _SHARED_SECTIONS
        or "pid_version" in section.options
        or bool(kinematics and kinematics.text.startswith("limited_"))
    )
