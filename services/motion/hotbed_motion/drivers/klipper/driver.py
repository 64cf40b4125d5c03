"""The driver whose boards run Klipper's firmware."""

from collections.abc import Mapping

from hotbed_motion._checkpoint import Checkpoints
from hotbed_motion.core.machine import Machine
from hotbed_motion.drivers.klipper._returning import KlipperReturn
from hotbed_motion.drivers.klipper._tracking import KlipperTracker
from hotbed_motion.drivers.klipper.session import KlipperSession
from hotbed_motion.drivers.machine_driver import MachineDriver
from hotbed_motion.machine.movement.toolhead import Toolhead


class KlipperDriver(MachineDriver[KlipperSession]):
    prints_only_through_us = True
    _firmware_kind = "klipper"

    def _new_session(self) -> KlipperSession:
        return KlipperSession(
            self._config, self._host, self._clock, self._set_state, self._want_restart
        )

    def _new_return(self, machine: Machine, store: Checkpoints) -> KlipperReturn:
        return KlipperReturn(KlipperTracker(machine, store))

    async def restart(self, *, firmware: bool) -> None:
        """Restart as a command does, letting the moves end first.

        It doesn't wait behind a script.
        """
        if self.state == "ready" and not self._ready.gcode.busy:
            await self.run_script("FIRMWARE_RESTART" if firmware else "RESTART")
        else:
            await super().restart(firmware=firmware)

    def _travelled_mm(self) -> list[float] | None:
        return self._started.part(Toolhead).planner._travelled_mm if self._started else None

    def metrics(self) -> Mapping[str, float]:
        if not (self._session and self._session.boards and self._started):
            return {}
        queue = self._started.part(Toolhead).queue
        return {
            **self._session.boards.metrics(),
            **self._started.chore_metrics(),
            "buffer_seconds": queue.buffered_seconds,
            "stalls_total": queue.stalls,
        }
