"""What Kalico has and hotbed lacks. Each is an error or a warning that names it as Kalico's."""

import re
from pathlib import Path

from hotbed_kernel.config.problems import Problem, Where
from hotbed_kernel.config.reader import decode_lines
from hotbed_kernel.config.sections import Config, Section
from hotbed_motion.core.registry import _is_from_plugin
from hotbed_motion.drivers.klipper._dialect import is_python

COMMANDS = (
    *("COLD_EXTRUDE", "M302", "LOG_ROLLOVER", "NOZZLE_CLEANUP", "SET_SMOOTH_TIME"),
    *("Z_TILT_AUTODETECT", "Z_TILT_CALIBRATE"),
)
_HEATERS = r"extruder\d*|heater_bed|heater_generic"
_AT_ONCE = "a runout is handled at once, as in Klipper"
# By the pattern of a section's type: options that the printer is safe without, and what happens.
_HARMLESS = {
    "bed_mesh": {"horizontal_z_clearance": "the nozzle travels at horizontal_move_z"},
    "bltouch|dockable_probe|probe": dict.fromkeys(
        (
            *("bad_probe_retries", "bad_probe_strategy", "nozzle_scrubber_gcode"),
            *("pattern_spacing", "retry_speed", "scrubbing_frequency"),
        ),
        "it concerns probes that judge each touch, and this one does not",
    ),
    "delayed_gcode": {"description": "it is not shown"},
    _HEATERS: {
        "lost_update_tolerance": "the heater's watchdog stays as it is",
        "per_move_pressure_advance": "SET_PRESSURE_ADVANCE works as in Klipper",
    },
    r"\w*filament_\w+_sensor": {
        "always_fire_events": "a disabled sensor does nothing",
        "check_on_print_start": "a print starts even if there is no filament",
        "immediate_runout_gcode": "only runout_gcode runs",
        "runout_distance": _AT_ONCE,
        "smart": "a runout also counts while a macro moves the printer",
    },
    "mcu": {
        "max_stepper_error": "hotbed has its own tolerance for steps",
        "reconnect_interval": "a board that was absent is looked for at the next RESTART",
    },
    "temperature_fan": {
        "pid_integral_max": "the integral is limited by max_speed",
        "smooth_readings": "the readings are not smoothed",
    },
    "temperature_sensor": dict.fromkeys(
        ("echo_limits_to_console", "ignore_limits"), "a model's temperature has no limits"
    ),
    "virtual_sdcard": {"with_subdirs": "files in folders can always be printed"},
    "z_tilt_ng": dict.fromkeys(
        ("autodetect_delta", "averaging_len", "extra_points"),
        "Z_TILT_CALIBRATE and Z_TILT_AUTODETECT are missing",
    ),
}
_BLEEDING_EDGE = "It belongs to Kalico's bleeding-edge branch"
_NEEDED = {
    r"extruder\w*|stepper_\w+": dict.fromkeys(
        (
            *("high_precision_step_compress", "linear_advance", "linearization_velocity"),
            *("nonlinear_offset", "pressure_advance_model", "pressure_advance_time_offset"),
        ),
        _BLEEDING_EDGE,
    ),
    "input_shaper": dict.fromkeys(
        ("enabled_extruders", "smoother_freq_x", "smoother_freq_y"), _BLEEDING_EDGE
    ),
    "printer": {"invert_kinematics": "Without it the motors would turn the wrong way"},
    "resonance_tester": {"accel_chips": "Name one chip, with accel_chip"},
    "temperature_fan": {"reverse": "Without it the fan would run at the wrong times"},
    "temperature_fan|temperature_sensor": {"reference_voltage": "hotbed takes it to be 3.3 V"},
    "tmc5160": dict.fromkeys(
        ("driver_s2g_level", "driver_s2vs_level", "driver_short_filter", "driver_shortdelay"),
        "Leave it out, and the driver detects shorts at its own default levels",
    ),
    r"tmc\d+": {"stepstick_type": "Give the module's sense_resistor instead"},
    "z_tilt|z_tilt_ng": {
        "use_adjustments": "Without it the bed would be levelled otherwise",
        "z_offsets": "Without it the bed would be levelled otherwise",
    },
}
_OFF = ("", "0", "0.0", "false", "no", "off")
_ONLY_MEASURE = re.compile(r"adxl345|bmi160|icm20948|lis2dw|lis3dh|mpu9250|temperature_sensor")


