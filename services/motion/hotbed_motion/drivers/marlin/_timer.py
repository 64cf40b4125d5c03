"""The firmware's job timer. It reads its runout sensor only while that runs."""

from hotbed_kernel.config.sections import Section
from hotbed_motion.core.device import Device
from hotbed_motion.core.machine import Machine
from hotbed_motion.drivers.marlin.firmware import Firmware

STOPS_AT_C = 100.0  # the firmware stops the timer at half of EXTRUDE_MINTEMP; this has a margin


class JobTimer(Device):
    """Follows the host's own prints. The firmware times those from its card."""

    SECTION = "marlin_job_timer"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._firmware = machine.part(Firmware)
        self._should_run = self._is_paused = self._may_have_stopped = False
        self._pause_ticket = 0

    @property
    def is_pausing(self) -> bool:
        """Whether a pause request only answers our M76, as it does on some builds."""
        return self._firmware.link.done < self._pause_ticket

    def run(self) -> None:
        if not self._should_run:
            self._should_run, self._is_paused, self._may_have_stopped = True, False, False
            self._firmware._offer("M75")

    def pause(self) -> None:
        """Stop the timer, or taking the filament out by hand would count as a runout."""
        self._should_run, self._is_paused = False, True
        self._pause_ticket = self._firmware._offer("M76")

    def end(self) -> None:
        if (self._should_run or self._is_paused) and self.machine.shutdown_reason is None:
            self._firmware._offer("M77")
        self._should_run = self._is_paused = False

    def target_sent(self, target: float, is_any_nozzle_hot: bool) -> None:
        """Restart the timer after a low target has stopped it, as start code often does."""
        self._may_have_stopped |= target <= STOPS_AT_C
        if self._should_run and self._may_have_stopped and is_any_nozzle_hot:
            self._may_have_stopped = False
            self._firmware._offer("M75")
