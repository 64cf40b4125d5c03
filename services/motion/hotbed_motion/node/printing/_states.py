"""Every phase of a print, and every event that may happen in it.

A requested start goes through WAITING, COPYING, CHECKING and LAUNCHING. A start by G-code only goes
through OPENING. In both cases the driver reports when a print has begun or ended. It may do so at
any time, because a print can also begin at a printer's display, or in another client.

Up to CHECKING a start can simply be dropped. In LAUNCHING the printer may have the command already,
so a withdrawal goes through RECALLING, in which a cancel is sent after that command.

In SEEKING it is not known whether a print runs: the node has restarted, or a printer on the network
has fallen silent in the middle of a start.
"""

from enum import Enum, StrEnum


class Phase(StrEnum):
    """Each value ends the sentence "the printer is …" in an error message."""

    SEEKING = "looking for a print that it has lost sight of"
    IDLE = "idle"
    OPENING = "opening a file"
    WAITING = "getting ready for a print"
    COPYING = "copying the file of a print"
    CHECKING = "checking the file of a print"
    LAUNCHING = "starting a print"
    RECALLING = "withdrawing a start"
    PRINTING = "busy with a print"
    PAUSED = "busy with a paused print"
    EJECTING = "ejecting the last print"


class Event(Enum):
    """Each value ends the sentence "cannot …" in an error message."""

    # What a person, the queue or a macro asks for. It is refused where the table lacks it.
    REQUEST = "start a print"
    OPEN = "open a file"
    PAUSE = "pause"
    RESUME = "resume"
    CANCEL = "cancel"
    EJECT = "eject"
    # How the node's own work goes.
    ADVANCE = "go on"
    GIVE_UP = "give up"
    DOUBT = "lose sight of a start"
    # What the driver reports.
    BEGAN = "begin"
    HALTED = "halt"
    WENT_ON = "go on printing"
    ENDED = "end"


def _keeping(phase: Phase, *events: Event) -> dict[Event, Phase]:
    return dict.fromkeys(events, phase)


def _before_launch(phase: Phase, then: Phase) -> dict[Event, Phase]:
    return {
        Event.ADVANCE: then,
        Event.GIVE_UP: Phase.IDLE,
        Event.CANCEL: Phase.IDLE,
        Event.BEGAN: Phase.PRINTING,  # another print, so this start is refused
        Event.OPEN: phase,
    }


_CONTROLS = (Event.OPEN, Event.PAUSE, Event.RESUME, Event.CANCEL)  # the driver carries these out

TRANSITIONS: dict[Phase, dict[Event, Phase]] = {
    Phase.SEEKING: {
        Event.BEGAN: Phase.PRINTING,
        Event.GIVE_UP: Phase.IDLE,
        Event.CANCEL: Phase.SEEKING,
    },
    Phase.IDLE: {
        **_keeping(Phase.IDLE, *_CONTROLS),  # macros also pause with no print
        Event.REQUEST: Phase.WAITING,
        Event.OPEN: Phase.OPENING,
        Event.EJECT: Phase.EJECTING,
        Event.BEGAN: Phase.PRINTING,
    },
    Phase.OPENING: {
        **_keeping(Phase.OPENING, *_CONTROLS),
        Event.ADVANCE: Phase.IDLE,
        Event.CANCEL: Phase.IDLE,
        Event.BEGAN: Phase.PRINTING,
    },
    Phase.WAITING: _before_launch(Phase.WAITING, then=Phase.COPYING),
    Phase.COPYING: _before_launch(Phase.COPYING, then=Phase.CHECKING),
    Phase.CHECKING: _before_launch(Phase.CHECKING, then=Phase.LAUNCHING),
    Phase.LAUNCHING: {
        Event.BEGAN: Phase.PRINTING,
        Event.GIVE_UP: Phase.IDLE,
        Event.DOUBT: Phase.SEEKING,
        Event.CANCEL: Phase.RECALLING,
        Event.OPEN: Phase.LAUNCHING,  # a macro that wraps the start asks for the file again
    },
    Phase.RECALLING: {
        Event.BEGAN: Phase.PRINTING,  # and the cancel is on its way
        Event.GIVE_UP: Phase.IDLE,
        Event.DOUBT: Phase.SEEKING,
        Event.CANCEL: Phase.RECALLING,
    },
    Phase.PRINTING: {
        **_keeping(Phase.PRINTING, *_CONTROLS),
        Event.HALTED: Phase.PAUSED,
        Event.ENDED: Phase.IDLE,
    },
    Phase.PAUSED: {
        **_keeping(Phase.PAUSED, *_CONTROLS),
        Event.WENT_ON: Phase.PRINTING,
        Event.ENDED: Phase.IDLE,
    },
    Phase.EJECTING: {
        Event.ADVANCE: Phase.IDLE,
        Event.CANCEL: Phase.EJECTING,
        Event.BEGAN: Phase.PRINTING,  # so the eject fails
    },
}

BEFORE_LAUNCH = frozenset((Phase.WAITING, Phase.COPYING, Phase.CHECKING))
STARTING = BEFORE_LAUNCH | {Phase.LAUNCHING, Phase.RECALLING}
UNDER_WAY = frozenset((Phase.PRINTING, Phase.PAUSED))
