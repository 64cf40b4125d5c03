"""What every eddy probe does, whichever board reads its coil."""

import math
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from statistics import fmean

from hotbed_kernel.config.sections import Section
from hotbed_motion.board.chip import Endstop
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError
from hotbed_motion.machine._eddy.gauge import Average, _Coil, _Gauge, _Window
from hotbed_motion.machine.bed.probe import OffsetOptions, Probe, Reading, SamplingOptions
from hotbed_motion.machine.motors.rail import Switch

# How far a nozzle may be driven past where the bed should be. It allows for the coil's drift, and
# for the bed's slope between coil and nozzle.
PRESS_LIMIT_MM = 1.0


class _EddyProbe(Probe):
    """The endstop only ends the descent, at `trigger_z`. The coil's reading is the measurement."""

    _settle_s, _sample_s = 0.05, 0.1
    _average: Average = staticmethod(fmean)

    def __init__(
        self,
        section: Section,
        machine: Machine,
        coil: _Coil,
        endstop: Endstop,
        offsets: OffsetOptions,
        trigger_z: float,
        sampling: SamplingOptions | None = None,
    ) -> None:
        super().__init__(section, machine, endstop, False, _offsets=offsets, _sampling=sampling)
        self.endstop.position_endstop = trigger_z
        self.gauge = _Gauge(self.toolhead, coil)
        self._has_pressed = False

    def _check_calibrated(self) -> None:
        """Raise if the coil's frequency can't be turned into a distance."""
        raise NotImplementedError

    async def deploy(self) -> None:
        pass

    async def stow(self) -> None:
        pass

    @asynccontextmanager
    async def series(self) -> AsyncIterator[None]:
        async with self.gauge.streaming(), super().series():
            yield

    async def _find_bed(self, sampling: SamplingOptions) -> Reading:
        return await self._descend_and_read(sampling.speed, must_move=True)

    async def _bed_height(self, speed: float, is_first: bool) -> float:
        return self._corrected(await self._descend_and_read(speed, not is_first)).bed[2]

    async def _descend_and_read(self, speed: float, must_move: bool) -> Reading:
        self._check_calibrated()
        async with self.gauge.streaming():
            await self._descend(speed, must_move)
            return self._reading(await self.gauge.read(self._settle_s, self._sample_s))

    def _reading(self, window: _Window) -> Reading:
        x, y, _ = window.place
        spot = x + self.offsets.x_offset, y + self.offsets.y_offset
        return Reading((*spot, window.bed_z(self._average)), window.place)

    async def _press(self, endstop: Endstop, speed: float, bed_z: float) -> float:
        """Drive the nozzle at a bed that should be at `bed_z`. Returns the Z of the trigger."""
        start_z = self.toolhead.planner.position[2]
        try:
            return await self._press_down(endstop, speed, bed_z)
        except CommandError:
            if self.machine.shutdown_reason is None:  # don't leave the nozzle pressed into the bed
                await self.toolhead.move(speed, z=start_z)
            raise

    async def _press_down(self, endstop: Endstop, speed: float, bed_z: float) -> float:
        """The same, but after a failure the caller lifts the nozzle."""
        self._tell_of_pressing()
        switch = Switch("probe", endstop, self._switch.motors)
        floor = bed_z - PRESS_LIMIT_MM if math.isfinite(bed_z) else -PRESS_LIMIT_MM
        return await self._homing._lower_probe(switch, speed, True, bed_z, floor)

    def _tell_of_pressing(self) -> None:
        if not self._has_pressed:
            self._has_pressed = True
            self.machine.gcode.respond(
                "Probing with the nozzle has been tried in hotbed only on a simulator. It stops at"
                f" most {PRESS_LIMIT_MM:g} mm below where the bed should be. Watch it, and be ready"
                " to stop the printer."
            )
