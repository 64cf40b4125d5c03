"""Marlin's line protocol, with no I/O: bytes and the time in, bytes and messages out.

The firmware accepts only the line whose number follows the last, with a sound checksum. So a line
may be sent any number of times and still runs once, in order. The rest of this file makes sure that
we never wait for ever, and never send more than the firmware can hold.

    finished          cursor        numbered
    ... 11 12 | 13 14 | 15 16 17 | the backlog, which has no numbers yet
              in flight  to send again

- `ok` finishes the oldest line. `ok N14` (ADVANCED_OK) finishes all up to 14, and `ok T:` all up
  to the oldest M105.
- `Resend: 15` moves the cursor back. Each later line in flight draws the same request, and makes
  the firmware drop what it has received. So we wait until the requests stop, then send 15 alone.
  That also serves firmware that sends no `ok` after a request.
- After a silence we send M105 as a probe. Its `ok T:` makes up for lost `ok`s, and if a line was
  lost it draws a request.

An error can make the firmware run a later line that is already on the wire without checking it
(see `_sharing.py`). So a link that has shown an error keeps one line in flight.
"""

import math
import re
from collections import deque
from collections.abc import Callable
from functools import reduce
from operator import xor
from typing import NamedTuple

MAX_COMMAND_BYTES = 80  # MAX_CMD_SIZE is 96, with the number, the checksum and a NUL
MAX_REPLY_BYTES = 4096
MAX_WINDOW = 32
RECEIVE_BUFFER_BYTES = 127
SETTLE_S = 0.02
GREETING_S = 0.5
FIRST_PROBE_S = 0.5  # with one line in flight; with more, a later `ok` or `busy` usually comes
PROBES_S = (3.0, 5.0, 10.0, 30.0)
SILENCE_S = 60.0
LONG_SILENCE_S = 3600.0
MAX_REQUESTS_IN_A_ROW = 100
MAX_ABSURD_REQUESTS = 3  # for the same line, since one request may itself be garbled
_MAX_REWIND = 128  # Prusa's MK3 asks again for all that it had planned, after a runout or a crash
_BUSY_GREETING_S = 3.0
_RESET = "The board has reset itself"
MAX_FALSE_OKS = 3  # a line whose N is garbled draws an `ok`, and never runs
PROBE = b"M105"
WAITS_FOR_USER = frozenset(b"M0 M1 M25 M125 M226 M600 M601 M701 M702 Tx T?".split())
TAKES_LONG = frozenset(b"G4 G26 G28 G29 G33 G34 G76 G80 M48 M109 M190 M191 M303 M400".split())

_ADVANCED_OK = re.compile(rb"ok(?: N(\d{1,10}))? P\d+ B(\d{1,4})")
_RESEND = re.compile(rb"(?:resend|rs)\b[:\sN]*(\d{1,10})", re.IGNORECASE)
_START = re.compile(rb"(?:.*[^ -~]|[^A-Za-z]*)start")
_LINE_ERROR = re.compile(
    rb"error:.*(checksum|line ?n|expected line|last line|format error)", re.IGNORECASE
)
_UNKNOWN = re.compile(rb'unknown command:? *"?(.*?)"?(?:\(\d\))?$', re.IGNORECASE)


class LinkError(Exception):
    """The link can't go on. The message is for the user."""


class _Line(NamedTuple):
    frame: bytes
    command: bytes
    ticket: int  # 0 for the link's own lines


def frame(number: int, command: bytes) -> bytes:
    body = b"N%d %b" % (number, command)
    return b"%b*%d\n" % (body, reduce(xor, body))


