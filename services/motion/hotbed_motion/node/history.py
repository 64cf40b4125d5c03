"""The recent past of the console and of the temperatures. It is kept in memory only."""

import math
import time
from array import array
from collections import deque
from collections.abc import Mapping
from typing import Literal

from hotbed_motion.driver import Status
from hotbed_motion.node.background import Listeners
from hotbed_proto.printer import ConsoleEntry
from hotbed_proto.replies import Reply

CONSOLE_ENTRIES = 1000
CONSOLE_CHARACTERS = 1024 * 1024
LINE_CHARACTERS = 64 * 1024  # fits a bus message even if each one has to be escaped
KEPT_REPLIES = 100
REPLY_CHARACTERS = 4000
JUST_NOW_S = 0.5
SAMPLE_S = 1.0
SAMPLES = 1200
SERIES = {"temperature": "temperatures", "target": "targets", "power": "powers", "speed": "speeds"}


class Console:
    def __init__(self) -> None:
        self.listeners = Listeners[str]()
        self._entries: deque[ConsoleEntry] = deque()
        self._characters = 0
        # It starts from the clock, so that it keeps rising after a restart, and fits in 31 bits.
        self.last_reply = int(time.time()) % 2**30
        self._replies: deque[tuple[int, str, float]] = deque(maxlen=KEPT_REPLIES)

    def respond(self, line: str) -> None:
        line = self._record(line, "response")
        self.last_reply += 1
        self._replies.append((self.last_reply, line[:REPLY_CHARACTERS], time.monotonic()))
        self.listeners.tell(line)

    def end_command(self, text: str) -> None:
        """Ends a command's reply. The driver has already reported most failures itself."""
        first = text.partition("\n")[0]
        recent = [line for _, line, at in self._replies if at > time.monotonic() - JUST_NOW_S]
        if text and first not in recent:
            self.respond(text)
        else:
            self.last_reply += 1

    def replies(self) -> list[Reply]:
        return [Reply(number, text, time.monotonic() - at) for number, text, at in self._replies]

    def record_command(self, script: str) -> None:
        if script.strip():
            self._record(script, "command")

    def latest(self, count: int | None) -> list[ConsoleEntry]:
        entries = list(self._entries)
        return entries if count is None else entries[max(len(entries) - count, 0) :]

    def _record(self, text: str, kind: Literal["command", "response"]) -> str:
        text = text[:LINE_CHARACTERS].encode(errors="replace").decode()
        self._entries.append(ConsoleEntry(text, time.time(), kind))
        self._characters += len(text)
        while len(self._entries) > CONSOLE_ENTRIES or self._characters > CONSOLE_CHARACTERS:
            self._characters -= len(self._entries.popleft().message)
        return text


class TemperatureHistory:
    def __init__(self) -> None:
        self._sensors: dict[str, dict[str, array[float]]] = {}  # NaN where there was no reading
        self._monitors: list[str] = []

    def sample(self, objects: Mapping[str, Status]) -> None:
        heaters = objects.get("heaters")
        if heaters is None:  # the printer is restarting, and its chart should outlive that
            return
        self._monitors = list(heaters.get("available_monitors") or ())
        names = [*(heaters.get("available_sensors") or ()), *self._monitors]
        self._sensors = {name: self._sensors.get(name, {}) for name in names}
        for name, sensor in self._sensors.items():
            fields = objects.get(name, {})
            for field, title in SERIES.items():
                if field in fields:
                    series = sensor.setdefault(title, array("d"))
                    series.append(math.nan if fields[field] is None else round(fields[field], 2))
                    del series[:-SAMPLES]

    def series(self, include_monitors: bool) -> dict[str, dict[str, list[float | None]]]:
        return {
            name: {
                title: [None if math.isnan(value) else value for value in series]
                for title, series in sensor.items()
            }
            for name, sensor in self._sensors.items()
            if include_monitors or name not in self._monitors
        }
