"""What a driver may offer its node beyond `Driver`. A node does without any that it lacks."""

from contextvars import ContextVar
from dataclasses import dataclass
from typing import Literal, Protocol, runtime_checkable

Occupation = Literal["calibration", "script"]

# While it is set, a driver that can ends a script at an unknown command.
strict_gcode = ContextVar("strict_gcode", default=False)


@dataclass(frozen=True)
class Sought:
    """A print as it was last seen."""

    id: str
    name: str
    total_duration: float
    has_begun: bool  # otherwise it had only been handed over


@runtime_checkable
class Watchful(Protocol):
    def occupation(self) -> Occupation | None:
        """What the printer is doing, also if a button, a timer or another client began it."""


@runtime_checkable
class Outliving(Protocol):
    """Its prints go on while the node is down."""

    def look_for(self, sought: Sought) -> None:
        """Before leaving `startup`, report that print as started, with its id, if it is there."""
