from hotbed_kernel.planning.kinematics import DeltaReach
from hotbed_kernel.planning.lookahead import LookAhead
from hotbed_kernel.planning.settings import Box, Delta, ExtruderLimits, Limits, Position

class Envelope:
    homed: int

class BoxEnvelope(Envelope):
    minimum: list[float]
    maximum: list[float]
    def __init__(self, box: Box) -> None: ...

class DeltaEnvelope(Envelope):
    def __init__(self, delta: Delta, reach: DeltaReach, limits: Limits) -> None: ...

class Extruder:
    hot: bool
    parked_at: float
    def __init__(self, limits: ExtruderLimits) -> None: ...

class Toolhead:
    extruder: Extruder | None
    _travelled: list[float]
    max_velocity: float
    max_accel: float
    minimum_cruise_ratio: float
    square_corner_velocity: float
    def __init__(self, lookahead: LookAhead, envelope: Envelope) -> None: ...
    @property
    def location(self) -> Position: ...
    def place(self, position: Position) -> None: ...
    def move_to(self, position: Position, speed: float) -> None: ...