def report_gaps(config: Config) -> None:
    _report_deep_includes(config)
    for section in config.sections.values():
        if _is_from_plugin(section.kind):
            continue
        for name, effect in _set_options(section, _HARMLESS):
            section.warn(f"{name} is an option of Kalico that hotbed passes over: {effect}", name)
        for name, advice in _set_options(section, _NEEDED):
            _refuse(section, name, f"is an option of Kalico that hotbed lacks. {advice}")
        for name, option in section.options.items():
            if name.endswith("gcode") and is_python(option):
                reason = "is in Python or uses !!include, which only Kalico runs. Write a template"
                _refuse(section, name, reason)
                option.lines = [(option.where.line, "")]
        if (control := section.options.get("control")) and control.text == "dual_loop_pid":
            _refuse(section, "control", "is dual_loop_pid, which only Kalico has")
            section.known |= {name for name in section.options if name.startswith("inner_")}
            control.lines = [(control.where.line, "pid")]  # to check the rest of the section


def _report_deep_includes(config: Config) -> None:
    for path, data in config._sources.items():
        for number, line in enumerate(decode_lines(data) if b"**" in data else (), 1):
            if re.match(r"\[include [^\]]*\*\*", line):
                message = (
                    "Kalico's ** stands for folders at any depth, but here for exactly one:"
                    " include each other depth by itself"
                )
                config.problems.warn(Problem(Where(path, number), message))


def _set_options(section: Section, table: dict[str, dict[str, str]]) -> list[tuple[str, str]]:
    found = []
    for kinds, remarks in table.items():
        if re.fullmatch(kinds, section.kind):
            given = [name for name in remarks if name in section.options]
            section.known.update(given)
            found += [(n, remarks[n]) for n in given if section.options[n].text.lower() not in _OFF]
    return found


def _refuse(section: Section, name: str, reason: str) -> None:
    section.problems.error(section.problem(f"{name} {reason}", name))


def leave_out_absent_boards(config: Config, looks_at_ports: bool) -> None:
    """Start without an `is_non_critical` board that is unplugged, if it only has sensors."""
    for board in config.of_kind("mcu"):
        board.known.add("is_non_critical")
        option, port = board.options.get("is_non_critical"), board.options.get("serial")
        if option is None or option.text.lower() in _OFF:
            continue
        users = _users_of(board, config)
        if (
            board.name == "mcu"
            or not port
            or not all(_ONLY_MEASURE.fullmatch(u.kind) for u in users)
        ):
            effect = "this board is needed, since it is on CAN or has more than sensors"
        elif looks_at_ports and not Path(port.text).exists():
            names = {each.name for each in users}
            tester = config.or_empty("resonance_tester")
            if any(each.text in names for each in tester.options.values()):
                names.add(tester.name)
            for name in (board.name, *names):
                del config.sections[name]
            lost = "".join(f", [{name}]" for name in sorted(names))
            effect = (
                f"it is unplugged, so [{board.name}]{lost} are left out until a RESTART finds it"
            )
        else:
            effect = "this board may be absent at the start, but losing it shuts the printer down"
        board.warn(f"is_non_critical does less than in Kalico: {effect}", "is_non_critical")


def _users_of(board: Section, config: Config) -> list[Section]:
    named = re.compile(rf"(?<![\w-]){re.escape(board.label)}\s*(:|$)")
    return [
        section
        for section in config.sections.values()
        if any(
            re.search(r"pins?$|mcu$", name) and named.search(option.text)
            for name, option in section.options.items()
        )
    ]
