"""Lines of a printer's console that both its node and the farm act on."""

import re

# Klipper's answer to CANCEL_PRINT with no print, however deep in a macro, and the request that
# Marlin makes for its display.
CANCEL_ACTION = re.compile(r"// ?action:cancel\s*")
# Klipper's, Marlin's and Prusa's answers.
UNKNOWN_COMMAND = re.compile(r"(?i)(?:(?://|!!) ?)?(?:echo: ?)?(unknown (?:command|[GMT].?code).*)")
