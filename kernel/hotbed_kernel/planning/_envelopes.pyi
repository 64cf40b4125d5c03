from collections.abc import Sequence

from hotbed_kernel.planning._linkages import Deltesian, Polar, RotaryDelta
from hotbed_kernel.planning.settings import Limits
from hotbed_kernel.planning.toolhead import Envelope, Toolhead

class PolarEnvelope(Envelope):
    def __init__(self, polar: Polar, limits: Limits) -> None: ...

class RotaryDeltaEnvelope(Envelope):
    def __init__(self, delta: RotaryDelta) -> None: ...

class DeltesianEnvelope(Envelope):
    def __init__(self, deltesian: Deltesian, limits: Limits) -> None: ...

class AxisLimits(Envelope):
    velocities: Sequence[float]
    accels: Sequence[float]
    is_corexy: bool
    is_scaled: bool
    frees_xy: bool
    def attach(self, toolhead: Toolhead) -> None: ...
