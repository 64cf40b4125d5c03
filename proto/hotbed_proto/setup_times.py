"""What takes a print's time besides its moves. It imports little, for `hotbed plan`'s sake."""

from typing import Literal

SetupStep = Literal["heating", "homing", "probing"]
SETUP_STEPS: tuple[SetupStep, ...] = ("heating", "homing", "probing")
