"""An endstop that is a sensor: its firmware fires the trigger, or gives up with a reason."""

from collections.abc import Sequence

from hotbed_motion.board.board import Board
from hotbed_motion.board.chip import Homing
from hotbed_motion.board.endstop import Reason, _Homing
from hotbed_motion.board.stepper import StepperOutput, clear_trsync
from hotbed_motion.driver import CommandError


class _SensorEndstop:
    """A subclass sends its firmware's commands, on `channel`."""

    TRIGGERED = Reason.ENDSTOP
    FIRST_ERROR = Reason.TIMEOUT + 1  # the reasons from here on are the sensor's own

    def __init__(self, board: Board, where: str) -> None:
        self.board = board
        self.trsync_oid = board.new_oid()
        self.channel = board.channel()
        board.on_configure(where, lambda: board.add_config("config_trsync", oid=self.trsync_oid))
        board.on_start(self._start)

    def watch(self, start_time: float) -> None:
        """Have the firmware fire `trsync_oid` with TRIGGERED. It must not raise."""
        raise NotImplementedError

    def disarm(self) -> None:
        raise NotImplementedError

    async def trigger_time(self) -> float:
        """Asked after `disarm`, and only if it has triggered."""
        raise NotImplementedError

    async def query(self, time: float | None = None) -> bool:
        return False

    def explain(self, error: int) -> str:
        """The message for the reason FIRST_ERROR + `error`."""
        return f"The probe gave up with error {error}"

    def arm(
        self,
        steppers: Sequence[StepperOutput],
        start_time: float,
        poll_time: float,
        *,
        triggered: bool = True,
    ) -> Homing:
        homing = _Homing(self, steppers, start_time)
        self.watch(start_time)
        return homing

    def give_up(self, error: int) -> None:
        """Stop the move that is under way, for a fault that only the host can see."""
        self.channel.send("trsync_trigger", oid=self.trsync_oid, reason=self.FIRST_ERROR + error)

    def _check_reason(self, reason: int) -> None:
        if reason >= self.FIRST_ERROR:
            raise CommandError(self.explain(reason - self.FIRST_ERROR))

    def _start(self, reused: bool) -> None:
        if reused:
            self.disarm()
            clear_trsync(self.channel, self.trsync_oid)
