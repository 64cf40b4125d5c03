from collections.abc import Sequence

from hotbed_kernel.planning.curves import Curve
from hotbed_kernel.planning.settings import Point, _Joint
from hotbed_kernel.planning.stepper import Stepper
from hotbed_kernel.planning.trajectory import Trajectory

class Joint(_Joint):
    def position(self, point: Sequence[float]) -> float: ...
    def curve(
        self,
        trajectory: Trajectory,
        stepper: Stepper,
        time: float,
        taps: list[tuple[int, float, float]],
    ) -> Curve: ...

class Turntable(Joint): ...

class Cable(Joint):
    x: float
    y: float
    z: float
    def __init__(self, x: float, y: float, z: float, upright: bool = False) -> None: ...

class Carriage(Joint):
    x: float
    arm_length: float
    def __init__(self, x: float, arm_length: float) -> None: ...

class Shoulder(Joint):
    upper_arm: float
    lower_arm: float
    def __init__(
        self, radius: float, height: float, azimuth: float, upper_arm: float, lower_arm: float
    ) -> None: ...
    def elbow(self, angle: float) -> Point: ...
