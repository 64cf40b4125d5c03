"""Plans a file twice, and reports what blending saves and how far it strays."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from tempfile import TemporaryFile, gettempdir
from typing import BinaryIO

from msgspec import Struct

from hotbed_kernel.planning.settings import Point
from hotbed_motion._comparison.deviation import largest_deviation
from hotbed_motion._comparison.picture import draw
from hotbed_motion._comparison.track import Recorder, Track
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError
from hotbed_motion.drivers.klipper._stand_ins import _Queue
from hotbed_motion.machine.movement.toolhead import Toolhead
from hotbed_motion.offline import _plan

DEFAULT_TOLERANCE_MM = 0.05


class Comparison(Struct):
    tolerance: float  # at the start; the file may change it
    plain_time: float  # seconds of motion and dwell
    blended_time: float
    saved_percent: float
    largest_deviation: float  # in mm, between the two paths before input shaping
    largest_deviation_at: Point | None
    picture: str
    warnings: list[str]


class _Trial:
    """One plan. With a tolerance of 0 nothing is blended, whatever the config or the file asks."""

    def __init__(self, file: BinaryIO, tolerance: float | None) -> None:
        self.tolerance = tolerance
        self.recorder = Recorder(file)

    @contextmanager
    def around(self, machine: Machine) -> Iterator[None]:
        head = machine.part(Toolhead)
        assert isinstance(head.queue, _Queue)
        head.queue.after_planning = self.recorder.catch_up
        if self.tolerance is None:
            self.tolerance = head.planner._blending_tolerance or DEFAULT_TOLERANCE_MM
        if self.tolerance:
            head.planner._blending_tolerance = self.tolerance
        with nullcontext() if self.tolerance else head.planner._unblended():
            yield


def compare(
    gcode: Path, config: Path, dictionary: Path | None, tolerance: float | None, picture: Path
) -> Comparison:
    """`tolerance` defaults to the config's. Raises CommandError where a print would fail."""
    try:
        with TemporaryFile() as plain_file, TemporaryFile() as blended_file:
            trials = _Trial(plain_file, 0.0), _Trial(blended_file, tolerance)
            before, after = (
                _plan(gcode, config, dictionary, None, False, t.around) for t in trials
            )
            plain, blended = Track(plain_file), Track(blended_file)
    except OSError as error:
        raise CommandError(f"the paths can't be kept in {gettempdir()}: {error.strerror}") from None
    tolerance = trials[1].tolerance or 0.0
    deviation = largest_deviation(plain, blended, trials[1].recorder.widest_tolerance)
    saved = 100 * (1 - after.print_time / before.print_time) if before.print_time else 0.0
    saved = round(saved, 2) + 0.0  # not -0.0
    summary = (
        f"Blending at {tolerance:g} mm takes {after.print_time:,.0f} s instead of "
        f"{before.print_time:,.0f} s, which saves {saved:.1f} %. "
        f"The largest deviation is {deviation.mm:.3f} mm."
    )
    try:
        picture.write_text(draw(gcode.name, summary, plain, blended, deviation), "utf-8")
    except OSError as error:
        raise CommandError(f"{picture}: {error.strerror}") from None
    return Comparison(
        tolerance,
        before.print_time,
        after.print_time,
        saved,
        round(deviation.mm, 4),
        deviation.at if round(deviation.mm, 4) else None,
        os.fsencode(picture).decode(errors="replace"),
        after.warnings,
    )
