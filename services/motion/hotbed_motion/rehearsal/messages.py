"""What a node and its rehearsal tell each other."""

from typing import Any

from msgspec import Struct

from hotbed_proto.preflight import Basis, Finding
from hotbed_proto.setup_times import SetupStep


class SpeedOverride(Struct, frozen=True):
    position: int
    factor: float


class Setup(Struct):
    """A printer as a print would find it."""

    file: str
    config_file: str
    status: dict[str, dict[str, Any]]
    is_idle: bool  # otherwise `status` says nothing of the state at the next start
    override: SpeedOverride | None = None
    is_urgent: bool = False  # a start waits for it


class _Survey(Struct):
    """Asks what a file has put on the bed by the time it was cut off."""

    setup: Setup
    position: int  # the motors have come this far
    read_until: int  # and no further than this


class Halt(Struct):
    """A line at which the file waits while the printer heats, homes or probes."""

    start: int
    end: int
    nominal: dict[SetupStep, float]  # what a printer with no history is expected to take


class Rehearsal(Struct):
    """A rehearsal's result.

    There are `seconds[n]` of motion before byte `positions[n]`, and both lists rise from 0 to the
    end.
    """

    findings: list[Finding]
    positions: list[int]
    seconds: list[float]
    speed_factors: list[tuple[int, float]]  # each holds from its position on
    halts: list[Halt]
    basis: Basis

    def nominal_s(self, chore: SetupStep, from_position: int = 0) -> float:
        halts = (halt for halt in self.halts if halt.start >= from_position)
        return sum(halt.nominal.get(chore, 0.0) for halt in halts)
