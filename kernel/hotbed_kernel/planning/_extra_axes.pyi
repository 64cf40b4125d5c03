from collections.abc import Iterable

from hotbed_kernel.planning._gcode_axes import AxisSettings
from hotbed_kernel.planning.lookahead import _Riders
from hotbed_kernel.planning.trajectory import Trajectory

class ExtraAxis:
    def __init__(self, settings: AxisSettings, position: float, timing_only: bool) -> None: ...
    @property
    def trajectory(self) -> Trajectory: ...
    @property
    def position(self) -> float: ...
    @property
    def asked(self) -> float: ...

class ExtraAxes(_Riders):
    def __init__(self, axes: Iterable[ExtraAxis]) -> None: ...
