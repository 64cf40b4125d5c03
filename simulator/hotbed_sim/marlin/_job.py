"""The job timer, the runout sensor that depends on it, and the waits for a person."""

import math
from collections.abc import Callable, Iterator

from hotbed_sim.marlin.options import Options


class Job:
    def __init__(self, options: Options, say: Callable[[str], None]) -> None:
        self._options, self._say = options, say
        self.has_filament = True
        self.reset()

    def reset(self) -> None:
        self.is_timing = self.has_run_out = self.is_changing = False
        self.senses = True
        self.waits_for: str | None = None  # "click", which M108 also provides, or "choice"
        self.purges = 0
        self._choice = 0

    def notices_runout(self, is_card_printing: bool) -> bool:
        is_watching = self.senses and (self.is_timing or is_card_printing)
        if not is_watching or self.has_filament or self.has_run_out or self.is_changing:
            return False
        self.has_run_out = True
        self._say("//action:paused filament_runout 0")
        return True

    def click(self) -> None:
        if self.waits_for == "click":
            self.waits_for = None

    def choose(self, button: int) -> None:
        if self.waits_for == "choice" and button == 1 and self.has_run_out:
            self.senses = self.has_run_out = False
        if self.waits_for == "click" or button in (0, 1):
            self.waits_for, self._choice = None, button

    def ask(self, text: str, *buttons: str) -> Iterator[float]:
        self.waits_for = "choice" if len(buttons) > 1 else "click"
        if self._options.kind == "marlin2":
            for action in (f"begin {text}", *(f"button {each}" for each in buttons), "show"):
                self._say(f"//action:prompt_{action}")
        while self.waits_for:
            yield math.inf
        if self._options.kind == "marlin2":
            self._say("//action:prompt_end")

    def change_filament(self) -> Iterator[float]:
        self.is_changing, says_so = True, self._options.purge_prompt
        if says_so:
            self._say("//action:paused")
        yield from self.ask("Nozzle Parked", "Continue")
        self._choice = 0
        while self._options.purge_prompt and self._choice == 0:
            self.purges += 1
            going_on = "DisableRunout" if self.has_run_out else "Continue"
            yield from self.ask("Paused", "PurgeMore", going_on)
        if says_so:
            self._say("//action:resumed")
        self.is_changing = self.has_run_out = False
