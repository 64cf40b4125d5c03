"""Notices when the firmware waits for a person, shows its prompts, and answers them.

A filament change waits several times. M108 ends most of these waits. The last one offers to purge
more, and only `M876 S1` ends it. If we missed the prompt, or an answer had no effect, we send both.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from hotbed_kernel.config.sections import Section
from hotbed_motion.core.device import Device, Signal
from hotbed_motion.core.machine import Machine
from hotbed_motion.drivers.marlin import replies
from hotbed_motion.drivers.marlin.firmware import Firmware
from hotbed_motion.machine.printing.print_stats import PrintStats

NOT_A_WAIT = ("Dismiss", "Resume")  # a prompt with this first button does not hold the firmware up
REPORTS_BEFORE_RETRY = 3  # of `busy`, which comes every 2 s
MAX_UNHEEDED_REPORTS = 10
WAITING = "The printer is waiting for you: resume to go on"
NOT_YET = "The printer is not ready to go on yet: it will ask again"
UNHEEDED = (
    "The firmware went on waiting after it was answered. It may take this answer only at its"
    " display, so it has been reset to turn its heaters off."
)


class Prompts(Device):
    SECTION = "marlin_prompts"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._firmware = machine.part(Firmware)
        self.asked: Signal[[]] = Signal()
        self._buttons: list[str] = []
        self._is_asking = self._has_run_out = self._may_be_disabled = False
        self._answerers = 0
        self._reports = 0  # how many times in a row the firmware has reported that it is waiting
        self._purge_offered_at = math.inf
        self._firmware.listeners.append(self._on_line)

    @property
    def purge_wait_s(self) -> float:
        """How long an offer to purge more has been open. Below 0 if there is none to answer."""
        return time.monotonic() - self._purge_offered_at

    @property
    def _takes_choices(self) -> bool:
        can = self._firmware.capabilities
        return can.get("PROMPT_SUPPORT", False) and can.get("EMERGENCY_PARSER", False)

    def go_on(self) -> None:
        """Answer only an open question, since M108 would also cut loading or heating short."""
        if self._is_asking:
            self._answer()
        else:
            self.machine.gcode.respond(NOT_YET)

    def gone_on(self) -> None:
        # After a runout, the last answer also switches the sensor off.
        if self._may_be_disabled:
            self._firmware._offer("M412 S1")
        self._is_asking = self._has_run_out = self._may_be_disabled = False
        self._reports, self._purge_offered_at = 0, math.inf
        self._show("")

    def rearm_sensor(self) -> None:
        """After a runout that the host handled, the firmware reports no other until M412 R."""
        if self._has_run_out and not self._is_asking:
            self._has_run_out = False
            self._firmware._offer("M412 R")

    @contextmanager
    def answering(self) -> Iterator[None]:
        """For a cancel: every wait is answered as it comes."""
        self._answerers += 1
        self._reports = min(self._reports, 1)  # those from before were not unheeded answers
        try:
            if self._is_asking:
                self._answer()
            yield
        finally:
            self._answerers -= 1

    def _show(self, message: str) -> None:
        if (stats := self.machine.part(PrintStats)).active:
            stats._show(message)

    def _answer(self) -> None:
        self._show("")
        self._is_asking, self._purge_offered_at = False, math.inf
        buttons, self._buttons = self._buttons, []  # so a second try sends both
        if len(buttons) < 2 or not self._takes_choices:
            self._firmware.send_ahead("M108")
        if len(buttons) != 1 and self._takes_choices:
            self._may_be_disabled |= self._has_run_out or "DisableRunout" in buttons
            self._firmware.send_ahead("M876 S1")

    def _ask(self, is_new: bool) -> None:
        self._is_asking = True
        self.asked.send()
        if not self._answerers:
            if is_new:
                self.machine.gcode.respond(WAITING)
                self._show(WAITING)
        elif self._reports > MAX_UNHEEDED_REPORTS:
            self.machine.shut_down(UNHEEDED)
            self.machine.restart_wanted.send(True)  # with a full queue it would not read M112
        elif is_new or (self._reports % REPORTS_BEFORE_RETRY == 0 and self._may_repeat):
            self._answer()

    @property
    def _may_repeat(self) -> bool:
        """Without EMERGENCY_PARSER, each answer stays queued and could leave no slot for M112."""
        return self._firmware.capabilities.get("EMERGENCY_PARSER", False)

    def _on_line(self, line: str) -> bool:
        if "busy:" in line:
            if "paused for" in line:
                self._reports += 1
                self._ask(is_new=self._reports == 1 and not self._is_asking)
            elif "processing" in line:
                self._is_asking, self._reports, self._purge_offered_at = False, 0, math.inf
            return True
        name, text = replies.action(line) or ("", "")
        self._has_run_out |= name == "out_of_filament" or text.startswith("filament_runout")
        if name.startswith("prompt_"):
            self._on_prompt(name, text)
        return name.startswith("prompt_")

    def _on_prompt(self, name: str, text: str) -> None:
        if name == "prompt_begin":
            self._buttons = []
        elif name in ("prompt_button", "prompt_choice"):  # in the form that web clients show
            answer = f"M876 S{len(self._buttons)}"
            self._buttons = [*self._buttons[:9], text]
            name, text = "prompt_button", f"{text.replace('|', '/')}|{answer}"
        self.machine.gcode.respond(f"action:{name} {text}")
        if name == "prompt_show" and self._buttons and self._buttons[0] not in NOT_A_WAIT:
            offers_purge = len(self._buttons) > 1 and self._takes_choices
            self._reports = 1
            self._purge_offered_at = time.monotonic() if offers_purge else math.inf
            self._ask(is_new=True)
