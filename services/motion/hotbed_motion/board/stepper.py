"""A motor's step and direction pins."""

from hotbed_motion.board.board import BoardPin, Channel
from hotbed_motion.board.errors import PinError

DEFAULT_PULSE_S = 2e-6
MAX_BOTH_EDGES_PULSE_S = 500e-9  # a driver that needs longer may not rise and fall alike
MAX_UNTIMED_PULSE_S = 150e-9


class StepperOutput:
    """Counts as the board does: up with dir=1. The planner applies `dir_inverted`.

    A driver's device may set `both_edges` and `pulse_time` until the board is configured. From
    then on `both_edges` says whether the firmware agreed.
    """

    def __init__(
        self, step_pin: BoardPin, dir_pin: BoardPin, pulse_time: float | None = None
    ) -> None:
        self.board = step_pin.board
        if dir_pin.board is not self.board:
            raise PinError(dir_pin.where, "a motor's step and dir pins must be on the same board")
        self.oid = self.board.new_oid()
        self.dir_inverted = dir_pin.inverted
        self.pulse_time = pulse_time
        self.both_edges = False
        self.trsync_oid: int | None = None  # lets an endstop on another board stop this motor
        self._step_pin = step_pin
        self._dir_pin = dir_pin
        self.channel = self.board.channel()
        self.board.on_configure(step_pin.where, self._configure)
        self.board.on_start(self._start)

    @property
    def queue_step_id(self) -> int:
        return self.board.dictionary.command("queue_step").id

    @property
    def set_dir_id(self) -> int:
        return self.board.dictionary.command("set_next_step_dir").id

    @property
    def reset_clock_id(self) -> int:
        return self.board.dictionary.command("reset_step_clock").id

    def reset_clock(self, clock: int = 0) -> None:
        """Count the next step from `clock`. Needed after homing, which also leaves dir=0."""
        self.board.send_among_steps("reset_step_clock", oid=self.oid, clock=clock & 0xFFFFFFFF)

    async def position(self) -> int:
        """The steps that the board has taken since it was configured."""
        state = await self.channel.query("stepper_get_position", "stepper_position", oid=self.oid)
        return int(state["pos"])

    def _configure(self) -> None:
        board, constants = self.board, self.board.dictionary.constants
        pulse_time = DEFAULT_PULSE_S if self.pulse_time is None else self.pulse_time
        if "STEPPER_OPTIMIZED_UNSTEP" in constants:
            self.both_edges = False  # an AVR is faster without
        elif "STEPPER_STEP_BOTH_EDGE" in constants:
            self.both_edges &= pulse_time <= MAX_BOTH_EDGES_PULSE_S
        else:
            # Older firmware steps on both edges only when it need not time the pulse.
            self.both_edges &= "STEPPER_BOTH_EDGE" in constants
            self.both_edges &= pulse_time <= MAX_UNTIMED_PULSE_S
            pulse_time = 0.0 if self.both_edges else pulse_time
        board.add_config(
            "config_stepper",
            oid=self.oid,
            step_pin=board.pin_number(self._step_pin),
            dir_pin=board.pin_number(self._dir_pin),
            invert_step=-1 if self.both_edges else int(self._step_pin.inverted),
            step_pulse_ticks=board.ticks(pulse_time),
        )
        if board.has_peers:
            if self.trsync_oid is None:
                self.trsync_oid = board.new_oid()
            board.add_config("config_trsync", oid=self.trsync_oid)

    def _start(self, reused: bool) -> None:
        if not reused:
            return
        if self.trsync_oid is not None:
            clear_trsync(self.channel, self.trsync_oid)
        self.reset_clock()
        self.board.send_among_steps("set_next_step_dir", oid=self.oid, dir=0)


def clear_trsync(channel: Channel, oid: int) -> None:
    """Undo a homing move that an earlier host left armed."""
    channel.send("trsync_start", oid=oid, report_clock=0, report_ticks=0, expire_reason=0)
