from hotbed_kernel.planning.settings import Mesh, Skew, Tilt
from hotbed_kernel.planning.toolhead import Toolhead

class Surface:
    def __init__(self, mesh: Mesh, fade_target: float) -> None: ...
    def height(self, x: float, y: float) -> float: ...

class Transforms:
    surface: Surface | None
    excluding: bool
    skew: Skew
    tilt: Tilt
    _lift: float
    _wanted_lift: float
    _lift_below: float
    def __init__(self, toolhead: Toolhead) -> None: ...
    def forget_filament(self) -> None: ...
