"""What the firmwares of Beacon and Cartographer share: one coil, read all the time."""

import math
from collections.abc import Callable
from typing import ClassVar

from hotbed_sim.firmware.board import Board, _Resident
from hotbed_sim.firmware.trsync import Trsync
from hotbed_sim.hardware._scanner_coil import ScannerCoil

SAMPLE_S = 0.002
IDLE_S = 0.4
ADC_READINGS = 16  # a temperature is their sum
_FULL_SCALE = 1 << 28


class Scanner(_Resident):
    THERMISTOR_BETA: ClassVar[float]

    def __init__(self, board: Board, coil: ScannerCoil, reference_hz: float) -> None:
        self.board, self.coil, self._reference_hz = board, coil, reference_hz
        self.boot()

    def boot(self) -> None:
        self.is_streaming = False
        self.threshold = _FULL_SCALE
        self._watch: tuple[Callable[[], bool], Trsync, int] | None = None
        self._timer = self.board.timer(self._sample)
        self._timer.set(self.board.clock.now() + self.board.clock.ticks(IDLE_S))

    @property
    def now(self) -> float:
        return self.board.clock.timeline.now

    def count_of(self, hz: float) -> int:
        return round(hz * _FULL_SCALE / self._reference_hz)

    def count(self) -> int:
        if self.coil.fault == "open":
            return _FULL_SCALE - 1
        return min(self.count_of(self.coil.hertz(self.now)), _FULL_SCALE - 1)

    def thermistor(self, celsius: float) -> int:
        """47 kΩ at 25 °C, under a pull-up of 10 kΩ."""
        ohms = 47e3 * math.exp(self.THERMISTOR_BETA * (1 / (celsius + 273.15) - 1 / 298.15))
        return round(ohms / (ohms + 10e3) * 4095 * ADC_READINGS)

    def stream(self, on: bool) -> None:
        self.is_streaming = on
        self._hurry()

    def watch(self, is_met: Callable[[], bool], trsync_oid: int, reason: int) -> None:
        self._watch = is_met, self.board.device(trsync_oid, Trsync), reason
        self._hurry()

    def stop_watching(self) -> None:
        self._watch = None

    def is_numb(self) -> bool:
        """Such a coil still measures, but feels no touch."""
        return self.coil.fault in ("weak", "stuck")

    def is_near(self) -> bool:
        return self.count() > self.threshold

    def report(self) -> None:
        """Tells the host of the sample that is due now."""
        raise NotImplementedError

    def _hurry(self) -> None:
        clock = self.board.clock
        self._timer.set(min(self._timer.due, clock.now() + clock.ticks(SAMPLE_S)))

    def _sample(self) -> None:
        if self.coil.fault not in ("silent", "bus"):
            if self._watch and self._watch[0]():
                (_, trsync, reason), self._watch = self._watch, None
                trsync.trigger(reason)
            if self.is_streaming or not self._watch:
                self.report()
        is_busy = self.is_streaming or self._watch
        self._timer.repeat(self.board.clock.ticks(SAMPLE_S if is_busy else IDLE_S))
