"""Works out what a screen shows. A formula that fails or is slow costs only its own text."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from hotbed_kernel.config.options import Script
from hotbed_motion.core.gcode._deadline import cpu_deadline
from hotbed_motion.core.machine import Machine
from hotbed_motion.core.templates import Template, _StatusCopy
from hotbed_motion.driver import CommandError, Status

T = TypeVar("T")
MAX_CPU_S = 0.1  # far less than the moves that are queued ahead
MAX_SLOW_RUNS = 3  # in a row: a single one may be the fault of the garbage collector
TURN_S = 0.005  # of CPU, after which the rest of the node gets a turn


@dataclass(frozen=True)
class Scope:
    """What a formula sees. `scope["fan"]` is that status object, or empty if there is none."""

    machine: Machine
    variables: dict[str, Any]  # of a template

    def __getitem__(self, name: str) -> Status:
        return self.machine.status(name) or {}


# hotbed's own formulas are functions, so a printer with no templates needs no Jinja.
Formula = Callable[[Scope], T]


def from_template(script: Script, machine: Machine, convert: Callable[[str], T]) -> Formula[T]:
    """`convert` raises ValueError with what the text "must be"."""
    template = Template(script, machine)

    def formula(scope: Scope) -> T:
        text = template.render(scope.variables)
        try:
            return convert(text)
        except ValueError as error:
            problem = script.problem(f'gave "{text.strip()[:40]}", but {error}')
            raise CommandError(str(problem)) from None

    return formula


class Evaluator:
    def __init__(self, machine: Machine) -> None:
        self.spent_s = 0.0  # of CPU
        self._machine = machine
        self._since_turn_s = 0.0
        self._printer = _StatusCopy(machine)
        self._config_status: Status | None = None
        self._reported: set[str] = set()
        self._slow_runs = Counter[object]()

    def refresh(self) -> None:
        """The templates of one picture share one copy of the status."""
        config_copy = self._printer._copies.get("configfile")
        before, self._config_status = self._config_status, self._machine.status("configfile")
        self._printer = _StatusCopy(self._machine)
        if config_copy and before == self._config_status:  # it is large, and rarely changes
            self._printer._copies["configfile"] = config_copy

    def scope(self, **variables: Any) -> Scope:
        return Scope(self._machine, {"printer": self._printer, **variables})

    async def value(self, place: str, formula: Formula[T], scope: Scope, fallback: T) -> T:
        """`place` is the name of its section."""
        if self._slow_runs[formula] >= MAX_SLOW_RUNS:
            return fallback
        if self._since_turn_s > TURN_S:
            self._since_turn_s = 0.0
            await asyncio.sleep(0)
        began, problem = time.thread_time(), ""
        token = cpu_deadline.set(began + MAX_CPU_S)
        try:
            result = formula(scope)
        except Exception as error:
            result = fallback
            problem = str(error) if isinstance(error, CommandError) else f"[{place}] {error!r}"
        finally:
            cpu_deadline.reset(token)
        spent_s = time.thread_time() - began
        self.spent_s += spent_s
        self._since_turn_s += spent_s
        if spent_s > MAX_CPU_S:
            self._note_slow_run(place, formula)
        else:
            self._slow_runs.pop(formula, None)
            if problem and place not in self._reported:
                self._reported.add(place)
                self._machine.gcode.respond(f"The screen leaves something out: {problem}")
        return result

    def _note_slow_run(self, place: str, formula: object) -> None:
        self._slow_runs[formula] += 1
        if self._slow_runs[formula] == MAX_SLOW_RUNS:
            self._machine.gcode.respond(
                f"The screen leaves out [{place}] until the next restart:"
                f" it takes over {MAX_CPU_S:g} s to work out"
            )
