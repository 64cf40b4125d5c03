"""Records accelerometers while the toolhead moves or rests."""

from collections.abc import Awaitable, Callable, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING

from hotbed_motion.core.device import Device
from hotbed_motion.machine.movement.toolhead import Toolhead

if TYPE_CHECKING:
    from hotbed_motion.machine.sensing.accelerometer import AccelerometerChip, Recording

MOST_LOST = 0.2


class Recorder(Device):
    SECTION = "_recorder"

    async def check(self, chips: Sequence["AccelerometerChip"]) -> None:
        """Raises if one of them doesn't answer."""
        for chip in chips:
            await chip.read(0)

    async def record(
        self,
        chips: Sequence["AccelerometerChip"],
        moves: Callable[[], Awaitable[None]] | None = None,
        seconds: float = 0.0,
    ) -> list["Recording"]:
        """Through the moves, and for some seconds after them."""
        # Every offline printer loads this module, and few have an accelerometer.
        from hotbed_motion.machine.sensing.accelerometer import Recording

        queue = self.machine.part(Toolhead).queue
        recordings = [Recording(chip) for chip in chips]
        with ExitStack() as cleanup:
            for recording in recordings:
                cleanup.callback(recording.listener.close)
            for recording in recordings:
                await recording.listener.wait_past(queue.now())
            start = queue.now()
            if moves:
                await moves()
                await queue.wait_for_moves()
            end = queue.now() + seconds
            for recording in recordings:
                await recording.finish(start, end)
                if len(recording.times) < (1 - MOST_LOST) * recording.chip.rate_hz * (end - start):
                    raise recording.chip.fault("lost too many samples. Check its wiring.")
        return recordings
