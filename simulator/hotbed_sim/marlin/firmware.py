"""The firmware's serial side, with no I/O: receive buffer, line checks, command queue, replies."""

import math
import random
import re
from collections import deque
from typing import NamedTuple

from hotbed_sim.marlin.options import Options
from hotbed_sim.marlin.printer import Printer, Waits

MAX_LINE_BYTES = 95
BUSY_S = 2.0
WAIT_S = 1.0
LOGGED_COMMANDS = 200_000
_ERROR_S = 0.004  # the time to send an error message, after which it drops what it has received
JUNK = b"\x00\xfe\x80\xf8\x1c\n\xff\xe0"


class _Queued(NamedTuple):
    command: str
    number: int | None
    from_host: bool = True


class Firmware:
    """`run` takes two clocks: simulated time for motion and heat, and real time for reports."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.output = bytearray()
        self.printer = Printer(options, self.say)
        self.log: deque[str] = deque(maxlen=LOGGED_COMMANDS)
        self.counts = dict.fromkeys(("resets", "corrupted", "lost_oks", "refused", "overruns"), 0)
        self.counts |= dict.fromkeys(("cut", "moved_while_parked"), 0)
        self._random = random.Random(options.seed)
        self._real = 0.0
        self.reset()

    def reset(self) -> None:
        self.counts["resets"] += 1
        self.printer.reset()
        self.halted: str | None = None
        self._received = bytearray()
        self._arriving = b""
        self._queue: deque[_Queued] = deque()
        self._running: Waits | None = None
        self._last_number = self._parked_at = 0
        self._cuts_until = -math.inf
        # Each planned move's line, where it starts and when it ends.
        self._planned: deque[tuple[int, dict[str, float], float]] = deque(maxlen=1000)
        self._due = dict.fromkeys(("busy", "wait", "M155", "M154"), self._real + WAIT_S)
        self._boots_until: float | None = self._real + self.options.boot_s
        if not self.options.boot_s:
            self._greet()

    def _greet(self) -> None:
        self._boots_until = None
        self.output += JUNK if self.options.junk_at_start else b""
        self.say("start")
        self.say("echo:SD card ok" if self.options.card else "echo:No media")

    def say(self, line: str) -> None:
        if self.options.corrupt_replies and self._random.random() < self.options.corrupt_replies:
            at = self._random.randrange(len(line) or 1)
            line = line[:at] + line[at + 1 :]
        self.output += line.encode("latin-1", "replace") + b"\n"

    def halt(self, cause: str) -> None:
        if self.halted is None:
            self.halted = cause
            self.printer.switch_off()
            self.say("echo:M112 Shutdown" if cause == "M112" else f"Error:{cause}")
            self.say("Error:Printer halted. kill() called!")

    def press_button(self) -> None:
        self.printer.job.click()
        self.printer.waits_for_heat = False

    def _from_display(self, line: str) -> None:
        self._queue.append(_Queued(str(line), None, from_host=False))

    def _crash(self) -> dict[str, int]:
        """As Prusa's MK3 does: drop what is planned, and ask for those lines again."""
        printer, newest = self.printer, self._last_number
        if unfinished := [move for move in self._planned if move[2] > printer.now]:
            number, printer.planner.position, _ = unfinished[0]
            printer.planner.stop()
            self._planned.clear()
            self._queue.clear()
            self._running = None
            self._rewind(number - 1)
        return {"lines": newest - self._last_number}

    def _rewind(self, last_number: int) -> None:
        self._last_number = last_number
        self._received.clear()
        self.say(f"Resend: {last_number + 1}")
        self.say("ok")

    def receive(self, data: bytes) -> None:
        """Call `run` between lines: a real board reads while the next is on the wire."""
        if data.endswith(b"\n") and self._random.random() < self.options.corrupt:
            at = self._random.randrange(len(data))
            data = data[:at] + bytes([data[at] ^ 1 << self._random.randrange(8)]) + data[at + 1 :]
            self.counts["corrupted"] += 1
        if self.halted or self._boots_until is not None:
            return
        if self._real <= self._cuts_until and data.startswith(b"N"):
            data, self._cuts_until = data.partition(b" ")[2], -math.inf
            self.counts["cut"] += 1
        *lines, rest = (self._arriving + data).split(b"\n")
        self._arriving = rest[-MAX_LINE_BYTES:]
        for line in lines if self.options.emergency_parser else ():
            self._act_on_arrival(re.sub(r"^N\d+ ", "", line.decode("latin-1")))
        room = self.options.receive_buffer - len(self._received) if self.options.baud else 1 << 20
        self.counts["overruns"] += len(data) > room
        self._received += data[:room]

    def _act_on_arrival(self, command: str) -> None:
        code = re.split(r"[ *]", command.strip())[0]
        if code == "M112":
            self.halt("M112")
        elif code == "M108":
            self.press_button()
        elif code == "M876" and self.options.emergency_parser:
            self.printer.job.choose(_leading_number(command.partition("S")[2]))
        elif code == "M410":
            self.printer.planner.stop()

    def run(self, now: float, real: float) -> tuple[float, float]:
        """Do all that can be done. Gives the simulated and the real time to run again."""
        self.printer.advance(now)
        self._real, wake = real, math.inf
        if self._boots_until is not None:
            if real < self._boots_until:
                return wake, self._boots_until
            self._greet()
        while not self.halted:
            self._fill_queue()
            printer = self.printer
            if self._running is None and printer.job.notices_runout(printer.card.is_printing):
                self._queue.appendleft(_Queued("M600", None, from_host=False))
            if not self._queue or self.halted:
                break
            if self._running is None:
                self._running, self._due["busy"] = self._execute(self._queue[0]), real + BUSY_S
            if (until := next(self._running, None)) is not None:
                wake = until
                break
            self._running, self._due["wait"] = None, real + WAIT_S
            self._queue.popleft()
        return wake, math.inf if self.halted else self._speak_unasked(real)

    def _speak_unasked(self, real: float) -> float:
        printer, options = self.printer, self.options
        periods = {
            **printer.report_periods,
            "busy": BUSY_S if options.busy and self._queue else 0,
            "wait": WAIT_S if options.wait and not self._queue else 0,
        }
        for name, period in periods.items():
            if period and real >= self._due[name]:
                self._due[name] = real + period
                doing = "paused for user" if printer.waits_for_user else "processing"
                lines = {"M155": printer.temperatures(), "M154": printer.position()}
                self.say({**lines, "busy": f"echo:busy: {doing}", "wait": "wait"}[name])
        return min((self._due[name] for name, on in periods.items() if on), default=math.inf)

    def _fill_queue(self) -> None:
        card = self.printer.card
        while len(self._queue) < self.options.command_buffer:
            if end := re.search(rb"[\r\n]", self._received):
                line = bytes(self._received[: end.start()]).partition(b";")[0][:MAX_LINE_BYTES]
                del self._received[: end.end()]
                if line.strip():
                    self._check(line.lstrip())
            elif card.is_printing and not self._queue:
                if command := card.next_line():
                    self._queue.append(_Queued(command, None, from_host=False))
            else:
                if len(self._received) > MAX_LINE_BYTES and not end:
                    # like Marlin, it keeps reading and drops the excess
                    del self._received[MAX_LINE_BYTES:]
                return

    def _check(self, line: bytes) -> None:
        text, number = line.decode("latin-1"), None
        if text[0] == "N":
            body, star, stated = text.rpartition("*")
            number = _leading_number(text[1:])
            if "M110" in text:
                number = _leading_number(text.partition("M110")[2].partition("N")[2]) or 0
            elif number != self._last_number + 1:
                if not (self.options.ignores_repeats and 0 <= self._last_number - number <= 1):
                    self._refuse("Line Number is not Last Line Number+1")
                return
            checksum = 0
            for byte in body.encode("latin-1"):
                checksum ^= byte
            if not star or checksum != _leading_number(stated):
                self._refuse("checksum mismatch" if star else "No Checksum with line number")
                return
            self._last_number, text = number, body.lstrip("N-0123456789").strip()
        elif self.printer.card.writing:
            self._refuse("No Checksum with line number")
            return
        elif "*" in text and self.options.kind in ("ender3", "mk3"):
            self.say(f"Error:No Line Number with checksum, Last Line: {self._last_number}")
            return
        if not self.options.emergency_parser:
            self._act_on_arrival(text)
        self._queue.append(_Queued(text.strip(), number))

    def _refuse(self, reason: str) -> None:
        self.counts["refused"] += 1
        self.say(f"Error:{reason}, Last Line: {self._last_number}")
        self._received.clear()
        if self.options.cuts_lines and self._random.random() < self.options.cuts_lines:
            self._cuts_until = self._real + _ERROR_S
        if self.options.resend_after_error or self.counts["refused"] % 2 == 0:
            self.say(f"Resend: {self._last_number + 1}")
            if self.options.ok_after_resend:
                self._say_ok("")

    def _execute(self, queued: _Queued) -> Waits:
        printer, suffix = self.printer, None
        if printer.card.writing:
            printer.card.write(queued.command)
        elif queued.command == "M105":
            suffix = printer.temperatures()
        else:
            command = queued.command.partition("*")[0]
            if queued.number is not None or not queued.from_host or command[:1] == "G":
                self.log.append(command)
            start, moves = dict(printer.planner.position), printer.planner.moves
            was_parked = printer.is_parked
            yield from printer.run(command)
            self.counts["moved_while_parked"] += was_parked and printer.planner.moves > moves
            if self.options.kind == "mk3":
                if queued.number and printer.planner.moves > moves:
                    self._planned.append((queued.number, start, printer.planner.busy_until))
                if printer.is_parked and not was_parked:
                    self._parked_at = queued.number or self._last_number
                elif was_parked and command == "M602":
                    self._rewind(self._parked_at)
        if suffix is None and self.options.advanced_ok:
            blocks = self.options.planner_buffer - printer.planner.queued(printer.now)
            number = "" if queued.number is None else f" N{queued.number}"
            suffix = f"{number} P{blocks} B{self.options.command_buffer - len(self._queue)}"
        if queued.from_host:
            self._say_ok(suffix or "")

    def _say_ok(self, suffix: str) -> None:
        if self._random.random() < self.options.lose_ok:
            self.counts["lost_oks"] += 1
        else:
            self.say(f"ok{suffix}")


def _leading_number(text: str) -> int:
    found = re.match(r"\s*-?\d{1,10}", text)
    return int(found[0]) if found else 0
