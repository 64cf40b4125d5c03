"""What a client's G-code means for a print's life."""

import re


def any_of(commands: str) -> re.Pattern[str]:
    """Finds a line with one of these commands, with or without a line number."""
    return re.compile(rf"(?i)(?:^\ufeff?|[\r\n])[ \t]*(?:N\d+[ \t]*)?(?:{commands})(?![\d_.])")


# Each of these would end a running print, so each also withdraws a start.
WITHDRAWING = any_of(r"(?:CANCEL_PRINT|SDCARD_RESET_FILE|RESTART|FIRMWARE_RESTART)\b|M524")
PAUSING = any_of(r"PAUSE\b|M25")