class MarlinLink:
    """`window` is how many lines the firmware may be given at once; None learns it."""

    def __init__(self, window: int | None = None, now: float = 0.0) -> None:
        self.window = window or 1
        self.is_open = False  # the firmware has answered the greeting
        self.is_recording = False  # after M28, a probe would be written into the file
        self.is_held = False  # the firmware has parked, and would run any line where it stands
        self.is_noisy = False
        self.trial_lines = 0  # these first lines go one at a time, so that noise shows harmlessly
        # whether a line may be in flight with others
        self.may_share: Callable[[bytes], bool] = lambda _: True
        self.issued = 0  # the last ticket that `send` gave
        self.done = 0  # the firmware has finished the commands up to this ticket
        self.resends = self.probes = 0
        self.backlog: deque[bytes] = deque()
        self._learns_window = window is None
        self._numbers_oks = False
        self._lines = {0: _Line(b"", b"", 0)}
        self._finished, self._cursor, self._numbered = 0, 1, 1
        # a line that the firmware asked for again; it is sent alone until it is finished
        self._suspect = 0
        self._loner = 0  # the last line that must be in flight alone
        self._hold_until = 0.0
        self._skips_ok = False
        # Lines sent with no number, each with the number of the line that went before it.
        self._ahead: deque[tuple[int, bytes]] = deque(maxlen=MAX_WINDOW)
        self._furthest = 0  # the highest value that `_finished` has had
        self._has_said_start = False
        self._absurd_requests: list[int] = []
        self._requests = self._silences = 0
        self._heard_at = self._progress_at = now
        self._greet_at = now
        self._partial = b""
        self._output: list[bytes] = []

    def send(self, command: bytes) -> int:
        """Queue a command, and give its ticket."""
        self.backlog.append(command)
        self.issued += 1
        return self.issued

    def send_ahead(self, command: bytes) -> None:
        """Send a line at once, with no number. The firmware acts on some as they arrive."""
        self._output.append(b"\n%b\n" % command)
        if self.is_open:
            self._ahead.append((self._cursor - 1, command))

    def _abandon(self) -> None:
        """End a hold, and replace the lines that it kept back with harmless ones."""
        self.is_held = False
        self.backlog = deque(PROBE for _ in self.backlog)

    @property
    def is_idle(self) -> bool:
        return self.done == self.issued

    @property
    def deadline(self) -> float:
        """When `outgoing` must be called again, if nothing arrives."""
        if not self.is_open:
            return self._greet_at
        if self.is_held:
            return math.inf
        if self._hold_until:
            return self._hold_until
        unfinished = self._numbered - 1 - self._finished
        if not unfinished:
            return math.inf
        is_alone = unfinished == 1 or self._suspect > self._finished
        # Probes would fill the firmware's queue, and block the answer to a prompt.
        is_for_user = self._lines[self._finished + 1].command.partition(b" ")[0] in WAITS_FOR_USER
        if self._silences == 0 and is_alone and not is_for_user:
            return self._progress_at + FIRST_PROBE_S
        return self._progress_at + PROBES_S[min(self._silences, len(PROBES_S) - 1)]

    def outgoing(self, now: float) -> bytes:
        """What to write now. Raises LinkError."""
        if not self.is_open:
            if now >= self._greet_at:
                self._greet_at = now + GREETING_S
                self._output.append(b"\n" + frame(0, b"M110 N0"))
        elif self.is_held:
            self._heard_at = self._progress_at = now
        elif now >= self._hold_until:
            if self._hold_until:
                self._hold_until, self._progress_at = 0.0, now
            if now >= self.deadline:
                self._probe(now)
            self._fill_window(now)
        data = b"".join(self._output)
        self._output.clear()
        return data

    def _fill_window(self, now: float) -> None:
        lines, finished = self._lines, self._finished
        window = self.window if finished >= self.trial_lines else 1
        last = self._suspect if self._suspect > finished else finished + window
        while self._cursor <= min(last, finished + window):
            if self._cursor == self._numbered:
                if not (self.backlog and self._admits(self.backlog[0])):
                    return
                self._number(self.backlog.popleft(), self.issued - len(self.backlog))
            if self._cursor == finished + 1:
                self._progress_at = now
                if not self._silences:
                    self._heard_at = now
            else:
                # The firmware is sure to have read only the oldest.
                unread = range(finished + 2, self._cursor + 1)
                if sum([len(lines[number].frame) for number in unread]) > RECEIVE_BUFFER_BYTES:
                    return
            self._transmit()

    def _admits(self, command: bytes) -> bool:
        """Whether the next new line may go now, given the lines that are still in flight."""
        # While it writes to its card, the firmware refuses a line that has no number.
        if self.may_share(command) or self.is_recording:
            return self._loner <= self._finished
        if self._numbered > self._finished + 1:
            return False
        self._loner = self._numbered
        return True

    def _number(self, command: bytes, ticket: int) -> None:
        number = self._numbered
        self._lines[number] = _Line(frame(number, command), command, ticket)
        self._lines.pop(number - 1000, None)
        self._numbered += 1

    def _transmit(self) -> None:
        self._output.append(self._lines[self._cursor].frame)
        self._cursor += 1
        self._skips_ok = False

    def _probe(self, now: float) -> None:
        waiting = {self._lines[n].command.partition(b" ")[0] for n in self._unfinished()}
        is_for_user = bool(waiting & WAITS_FOR_USER)
        limit = LONG_SILENCE_S if waiting & TAKES_LONG else SILENCE_S
        if now - self._heard_at > limit and not is_for_user:
            raise LinkError(f"The firmware has said nothing for {limit:.0f} s")
        self._silences += 1
        self._progress_at = now
        self.probes += 1
        first = self._cursor
        while self._cursor < self._numbered:
            if self._cursor > first and self._lines[self._cursor].ticket:
                return  # an error in the lines before could cut this one
            self._transmit()
        if self.is_recording or len(self._unfinished()) > _MAX_REWIND + MAX_WINDOW:
            # out of sequence, to provoke a resend request
            self._output.append(frame(self._numbered + 1, PROBE))
        else:
            self._number(PROBE, 0)
            self._transmit()

    def _unfinished(self) -> range:
        return range(self._finished + 1, self._numbered)

    def receive(self, data: bytes, now: float) -> list[str]:
        """Takes bytes, and returns the lines that are not part of the protocol.

        Raises LinkError.
        """
        *lines, partial = (self._partial + data).replace(b"\r", b"\n").split(b"\n")
        self._partial = partial[-MAX_REPLY_BYTES:]
        self._heard_at = now
        messages = []
        for line in lines:
            if (line := line[-MAX_REPLY_BYTES:].strip()) and (message := self._read(line, now)):
                messages.append(message.decode(errors="replace"))
        return messages

    def _read(self, line: bytes, now: float) -> bytes | None:
        if line.startswith(b"ok") and not line[2:3].islower():
            return self._on_ok(line, now)
        if _START.fullmatch(line):
            if not self.is_open:
                return line[-5:]
            self._on_start(now)
        elif request := _RESEND.match(line):
            self._on_request(int(request[1]), now)
        elif line == b"wait":
            # Its queue is empty, but this may have crossed a line of ours: only a probe can tell.
            self._silences = 0
        elif _LINE_ERROR.match(line):
            self._skips_ok = True  # even if the request that follows is garbled
            self._on_noise()
        elif (unknown := _UNKNOWN.search(line)) and self._is_misread(unknown[1]):
            self._skips_ok = True
            self._on_noise()
        else:
            if b"busy:" in line:
                self._progress_at, self._silences = now, max(self._silences, 1)
                self._greet_at = now + _BUSY_GREETING_S  # more greetings would only fill its queue
            return line
        return None

    def _is_misread(self, quoted: bytes) -> bool:
        """Whether the command that the firmware doesn't know is one that we never sent."""
        if re.search(rb"\*\d", quoted):
            return True
        recent = range(max(self._finished - MAX_FALSE_OKS, 0), self._numbered)
        sent = [self._lines[n].command for n in recent] + [command for _, command in self._ahead]
        return bool(quoted) and not any(command.startswith(quoted) for command in sent)

    def _on_noise(self) -> None:
        if self._furthest:  # earlier errors may come from greetings sent while the board started
            self._distrust()

    def _distrust(self) -> None:
        """From now on, keep one line in flight."""
        self.is_noisy, self.window, self._learns_window = True, 1, False

    def _on_start(self, now: float) -> None:
        """A board that has really reset asks for line 1 next."""
        if self._oldest_doubtful() == 1:  # a request for line 1 would prove nothing yet
            raise LinkError(_RESET)
        self._has_said_start, self.is_held = True, False
        self._probe(now)

    def _on_ok(self, line: bytes, now: float) -> bytes | None:
        if not self.is_open:
            if not self._skips_ok:  # more greetings may yet be answered
                self.is_open, self._hold_until = True, now + 5 * SETTLE_S
            self._skips_ok = False
        elif self._numbered == 1:  # this answers one of the repeated greetings
            self._hold_until = now + 5 * SETTLE_S
        elif advanced := _ADVANCED_OK.match(line):
            if advanced[1] and int(advanced[1]) < self._numbered:
                self._numbers_oks = True
                if self._learns_window:
                    # B leaves out the slot of this very command, which stays free for M112.
                    self.window = min(max(self.window, int(advanced[2])), MAX_WINDOW)
                self._finish(int(advanced[1]), now)
            elif not advanced[1] and self._ahead:
                self._ahead.popleft()
        elif b"T:" in line or b"T0:" in line:
            asked = (n for n in self._unfinished() if self._lines[n].command == PROBE)
            self._finish(next(asked, 0), now)
        elif self._skips_ok:
            self._skips_ok = False
        elif self._ahead and self._ahead[0][0] <= self._finished:
            self._ahead.popleft()  # a line with no number is answered in its turn too
        elif not self._numbers_oks or self.is_recording:
            self._finish(self._finished + 1, now)
        return line[2:].strip() if b":" in line else None

    def _finish(self, number: int, now: float) -> None:
        if not self._finished < number < self._numbered:
            return
        lines = self._lines
        # Trailing probes count as finished, or a probe whose `ok` is lost would need another.
        if not lines[self._numbered - 1].ticket and not any(
            lines[later].ticket for later in range(number + 1, self._numbered)
        ):
            number = max(number, self._cursor - 1)
        for each in range(self._finished + 1, number + 1):
            self.done = max(self.done, lines[each].ticket)
        self._finished, self._cursor = number, max(self._cursor, number + 1)
        self._furthest = max(self._furthest, number)
        while self._ahead and self._ahead[0][0] < number:
            self._ahead.popleft()
        self._progress_at, self._has_said_start = now, False
        self._requests = self._silences = 0
        self._absurd_requests.clear()

    def _on_request(self, number: int, now: float) -> None:
        self.is_held &= self._skips_ok  # a request with no error before it ends Prusa's pause
        self._skips_ok = True
        if not self.is_open:
            return None
        if number == 1 and self._has_said_start:
            raise LinkError(_RESET)
        oldest = min(self._oldest_doubtful(), max(self._furthest - _MAX_REWIND, 2))
        if not oldest <= number <= self._numbered:
            return self._on_absurd_request(number)
        self._requests += 1
        if self._requests > MAX_REQUESTS_IN_A_ROW:
            raise LinkError(f"The firmware keeps refusing line {number}: check the cable")
        self.resends += not self._hold_until
        if self.is_recording:  # it writes each line as it accepts it
            self._finish(number - 1, now)
        self._on_noise()
        self._finished = min(self._furthest, number - 1)
        self._cursor = self._suspect = number
        self._hold_until, self._silences = now + SETTLE_S, 0
        return None

    def _on_absurd_request(self, number: int) -> None:
        absurd = self._absurd_requests
        absurd.append(number)
        if absurd.count(number) >= MAX_ABSURD_REQUESTS or len(absurd) > MAX_REQUESTS_IN_A_ROW:
            raise LinkError(
                f"The firmware asks for line {number} after line {self._finished}:"
                " it has reset, or another program is using the port"
            )

    def _oldest_doubtful(self) -> int:
        """The oldest line that may not have arrived, if noise has made false `ok`s."""
        return max(self._finished + 1 - MAX_FALSE_OKS - self._spare_probes(), 1)

    def _spare_probes(self) -> int:
        """How many of the last finished lines are probes, which may never have arrived."""
        recent = range(max(self._finished - 4 * MAX_WINDOW, 1), self._finished + 1)
        return sum(not self._lines[number].ticket for number in recent[-8:])
