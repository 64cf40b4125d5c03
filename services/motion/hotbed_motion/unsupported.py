"""Sections that hotbed doesn't run and that a printer is safe without, with what is lost.

Any other unknown section keeps the printer from starting.
"""

HARMLESS = {
    **dict.fromkeys(
        ("display", "display_data", "display_glyph", "display_template", "menu"),
        "the printer's own screen stays dark",
    ),
    "gcode_shell_command": "RUN_SHELL_COMMAND does nothing",
    "led_effect": "its LEDs show no effects",
    "shaketune": "its commands are missing",
}
