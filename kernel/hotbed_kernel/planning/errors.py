"""Why a line or a move was refused. A refusal changes nothing."""


class MoveError(Exception):
    """A refused move. If `feed` raises it, `data[offset:end]` is the line, with its line break."""

    offset = 0
    end = 0


class MalformedLine(MoveError):
    """A word that is no number, or a value that the command cannot take."""


class OutOfRange(MoveError):
    pass


class NotHomed(MoveError):
    pass


class ColdExtrusion(MoveError):
    pass


class OverExtrusion(MoveError):
    """Beyond `max_extrude_cross_section` or `max_extrude_only_distance`."""


class StepRateError(Exception):
    """A motor would step faster than any board can. Its position is lost, so shut down."""
