"""Reads the firmware's bulk sensor reports, for as long as somebody listens.

A sensor that fails never shuts the printer down. Its listeners are told, and it is started again
for those that stay.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, Protocol

from hotbed_kernel.mcu.dictionary import ProtocolError
from hotbed_motion.board.board import Channel, Response
from hotbed_motion.board.errors import BoardError
from hotbed_motion.core.device import Device
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError

BATCH_S = 0.1
RETRY_S = 1.0
SILENCE_S = 2.0  # beyond the time that a report takes to fill
REPORT_BYTES = 51

Row = tuple[Any, ...]  # a sample's machine time, then its values


def widen16(low_bits: int, near: int) -> int:
    """The number closest to `near` that ends in these 16 bits."""
    return near + (low_bits - near + 0x8000) % 0x10000 - 0x8000


class _Source(Protocol):
    machine: Machine
    listeners: dict["Listener", None]


class Listener:
    def __init__(self, sensor: _Source, on_rows: Callable[[list[Row]], None]) -> None:
        self.on_rows = on_rows
        self.heard_until = -math.inf
        self.failure: str | None = None
        self._sensor = sensor

    async def wait_past(self, time: float) -> None:
        """Until it has every sample up to a machine time. Raises if the sensor has failed."""
        machine = self._sensor.machine
        while True:
            if failure := self.failure or machine.shutdown_reason:
                raise CommandError(failure)
            if self.heard_until >= time:
                return
            await machine.clock.sleep(BATCH_S / 2)

    def close(self) -> None:
        self._sensor.listeners.pop(self, None)


class BulkSensor(ABC):
    """A chip, and the object in the firmware that samples it."""

    READER: ClassVar[str]  # the firmware has the commands config_READER and query_READER
    SAMPLE_BYTES: ClassVar[int]

    def __init__(self, owner: Device, channel: Channel, rate_hz: float) -> None:
        self.name = owner.section.name
        self.machine = owner.machine
        self.channel = channel
        self.board = board = channel.board
        self.oid = board.new_oid()
        self.rate_hz = rate_hz
        self.errors = 0  # samples that were unreadable, or lost on the way
        self.overflows = 0
        self.listeners: dict[Listener, None] = {}
        self._per_report = REPORT_BYTES // self.SAMPLE_BYTES
        self._next_report = 0
        self._reports: list[tuple[int, bytes]] | None = None  # with their first sample's number
        self._is_running = False
        board.on_configure(f"{owner.section.where} [{self.name}]", self._configure)
        board.on_start(self._halt_if_reused)
        for name in ("sensor_bulk_data", f"{self.READER}_data"):
            board.on_response(name, self._take_report, self.oid)

    @abstractmethod
    def _wiring(self) -> dict[str, int]:
        """The arguments of config_READER."""

    @abstractmethod
    async def _begin(self) -> None:
        """Set the chip up, and call `_query`."""

    @abstractmethod
    def _decode(self, first: int, data: bytes) -> Iterator[Row]:
        """A report's readable samples. `first` counts from the start of the measurement."""

    async def _before_batch(self) -> None:  # noqa: B027
        """Ask the chip for whatever else it takes to decode its samples."""

    def _rest(self) -> None:  # noqa: B027
        """Put the chip to sleep, if it can."""

    def listen(self, on_rows: Callable[[list[Row]], None]) -> Listener:
        listener = Listener(self, on_rows)
        self.listeners[listener] = None
        if not self._is_running:
            self._is_running = True
            self.machine.spawn(self._run())
        return listener

    async def read(self, seconds: float) -> list[Row]:
        """The samples from now on, for at least that long."""
        rows: list[Row] = []
        start = self.board.now()
        listener = self.listen(rows.extend)
        try:
            await listener.wait_past(start)
            rows[:] = [row for row in rows if row[0] >= start]
            await listener.wait_past(rows[0][0] + seconds if rows else start)
        finally:
            listener.close()
        return rows

    @contextmanager
    def talking(self) -> Iterator[None]:
        """Wrap each exchange with the chip, so that a failure fails only the command."""
        try:
            yield
        except (BoardError, ProtocolError) as error:
            raise self.fault(str(error)) from None

    def fault(self, cause: str) -> CommandError:
        return CommandError(f"[{self.name}] {cause}")

    @property
    def patience_s(self) -> float:
        """How long the sensor may send no sample before it counts as failed."""
        return SILENCE_S + self._per_report / self.rate_hz

    @property
    def _is_built_in(self) -> bool:
        return self.board.dictionary.has(f"config_{self.READER}")

    def _board_sends(self, response: str) -> bool:
        return any(each.name == response for each in self.board.dictionary.responses.values())

    def _configure(self) -> None:
        if self._is_built_in:
            self.board.add_config(f"config_{self.READER}", oid=self.oid, **self._wiring())

    def _halt_if_reused(self, reused: bool) -> None:
        if reused and self._is_built_in:
            self._query(0)

    def _query(self, rest_ticks: int, clock: int = 0, time_shift: int = 0) -> None:
        self._next_report, self._reports = 0, [] if rest_ticks else None
        self.channel.send(
            f"query_{self.READER}",
            oid=self.oid,
            rest_ticks=rest_ticks,
            clock=clock,
            time_shift=time_shift,
        )

    def _take_report(self, report: Response) -> None:
        number = widen16(report["sequence"], self._next_report)
        data = bytes(report["data"])
        if self._reports is None or number < self._next_report or len(data) % self.SAMPLE_BYTES:
            return
        self._per_report = len(data) // self.SAMPLE_BYTES  # every report is full
        self.errors += (number - self._next_report) * self._per_report
        self._next_report = number + 1
        self._reports.append((number * self._per_report, data))

    async def _run(self) -> None:
        self.errors = self.overflows = 0
        while self.listeners:
            try:
                with self.talking():
                    await self._measure()
            except CommandError as error:
                # Listeners that have had no sample yet are still waiting, and raise the error
                # themselves.
                if any(not each.failure and each.heard_until > 0 for each in self.listeners):
                    self.machine.gcode.respond_error(str(error))
                for listener in self.listeners:
                    listener.failure = str(error)
                await self.machine.clock.sleep(RETRY_S)
        self._is_running = False

    async def _measure(self) -> None:
        if not self._is_built_in:
            raise self.fault(
                f'the firmware of "{self.board.name}" is too old, or built without {self.READER}'
            )
        await self.channel.query("get_clock", "clock")  # the last run's reports come before this
        try:
            await self._begin()
            heard = self.board.now()
            while self.listeners:
                await self.machine.clock.sleep(BATCH_S)
                await self._before_batch()
                reports, self._reports = self._reports or [], []
                if rows := [row for report in reports for row in self._decode(*report)]:
                    heard = self.board.now()
                    for listener in list(self.listeners):
                        listener.on_rows(rows)
                        listener.heard_until = rows[-1][0]
                elif self.board.now() > heard + self.patience_s:
                    raise self.fault("sends no readable samples. Check its wiring.")
        finally:
            if self._reports is not None:
                self._query(0)
                self._rest()
