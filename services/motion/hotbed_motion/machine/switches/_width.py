"""Corrects the flow for the filament's width, once the piece that was measured is at the nozzle."""

from collections import deque
from typing import Annotated

from msgspec import Meta

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import Positive
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.movement.toolhead import Toolhead

MAX_PIECES = 10_000


class _WidthOptions(Options, kw_only=True, frozen=True):
    default_nominal_filament_diameter: Annotated[float, Meta(gt=1)]
    measurement_delay: Positive


class _FlowCorrection:
    """A width that is over `tolerance_mm` off is taken for a fault, and is not corrected for."""

    def __init__(
        self, section: Section, machine: Machine, tolerance_mm: float, interval_mm: float
    ) -> None:
        options = read_options(section, _WidthOptions)
        self.nominal_mm = options.default_nominal_filament_diameter
        self._delay_mm, self._interval_mm = options.measurement_delay, interval_mm
        self._tolerance_mm = tolerance_mm
        self._machine = machine
        self._planner = machine.part(Toolhead).planner
        self._pieces: deque[tuple[float, float]] = deque()  # the E at which each melts; its width
        self._percent: int | None = None  # that waits for its turn

    def measure(self, width_mm: float) -> bool:
        """Note the width at the sensor, and return True, if enough has been fed since the last."""
        melts_at, pieces = self._planner.position[3] + self._delay_mm, self._pieces
        is_new = not pieces or 0 < melts_at - pieces[-1][0] >= self._interval_mm
        if is_new and len(pieces) < MAX_PIECES:
            pieces.append((melts_at, width_mm))
        return is_new

    def take_arrival(self) -> float | None:
        """The width of the latest piece to reach the nozzle since the last call."""
        width_mm = None
        while self._pieces and self._pieces[0][0] <= self._planner.position[3]:
            width_mm = self._pieces.popleft()[1]
        return width_mm

    def forget(self) -> None:
        self._pieces.clear()

    def correct_for(self, width_mm: float) -> None:
        is_sound = width_mm > 0 and abs(width_mm - self.nominal_mm) <= self._tolerance_mm + 1e-9
        percent = round((self.nominal_mm / width_mm) ** 2 * 100) if is_sound else 100
        if self._percent is not None:
            self._percent = percent
        elif percent / 100 != self._planner.gcode.extrude_factor:
            self._percent = percent
            self._machine.spawn(self._apply())

    async def reset_flow(self) -> None:
        """For a command, which holds the G-code turn."""
        self._percent = None
        await self._machine.gcode.run_line("M221 S100")

    async def _apply(self) -> None:
        async with self._machine.gcode.reported_turn():
            percent, self._percent = self._percent, None
            if percent is not None:  # as a line, since a macro may have replaced M221
                await self._machine.gcode.run_line(f"M221 S{percent}")
