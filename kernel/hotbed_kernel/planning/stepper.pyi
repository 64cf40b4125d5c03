from hotbed_kernel.planning.reports import Run

class Clock:
    offset: float
    frequency: float

class Stepper:
    """One motor. Counts go up as its drive does, whatever `invert_dir` says."""

    @property
    def step_distance(self) -> float: ...
    @property
    def net_steps(self) -> int:
        """Forward less backward steps worked out so far: all of them after `Planner.settle`."""

    @property
    def total_steps(self) -> int:
        """Steps handed out by `Planner.generate`, both directions added up."""

    @property
    def position(self) -> float:
        """`position_of(net_steps)`: the commanded position."""

    def position_of(self, net_steps: int) -> float:
        """The drive's position, in mm, at a count of steps."""

    def steps_at(self, clock: int) -> int:
        """`net_steps` as it was at a recent clock of the motor's board."""

    def runs(self, start_clock: int, end_clock: int) -> list[Run]:
        """The recent runs, already handed out, whose first step is in [start_clock, end_clock)."""

    def resync(self, board_position: int) -> None:
        """Takes the count from the board's `stepper_position`, as it came.

        Call it on connecting, and after `Planner.abort` for each motor that a trigger stopped;
        ask `steps_at` first. The motor must be still: its next run resets its step clock.
        """

    # The rest is for the planner.
    solved_time: float
    watched: bool
    def __init__(self, clock: Clock, step_distance: float, invert_dir: bool) -> None: ...
    @property
    def busy_until(self) -> float: ...
    def anchor(self, position: float) -> None: ...
    def cast_off(self, position: float) -> None: ...
    def rescale(self, step_distance: float, invert_dir: bool) -> None: ...
    def drop_unsent(self) -> None: ...
    def glide(
        self, time: float, duration: float, position: float, speed: float, accel: float
    ) -> None: ...
