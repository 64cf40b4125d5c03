"""Puts the firmware behind a pseudo-terminal, on a wire with a baud rate and a latency."""

import contextlib
import fcntl
import json
import math
import os
import select
import socket
import struct
import termios
import time
import tty
from collections import deque
from pathlib import Path
from typing import Any

from hotbed_sim.marlin.firmware import Firmware
from hotbed_sim.marlin.options import Options
from hotbed_sim.sockets import LineServer, Readers

LOOK_FOR_HOST_S = 0.02
LONGEST_SLEEP_S = 0.25
BITS_PER_BYTE = 10
_TCGETS2 = 0x802C542A  # unlike tcgetattr, it knows rates such as 250000
_RATES = {
    getattr(termios, name): int(name[1:])
    for name in dir(termios)
    if name[0] == "B" and name[1:].isdigit()
}


def _yes(value: object) -> bool:
    return str(value).lower() in ("1", "true")


class Board(LineServer):
    def __init__(self, folder: Path, options: Options, speed: float) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._sockets: Readers = {}
        super().__init__(folder / "control", self._sockets)
        self.is_running = True
        self._options, self._speed = options, speed
        self._firmware = Firmware(options)
        self._link = folder / "tty"
        self._fd: int | None = None
        self._has_host = self._is_dtr_high = False
        self._inbound: deque[tuple[float, bytes]] = deque()
        self._outbound: deque[tuple[float, bytes]] = deque()
        self._started = time.monotonic()

    def run(self) -> None:
        self._plug()
        try:
            while self.is_running:
                timeout = min(max(self._step() - time.monotonic(), 0), LONGEST_SLEEP_S)
                port = [self._fd] if self._has_host and self._fd is not None else []
                timeout = timeout if port else min(timeout, LOOK_FOR_HOST_S)
                ready, _, _ = select.select([*self._sockets, *port], [], [], timeout)
                self._read_port()
                for descriptor in ready:
                    if reader := self._sockets.get(descriptor):
                        reader()
        finally:
            self._unplug()
            self.close()

    def _step(self) -> float:
        """Gives the real time of the next thing to do."""
        now, firmware = time.monotonic(), self._firmware
        simulated = (now - self._started) * self._speed
        wake, real_wake = firmware.run(simulated, now)
        while self._inbound and self._inbound[0][0] <= now:
            firmware.receive(self._inbound.popleft()[1])
            wake, real_wake = firmware.run(simulated, now)
        if firmware.output:
            self._put_on_wire(self._outbound, bytes(firmware.output), now + self._options.latency)
            firmware.output.clear()
        while self._outbound and self._outbound[0][0] <= now:
            data = self._outbound.popleft()[1]
            if self._has_host and self._fd is not None:
                with contextlib.suppress(OSError):
                    os.write(self._fd, self._as_heard(data))
        wires = (wire[0][0] if wire else math.inf for wire in (self._inbound, self._outbound))
        return min(self._started + wake / self._speed, real_wake, *wires)

    def _put_on_wire(self, wire: deque[tuple[float, bytes]], data: bytes, start: float) -> None:
        baud = self._options.baud * self._speed
        seconds = len(data) * BITS_PER_BYTE / baud if baud else 0.0
        wire.append((max(start, wire[-1][0] if wire else 0.0) + seconds, data))

    def _as_heard(self, data: bytes) -> bytes:
        if not self._options.baud or self._host_baud() == self._options.baud:
            return data
        return bytes(byte * 37 % 128 + 128 for byte in data)

    def _host_baud(self) -> int:
        assert self._fd is not None
        if rate := _RATES.get(termios.tcgetattr(self._fd)[5]):
            return rate
        return int(struct.unpack("40xI", fcntl.ioctl(self._fd, _TCGETS2, bytes(44)))[0])

    def _read_port(self) -> None:
        if self._fd is None:
            return
        try:
            data, has_host = os.read(self._fd, 4096), True
        except OSError as error:
            data, has_host = b"", isinstance(error, BlockingIOError)
        if has_host and not self._is_dtr_high and self._options.resets_on_open:
            self._firmware.reset()
        # A pseudo-terminal has no DTR, but has the flag that makes closing a real port drop it.
        if has_host or self._is_dtr_high:
            self._is_dtr_high = has_host or not termios.tcgetattr(self._fd)[2] & termios.HUPCL
        self._has_host = has_host
        for piece in self._as_heard(data).splitlines(keepends=True) if data else ():
            self._put_on_wire(self._inbound, piece, time.monotonic())

    def _plug(self) -> None:
        if self._fd is None:
            self._fd, far_end = os.openpty()
            tty.setraw(far_end)
            os.set_blocking(self._fd, False)
            name = os.ttyname(far_end)
            os.close(far_end)
            self._link.unlink(missing_ok=True)
            self._link.symlink_to(name)

    def _unplug(self) -> None:
        if self._fd is not None:
            self._link.unlink(missing_ok=True)
            os.close(self._fd)
        self._fd, self._has_host, self._is_dtr_high = None, False, False
        self._inbound.clear()

    def on_line(self, client: socket.socket, line: bytes) -> None:
        try:
            self._step()
            answer = self._obey(**json.loads(line))
        except (TypeError, ValueError) as error:
            answer = {"error": str(error)}
        client.settimeout(5)  # the log is longer than the socket's buffer
        self.send(client, json.dumps(answer))

    def _obey(self, do: str, **arguments: Any) -> dict[str, Any]:
        firmware = self._firmware
        verbs: dict[str, Any] = {
            "report": self._report,
            "log": lambda: {"commands": list(firmware.log)},
            "set": lambda **values: self._options.update(values),
            "say": lambda line: firmware.say(str(line)),
            "halt": lambda cause: firmware.halt(str(cause)),
            "press": firmware.press_button,
            "filament": lambda present: setattr(
                firmware.printer.job, "has_filament", _yes(present)
            ),
            "display": firmware._from_display,
            "crash": firmware._crash,
            "reset": firmware.reset,
            "plug": self._plug,
            "unplug": self._unplug,
        }
        if do not in verbs:
            raise ValueError(f'there is no verb "{do}"; there are: {", ".join(verbs)}')
        return verbs[do](**arguments) or {}

    def _report(self) -> dict[str, Any]:
        printer = self._firmware.printer
        heaters = {f"extruder{tool or ''}": each for tool, each in enumerate(printer.hotends)}
        return {
            **self._firmware.counts,
            "shutdown": self._firmware.halted,
            "position": {axis.lower(): at for axis, at in printer.planner.position.items()},
            "moves": printer.planner.moves,
            "targets": {n: h.target for n, h in (heaters | {"heater_bed": printer.bed}).items()},
            "tool": printer.tool,
            "fan": printer.fan,
            "speed_factor": printer.speed_factor,
            "homed": "".join(sorted(printer.homed)).lower(),
            "motor_timeouts": printer.motor_timeouts,
            "is_timing": printer.job.is_timing,
            "senses_runout": printer.job.senses,
            "waits_for": printer.job.waits_for,
            "is_card_printing": printer.card.is_printing,
            "card": {name: text.splitlines() for name, text in printer.card.files.items()},
        }
