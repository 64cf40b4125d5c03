"""Released constants that nothing reads any more. `_moved.py` points here."""

ADJUSTING_SPEED = 5.0
REACH = 0.9
WARNINGS = {"otpw", "t120", "t143", "t150", "t157"}
