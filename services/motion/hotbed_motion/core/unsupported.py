"""Sections that hotbed doesn't run and that a printer is safe without, with what is lost.

Any other unknown section keeps the printer from starting.
"""

HARMLESS: dict[str, str] = {}  # there are none at present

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

_PLUGIN_PROBES = ("beacon", "cartographer", "probe_eddy_ng", "scanner")
# The rest of Klipper's sections, each with what the printer can't do without.
_NEEDED = {
    "replicape": "has pins that other sections use",
    "palette2": "feeds the filament",
}
