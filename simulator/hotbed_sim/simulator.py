"""Puts a machine into a folder, as serial ports and sockets, and runs it."""

import contextlib
import fcntl
import json
import os
import select
import socket
import time
from pathlib import Path
from urllib.parse import quote

from hotbed_sim.control import ControlError
from hotbed_sim.hardware.circuit import PRIMARY
from hotbed_sim.machine import Machine
from hotbed_sim.pacing import Lockstep, RealTime
from hotbed_sim.port import Port
from hotbed_sim.sockets import LineServer, Readers
from hotbed_sim.verbs import Verbs, obey


class _ControlServer(LineServer):
    def __init__(self, path: Path, readers: Readers, verbs: Verbs) -> None:
        super().__init__(path, readers)
        self._verbs = verbs

    def on_line(self, client: socket.socket, line: bytes) -> None:
        try:
            answer = obey(self._verbs, json.loads(line))
        except ControlError as error:
            answer = {"error": str(error)}
        except (ValueError, RecursionError) as error:
            answer = {"error": f"the line is not JSON: {error}"}
        self.send(client, json.dumps(answer))


def _make_ports(machine: Machine, folder: Path) -> dict[str, Port]:
    return {
        name: Port(board, folder / (name if name == PRIMARY else f"mcu-{quote(name, safe=' ')}"))
        for name, board in machine.boards.items()
    }


class Simulator:
    def __init__(self, machine: Machine, folder: Path, speed: float) -> None:
        self._timeline, self._folder, self._speed = machine.timeline, folder, speed
        self._ports = _make_ports(machine, folder)
        self.verbs = Verbs(machine, self._ports)
        self._readers: Readers = {}
        self._stopping = False

    def stop(self) -> None:
        self._stopping = True

    def unplug(self) -> None:
        for port in self._ports.values():
            port.unplug()

    def run(self) -> None:
        with contextlib.ExitStack() as cleanup:
            cleanup.callback(os.close, self._lock_folder())
            lockstep = None
            clock_path = self._folder / "clock"
            clock_path.unlink(missing_ok=True)
            if self._speed != 1:
                lockstep = Lockstep(clock_path, self._readers, self._timeline, self._speed)
                cleanup.callback(lockstep.close)
            control = _ControlServer(self._folder / "control", self._readers, self.verbs)
            cleanup.callback(control.close)
            # The primary board's link comes last: it is the sign that all is ready.
            cleanup.callback(self.unplug)
            for port in reversed(self._ports.values()):
                port.plug()
            self._timeline.advance(0)
            real_time = RealTime(self._timeline, self._speed, time.monotonic())
            while not self._stopping:
                if lockstep and lockstep.clients:
                    self._turn_in_lockstep(lockstep)
                    real_time.restart(time.monotonic())
                else:
                    self._turn_in_real_time(real_time)

    def _lock_folder(self) -> int:
        self._folder.mkdir(parents=True, exist_ok=True)
        lock = os.open(self._folder, os.O_RDONLY)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(lock)
            raise OSError(f"another simulator runs in {self._folder}") from None
        return lock

    def _turn_in_real_time(self, real_time: RealTime) -> None:
        ready = self._wait(real_time.plan_sleep(time.monotonic()))
        real_time.advance(time.monotonic())
        real_time.note_reading(time.monotonic())
        self._serve(ready)
        self._flush()

    def _turn_in_lockstep(self, lockstep: Lockstep) -> None:
        self._serve(self._wait(lockstep.plan_sleep(time.monotonic())))
        has_advanced = lockstep.advance(time.monotonic())
        self._flush()
        if has_advanced:
            lockstep.announce()

    def _wait(self, timeout_s: float) -> list[int]:
        # A port with no host is always readable, so it is only tried once in each turn.
        ports = [p.fd for p in self._ports.values() if p.has_host and p.fd is not None]
        return select.select([*self._readers, *ports], [], [], timeout_s)[0]

    def _serve(self, ready: list[int]) -> None:
        for fd in ready:
            if reader := self._readers.get(fd):
                reader()
        # Ports come after the sockets, so that all that was written before a grant is heard.
        for port in self._ports.values():
            port.read()

    def _flush(self) -> None:
        for port in self._ports.values():
            port.flush()
