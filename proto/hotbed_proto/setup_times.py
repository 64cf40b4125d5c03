"""The time that a print takes besides its moves.

It has few imports, so `hotbed plan` starts fast.
"""

from typing import Literal

SetupStep = Literal["heating", "homing", "probing"]
SETUP_STEPS: tuple[SetupStep, ...] = ("heating", "homing", "probing")
