"""Lines of a printer's console that both its node and the farm act on."""

import re

# Klipper's answer to CANCEL_PRINT when nothing is printing (even from inside a macro), and the
# cancel request that Marlin sends from its display.
CANCEL_ACTION = re.compile(r"// ?action:cancel\s*")
# Klipper's, Marlin's and Prusa's answers.
UNKNOWN_COMMAND = re.compile(r"(?i)(?:(?://|!!) ?)?(?:echo: ?)?(unknown (?:command|[GMT].?code).*)")
