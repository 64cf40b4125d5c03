from hotbed_kernel.planning.lookahead import LookAhead
from hotbed_kernel.planning.toolhead import Toolhead

class BlendingLookAhead(LookAhead):
    def __init__(self, plain: LookAhead, toolhead: Toolhead) -> None: ...
