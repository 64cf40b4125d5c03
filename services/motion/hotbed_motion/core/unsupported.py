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
    "gcode_shell_command": "RUN_SHELL_COMMAND does nothing, so whatever it switches stays as it is",
    "led_effect": "its LEDs show no effects",
    "shaketune": "its commands are missing",
}

# Klipper loads these by itself, but also accepts an empty section for each.
IMPLIED = frozenset(
    [
        *("adc_temperature", "aht10", "aio_executor", "bme280", "buttons", "canbus_ids", "ds18b20"),
        *("error_mcu", "garbage_collection", "gcode_macro", "gcode_move", "heaters", "homing"),
        *("htu21d", "lm75", "manual_probe", "motion_queuing", "motion_report", "pid_calibrate"),
        *("print_stats", "query_adc", "query_endstops", "sht3x", "spi_temperature", "statistics"),
        *("stepper_enable", "temperature_combined", "temperature_host", "temperature_mcu"),
        "tuning_tower",
    ]
)

_PROBES = ("load_cell_probe", "probe_eddy_current")
_PLUGIN_PROBES = ("beacon", "cartographer", "dockable_probe", "probe_eddy_ng", "scanner")
# The rest of Klipper's sections, each with what the printer can't do without.
_NEEDED = {
    **dict.fromkeys(_PROBES, "is the printer's probe"),
    "replicape": "has pins that other sections use",
    **dict.fromkeys(
        ("carriage", "dual_carriage", "extra_carriage", "stepper"), "is part of the kinematics"
    ),
    "palette2": "feeds the filament",
    "temperature_probe": "corrects the probe, and has temperature limits",
}


def danger(section: Section, config: Config) -> str | None:
    """Why the printer is not safe without a section that is usually harmless."""
    if section.kind == "autotune_tmc":
        if "overvoltage_vth" in section.options:
            return "its overvoltage_vth protects the driver from a motor that is braking"
        endstop = config.or_empty(section.label).options.get("endstop_pin")
        drivers = [
            s
            for s in config.sections.values()
            if s.name.startswith("tmc") and s.label == section.label
        ]
        thresholds = {"driver_sgthrs", "driver_sgt", "driver_sg4_thrs"}
        own = {d.options[name].text for d in drivers for name in thresholds & d.options.keys()}
        tuned = {o.text for name, o in section.options.items() if name in ("sg4_thrs", "sgt")}
        if endstop and endstop.text.startswith("tmc") and (not own or (tuned and not tuned & own)):
            return (
                f"{section.label} homes by its stall threshold: move that to the [tmc...] section,"
                " as driver_SGTHRS or driver_SGT"
            )
    return None
