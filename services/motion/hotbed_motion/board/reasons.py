"""The firmware's terse reasons for a shutdown, with what to do about each."""

from hotbed_motion.board.board import Board

_TOO_FAST = "The board can't step this fast. Lower the speed or the microsteps."
ADVICE = {
    "Timer too close": "A command was held up on its way: by noise, a slow link or a busy host.",
    "Missed scheduling of next": "A heater or other guarded output heard nothing from the host.",
    "Rescheduled timer in the past": _TOO_FAST,
    "Stepper too far in past": _TOO_FAST,
    "ADC out of range": "A sensor is past its min_temp or max_temp, or its wiring is broken.",
    "Command request": "The host sent an emergency stop.",
}


def explain_shutdown(board: Board, cause: str, host_late_by: float, *, earlier: bool) -> str:
    state = "was found shut down" if earlier else "shut down"
    advice = [text for start, text in ADVICE.items() if cause.startswith(start)]
    if host_late_by:
        advice = [f"The host stalled, and was {host_late_by:.2f} s late. Check its load and disk."]
    details = [detail for diagnose in board.diagnoses if (detail := diagnose(cause))]
    return " ".join([f'Board "{board.name}" {state}: {cause}.', *advice, *details])
