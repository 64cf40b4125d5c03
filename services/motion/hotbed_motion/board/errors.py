"""What can go wrong with a board, in words for its owner."""

from dataclasses import dataclass


class BoardError(Exception):
    """A board can't do what was asked."""


class BoardUnreachableError(BoardError):
    """The board is absent or silent. Trying again later may work."""


class BoardShutDownError(BoardError):
    """The board is shut down, and stays so until its firmware is restarted."""


class HomingTimeoutError(BoardError):
    """Boards that were homing together lost touch, and stopped their motors."""


class PinError(BoardError):
    """A mistake in the config, at the place that the pin's claim gave as `where`."""

    def __init__(self, where: str, message: str) -> None:
        super().__init__(f"{where} {message}")
        self.where = where
        self.message = message


class ConfigMismatchError(BoardError):
    """The config asks for things that the firmware doesn't have."""

    def __init__(self, problems: list[PinError]) -> None:
        super().__init__("\n".join(map(str, problems)))
        self.problems = problems


@dataclass(frozen=True)
class Fault:
    board: str
    reason: str
    lost: bool  # the board went away or restarted, as opposed to shutting itself down
