from hotbed_kernel.planning.stepper import Stepper
from hotbed_kernel.planning.trajectory import Trajectory

class Curve:
    def __init__(
        self,
        trajectory: Trajectory,
        stepper: Stepper,
        time: float,
        taps: list[tuple[int, float, float]],
    ) -> None: ...
    def solve(self, until: float) -> None: ...

class TowerCurve(Curve):
    x: float
    y: float
    arm_length: float

class AdvanceCurve(Curve):
    def __init__(
        self,
        trajectory: Trajectory,
        stepper: Stepper,
        time: float,
        advance: float,
        smooth_time: float,
    ) -> None: ...
    def change_advance(self, first_move: int, seconds: float) -> None: ...
