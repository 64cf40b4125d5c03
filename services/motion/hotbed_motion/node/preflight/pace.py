"""How long this printer's heating, homing and probing take, compared with a rehearsal's figures."""

import logging
from collections.abc import Mapping
from pathlib import Path

import msgspec

from hotbed_motion.disk import replacing
from hotbed_proto.setup_times import SetupStep

REMEMBERED_PRINTS = 10

Timing = dict[
    SetupStep, tuple[float, float]
]  # of one print: the seconds it took, and the nominal ones

log = logging.getLogger(__name__)


class Pace:
    def __init__(self, file: Path) -> None:
        self._file = file
        self._prints: list[Timing] = []
        try:
            self._prints = msgspec.json.decode(file.read_bytes(), type=list[Timing])
        except FileNotFoundError:
            pass
        except (OSError, ValueError, msgspec.DecodeError) as error:
            log.warning("%s is damaged (%s), so the pace is learned again", file, error)

    @property
    def learned_from(self) -> int:
        return len(self._prints)

    def of(self, chore: SetupStep) -> float:
        """How many seconds this printer takes for each second that a rehearsal expects."""
        timings = [each[chore] for each in self._prints if chore in each]
        nominal = sum(nominal for _, nominal in timings)
        return sum(taken for taken, _ in timings) / nominal if nominal else 1.0

    def learn(self, taken: Mapping[SetupStep, float], nominal: Mapping[SetupStep, float]) -> None:
        """Adds one print's times. It blocks on the disk."""
        timing = {step: (taken[step], nominal[step]) for step in nominal if taken.get(step)}
        if not timing:
            return
        self._prints = [*self._prints, timing][-REMEMBERED_PRINTS:]
        try:
            with replacing(self._file) as file:
                file.write(msgspec.json.encode(self._prints))
        except OSError as error:
            log.warning("%s cannot be written: %s", self._file, error.strerror)
