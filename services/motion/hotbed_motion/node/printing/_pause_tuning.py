"""Keeps the speed and flow that a person sets during a pause.

RESUME restores the factors from before the pause, which owners' macros rely on. So a person's
factors are set again once the print has gone on.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from hotbed_motion.driver import CommandError, Driver
from hotbed_motion.node.background import Background
from hotbed_motion.node.printing._states import Phase

_FACTOR = re.compile(r"(M22[01]) +S\d*\.?\d+", re.IGNORECASE)


class PauseTuning:
    def __init__(self, driver: Driver, background: Background) -> None:
        self._driver = driver
        self._background = background
        self._is_paused = False
        self._lines: dict[str, str] = {}  # the last one of each command

    def enter(self, phase: Phase) -> None:
        lines, self._lines, self._is_paused = self._lines, {}, phase is Phase.PAUSED
        if lines and phase is Phase.PRINTING:
            self._background.spawn(self._set_again("\n".join(lines.values())))

    @contextmanager
    def script(self, text: str) -> Iterator[None]:
        """Wraps a client's script. It is noted first, as it may wait behind the RESUME."""
        lines, before = self._lines, dict(self._lines)
        if self._is_paused and (found := _FACTOR.fullmatch(text.strip())):
            lines[found[1].upper()] = found[0]
            try:
                yield
            except CommandError:
                lines.clear()
                lines.update(before)
                raise
        else:
            yield

    async def _set_again(self, script: str) -> None:
        with suppress(CommandError):  # the console has shown it
            await self._driver.run_script(script)
