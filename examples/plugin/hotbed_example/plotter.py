"""`plotter:HOST:PORT`: a machine on the network that answers each line of G-code with `ok`."""

import asyncio
import time
from contextlib import suppress
from pathlib import Path

from hotbed_motion.api import (
    BaseDriver,
    CommandError,
    Host,
    Outcome,
    PrintEnd,
    PrintFile,
    StateError,
    UnsupportedError,
)

RETRY_S = 1.0


class Plotter(BaseDriver):
    prints_only_through_us = True

    def __init__(self, target: str, folder: Path, host: Host) -> None:
        super().__init__(target, folder, host)
        self._address, _, port = target.rpartition(":")
        if not (self._address and port.isdecimal()):
            raise ValueError(f"{target!r} is not of the form HOST:PORT")
        self._port = int(port)
        self._writer: asyncio.StreamWriter | None = None
        self._replies: asyncio.Queue[bytes] = asyncio.Queue()
        self._turn = asyncio.Lock()
        self._printing: asyncio.Task[None] | None = None
        self._is_cancelling = False
        self.update("print_stats", state="standby", filename="", message="")
        self.update("virtual_sdcard", progress=0.0, file_position=0, file_size=0)

    async def run(self) -> None:
        while True:
            with suppress(OSError):
                await self._stay_connected()
            self.set_state("error", f"The plotter at {self.target} does not answer")
            await asyncio.sleep(RETRY_S)

    async def _stay_connected(self) -> None:
        reader, self._writer = await asyncio.open_connection(self._address, self._port)
        self._replies = asyncio.Queue()
        self.set_state("ready", "The plotter is ready")
        try:
            while reply := await reader.readline():
                self._replies.put_nowait(reply)
        finally:
            self._writer.close()
            self._replies.put_nowait(b"the connection was lost")

    def emergency_stop(self, reason: str) -> None:
        raise UnsupportedError("This plotter has no emergency stop: switch it off")

    async def run_script(self, script: str) -> None:
        for line in script.splitlines():
            await self._send(line.encode())

    async def _send(self, line: bytes) -> None:
        if code := line.partition(b";")[0].strip():
            # If the caller goes away, its reply must not be taken for the next line's.
            await asyncio.shield(self._exchange(code))

    async def _exchange(self, code: bytes) -> None:
        async with self._turn:
            if self.state != "ready" or self._writer is None:
                raise StateError(self.state_message)
            self._writer.write(code + b"\n")
            if (reply := (await self._replies.get()).strip()) != b"ok":
                raise CommandError(f"The plotter failed: {reply.decode(errors='replace')}")

    async def start_print(self, file: PrintFile) -> None:
        self._is_cancelling = False
        self.host.print_started(file)
        self.update("print_stats", state="printing", filename=file.name, message="")
        self._printing = asyncio.create_task(self._print(file))

    async def cancel(self) -> None:
        if self._printing:
            self._is_cancelling = True
            await asyncio.wait([self._printing])

    async def _print(self, file: PrintFile) -> None:
        began, position, message = time.monotonic(), 0, ""
        outcome: Outcome = "completed"
        try:
            for line in (await asyncio.to_thread(file.path.read_bytes)).splitlines(keepends=True):
                if self._is_cancelling:
                    outcome = "cancelled"
                    break
                await self._send(line)
                position += len(line)
                done = {"file_position": position, "progress": position / file.size}
                self.update("virtual_sdcard", file_size=file.size, **done)
        except (CommandError, OSError) as error:
            outcome, message = "error", str(error)
        seconds = time.monotonic() - began
        self.host.print_ended(PrintEnd(outcome, message, position, seconds, seconds, 0.0))
        state = "complete" if outcome == "completed" else outcome
        self.update("print_stats", state=state, message=message)
