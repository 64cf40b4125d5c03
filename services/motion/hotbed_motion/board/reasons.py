"""The firmware's terse reasons for a shutdown, with what to do about each."""

from hotbed_motion.board.board import Board

_LATE = "A command came too late: the host was stalled or overloaded, or the link is very noisy."
_TOO_FAST = "The board can't step this fast. Lower the speed or the microsteps."
ADVICE = {
    "Timer too close": _LATE,
    "Missed scheduling of next": "A heater or other guarded output heard nothing from the host.",
    "Rescheduled timer in the past": _TOO_FAST,
    "Stepper too far in past": _TOO_FAST,
    "ADC out of range": "A sensor is past its min_temp or max_temp, or its wiring is broken.",
    "Command request": "The host sent an emergency stop.",
}


def explain_shutdown(board: Board, cause: str, *, earlier: bool) -> str:
    state = "was found shut down" if earlier else "shut down"
    advice = [text for start, text in ADVICE.items() if cause.startswith(start)]
    details = [detail for diagnose in board.diagnoses if (detail := diagnose(cause))]
    return " ".join([f'Board "{board.name}" {state}: {cause}.', *advice, *details])
