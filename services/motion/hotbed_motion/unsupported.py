"""Sections that hotbed doesn't run and that a printer is safe without, with what is lost.

Any other unknown section keeps the printer from starting.
"""

from hotbed_kernel.config.sections import Config, Section

HARMLESS = {
    **dict.fromkeys(
        ("display", "display_data", "display_glyph", "menu"),
        "the printer's own screen stays dark",
    ),
    **dict.fromkeys(
        ("autotune_tmc", "motor_constants"), "the driver runs as its own [tmc...] section says"
    ),
    **dict.fromkeys(
        ("bmi160", "icm20948", "lis3dh", "mpu9250"), "this accelerometer can't be read"
    ),
    "gcode_shell_command": "RUN_SHELL_COMMAND does nothing",
    "led_effect": "its LEDs show no effects",
    "shaketune": "its commands are missing",
}

# Klipper loads these by itself, and takes an empty section for each all the same.
IMPLIED = frozenset(
    [
        "gcode_move",
        "heaters",
        "homing",
        "manual_probe",
        "motion_report",
        "pid_calibrate",
        "print_stats",
        "query_adc",
        "query_endstops",
        "statistics",
        "stepper_enable",
        "tuning_tower",
    ]
)


def danger(section: Section, config: Config) -> str | None:
    """Why the printer is not safe without a section that is usually harmless."""
    if section.kind == "autotune_tmc":
        endstop = config.or_empty(section.label).options.get("endstop_pin")
        drivers = [
            s
            for s in config.sections.values()
            if s.name.startswith("tmc") and s.label == section.label
        ]
        thresholds = {"driver_sgthrs", "driver_sgt", "driver_sg4_thrs"}
        has_own = any(thresholds & driver.options.keys() for driver in drivers)
        if endstop and endstop.text.startswith("tmc") and not has_own:
            return (
                f"{section.label} homes by its stall threshold: move that to the [tmc...] section,"
                " as driver_SGTHRS or driver_SGT"
            )
    return None
