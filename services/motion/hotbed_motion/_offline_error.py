"""How a printer that is only being planned gets past what needs hardware."""


class _OfflineError(Exception):
    """An offline printer was asked for a board's answer, or to let time pass.

    It is no fault. It quietly ends the command, `start` or background task that asked.
    """
