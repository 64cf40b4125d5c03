"""Released names that nothing uses any more. `_moved.py` points here."""

ADJUSTING_SPEED = 5.0
REACH = 0.9
WARNINGS = {"otpw", "t120", "t143", "t150", "t157"}


def danger(section: object, config: object) -> str | None:
    """Why a printer is not safe without a section that is passed over. Now each one is safe."""
    return None
