"""The accelerometer on a Beacon of revision H. Its board stamps each report with its time."""

import struct
from collections.abc import Iterator

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_motion.board.board import Board, Response
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.sensing.accelerometer import (
    GRAVITY_MM_S2,
    Accelerometer,
    AccelerometerChip,
    Axis,
)
from hotbed_motion.machine.sensing.bulk import BATCH_S, SILENCE_S, Row
from hotbed_motion.machine.sensing.free_running import SampleClock
from hotbed_motion.machine.sensing.offers import offer_stream

_SAMPLE = struct.Struct("<3h")
_CLIPPED = 0x7FFF
_USUAL_HZ = 3200.0  # until the reports tell


class AccelerometerOptions(Options, kw_only=True, frozen=True):
    accel_scale: str = ""
    accel_axes_map: tuple[Axis, Axis, Axis] = ("x", "y", "z")
    accel_name: str = "beacon"


class _Chip(AccelerometerChip):
    """It has no bus and no oid, so it shares only the handling of listeners with other chips."""

    def __init__(self, machine: Machine, board: Board, options: AccelerometerOptions) -> None:
        self.name, self.machine, self.board = "beacon", machine, board
        self.channel = board.channel()
        self.listeners = {}
        self.errors = self.overflows = 0
        self.rate_hz, self.clock = _USUAL_HZ, SampleClock(_USUAL_HZ)
        self._options = options
        self._is_running = False
        self._arrived: list[Response] | None = None
        self._last = [0, 0, 0]
        board.on_response("beacon_accel_data", self._take_report)
        board._on_connected(self._rest)

    async def read_register(self, register: int) -> int:
        raise self.fault("gives no access to its accelerometer's registers")

    async def write_register(self, register: int, value: int) -> None:
        await self.read_register(register)

    def _take_report(self, report: Response) -> None:
        if self._arrived is not None:
            self._arrived.append(report)

    def _rest(self) -> None:
        self._arrived = None
        if self.board.dictionary.has("beacon_accel_stream"):
            self.channel.send("beacon_accel_stream", en=0, scale=0)

    async def _begin(self) -> None:
        constants = self.board.dictionary.constants
        if constants.get("BEACON_HAS_ACCEL") != 1:
            raise self.fault("has no accelerometer: only revision H has one")
        scales = self.board.dictionary.enumerations.get("beacon_accel_scales", {})
        name = self._options.accel_scale or min(scales, key=scales.__getitem__, default="")
        if name not in scales:
            raise self.fault(f'has no accel_scale "{name}"; it has: {", ".join(scales)}')
        unit = float(constants[f"BEACON_ACCEL_SCALE_{name.upper()}"]) / 1000 * GRAVITY_MM_S2
        self._mounting = [
            ("xyz".index(axis[-1]), -unit if "-" in axis else unit)
            for axis in self._options.accel_axes_map
        ]
        self._most = 1 << int(constants["BEACON_ACCEL_BITS"]) - 1
        await self.channel.query("get_clock", "clock")  # the last run's reports come before this
        self._arrived = []
        self.channel.send("beacon_accel_stream", en=1, scale=scales[name])

    async def _measure(self) -> None:
        try:
            await self._begin()
            silent_s, steps, ticks = 0.0, 0, 0
            while self.listeners:
                await self.machine.clock.sleep(BATCH_S)
                reports, self._arrived = self._arrived or [], []
                rows = [row for report in reports for row in self._rows(report)]
                if (silent_s := 0.0 if rows else silent_s + BATCH_S) > SILENCE_S:
                    raise self.fault("sends no samples from its accelerometer")
                steps += len(rows) - len(reports)
                ticks += sum(report["delta_clock"] for report in reports)
                if steps > 0 and ticks:
                    self.rate_hz = steps / ticks * self.board.dictionary.frequency
                    self.clock.period_s = 1 / self.rate_hz
                for listener in list(self.listeners) if rows else ():
                    listener.on_rows(rows)
                    listener.heard_until = rows[-1][0]
        finally:
            self._rest()

    def _rows(self, report: Response) -> Iterator[Row]:
        samples = list(self._counts(bytes(report["data"])))
        first = self.board.time_of(report["start_clock"])
        step = report["delta_clock"] / self.board.dictionary.frequency / max(len(samples) - 1, 1)
        for n, counts in enumerate(samples):
            along = (round(counts[axis] * unit, 3) for axis, unit in self._mounting)
            yield round(first + n * step, 6), *along

    def _counts(self, data: bytes) -> Iterator[tuple[int, ...]]:
        """A value beyond the scale comes without its sign, so it keeps that of the one before."""
        for sample in _SAMPLE.iter_unpack(data[: len(data) - len(data) % _SAMPLE.size]):
            self._last = [
                count if count != _CLIPPED else -self._most if before < 0 else self._most - 1
                for count, before in zip(sample, self._last, strict=True)
            ]
            yield tuple(self._last)

    def _wiring(self) -> dict[str, int]:
        return {}


class _BeaconAccelerometer(Accelerometer):
    name = "beacon"  # as accel_chip has it

    def __init__(self, section: Section, machine: Machine, chip: _Chip) -> None:
        self._chip = chip
        super().__init__(section, machine)
        offer_stream(self, chip, "beacon/dump_accel", ["time", "x", "y", "z"])

    def _build_chip(self) -> AccelerometerChip:
        return self._chip


def load(beacon: Section, machine: Machine, board: Board) -> None:
    """A device of its own, so that the commands of accelerometers find it."""
    options = read_options(beacon, AccelerometerOptions)
    section = Section(f"beacon_accel {options.accel_name}", beacon.where, beacon.problems)
    chip = _Chip(machine, board, options)
    machine.load(section, lambda *_: _BeaconAccelerometer(section, machine, chip))
