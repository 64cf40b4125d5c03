"""Checks a sensor's limits on the host, where no board can do that."""

from collections.abc import Callable, Coroutine
from typing import Any

from hotbed_kernel.config.sections import Section
from hotbed_motion.board.board import Board
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.heat.watch import Watch

STRIKES = 4  # readings in a row, as a board allows an analog sensor


class Guard:
    def __init__(self, section: Section, machine: Machine, watch: Watch) -> None:
        self._name = section.name
        self._machine = machine
        self._watch = watch
        self._strikes = 0
        self._has_warned = False

    def run_with(self, board: Board, work: Callable[[], Coroutine[Any, Any, None]]) -> None:
        """Start `work` with the board: heaters want a reading before the printer is ready."""
        board._on_connected(lambda: self._machine.spawn(work()))

    def report(self, time: float, temperature: float) -> None:
        low, high = self._watch.min_temp, self._watch.max_temp
        self._strikes = 0 if low <= temperature <= high else self._strikes + 1
        if self._strikes >= STRIKES:
            self._machine.shut_down(
                f"[{self._name}] is at {temperature:.1f} °C,"
                f" outside its min_temp and max_temp ({low:g} to {high:g})"
            )
        self._watch.on_reading(time, temperature)

    def lose(self, reason: str) -> None:
        message = f"[{self._name}] has no temperature: {reason}"
        if self._watch.on_lost is None:
            self._machine.shut_down(message)
            return
        if not self._has_warned:
            self._has_warned = True
            self._machine.gcode.respond(message)
        self._watch.on_lost()
