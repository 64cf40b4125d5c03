"""What a client's G-code, or a printer's answer, means for a print's life."""

import re


def any_of(commands: str) -> re.Pattern[str]:
    """Finds a line with one of these commands, with or without a line number."""
    return re.compile(rf"(?i)(?:^\ufeff?|[\r\n])[ \t]*(?:N\d+[ \t]*)?(?:{commands})(?![\d_.])")


# Each of these would end a running print, so each also withdraws a start.
WITHDRAWING = any_of(r"(?:CANCEL_PRINT|SDCARD_RESET_FILE|RESTART|FIRMWARE_RESTART)\b|M524")
PAUSING = any_of(r"PAUSE\b|M25")
# Klipper's answer to CANCEL_PRINT with no print, however deep in a macro, and the request that
# Marlin makes for its display.
CANCEL_ACTION = re.compile(r"// ?action:cancel\s*")
# Klipper's, Marlin's and Prusa's answers.
UNKNOWN_COMMAND = re.compile(r"(?i)(?:(?://|!!) ?)?(?:echo: ?)?(unknown (?:command|[GMT].?code).*)")
