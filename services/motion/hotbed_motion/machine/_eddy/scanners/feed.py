"""Turns the counts that a probe's board sends into distances, and guards against a bad coil."""

import asyncio
import math
from collections.abc import Callable, Iterable
from typing import ClassVar

from hotbed_kernel.config.options import Located
from hotbed_kernel.config.sections import Section
from hotbed_motion.board.board import Board
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import Status
from hotbed_motion.machine._eddy.scanners.curve import Curve
from hotbed_motion.machine._eddy.scanners.drift import Drift
from hotbed_motion.machine.heat.thermistor import Curve as Thermistor
from hotbed_motion.machine.heat.watch import Latest
from hotbed_motion.machine.sensing.bulk import Listener, Row

CELSIUS, COUNT, SMOOTH_COUNT = range(3, 6)  # a row's columns, after the gauge's own
FULL_SCALE = 1 << 28
BATCH_S = 0.02
STALL_S = 0.2  # a descent ends after this much silence, long before the printer shuts down
MOST_OVER_FREE = 1.35
HYSTERESIS = 0.006
PULLUP_OHMS = 10e3
PLAUSIBLE_C = -40, 180


class Feed:
    """A subclass speaks one maker's protocol."""

    THERMISTOR_BETA: ClassVar[float]
    SILENCE_S: ClassVar[float]

    def __init__(self, section: Section, machine: Machine, board: Board, prefix: str) -> None:
        self.machine, self.board, self.prefix = machine, board, prefix
        self.channel = board.channel()
        self.where = Located.of("", section).origin
        self.listeners: dict[Listener, None] = {}
        self.thermometer = CoilThermometer(machine)
        self.curve: Curve | None = None
        self.drift: Drift | None = None
        self.free_hz = math.inf  # with no metal near, as the factory measured it
        self.last: Row | None = None
        self.is_live = False  # real firmware has answered
        self.smoothing = 1.0, 0.0  # the gains of an alpha-beta filter
        self.hysteresis = HYSTERESIS
        self.keeps_faults = True  # a coil that has failed once is not trusted until a restart
        self.tells_of_bad_thermistor = True
        self.on_stall: Callable[[], None] = lambda: None
        self._name = section.name
        self._thermistor = Thermistor.from_beta((25, 47e3), self.THERMISTOR_BETA)
        self._fault: str | None = None
        self._batch: list[Row] = []
        self._trend: tuple[float, float, float] | None = None  # time, count, and count a second
        self._passing_on: asyncio.Task[None] | None = None
        # Firmware of another kind is a mistake in the config.
        board._on_connect(self.where, self._read_dictionary)

    @property
    def reference_hz(self) -> float:
        raise NotImplementedError

    async def read_factory_data(self) -> None:
        """Set `free_hz` and `drift`."""
        raise NotImplementedError

    def await_touch(self, trsync_oid: int, reason: int, threshold: int) -> None:
        raise NotImplementedError

    async def touch_time(self) -> float | None:
        """Of the touch that has just been felt, if the board keeps it."""
        return None

    def end_touch(self) -> None:
        raise NotImplementedError

    def check_feels_touch(self) -> None:
        raise NotImplementedError

    def _read_dictionary(self) -> None:
        dictionary = self.board.dictionary
        dictionary.command(f"{self.prefix}_stream")
        readings = dictionary.constants.get(f"{self.prefix.upper()}_ADC_SMOOTH_COUNT", 16)
        self._adc_readings, self._adc_max = int(readings), int(dictionary.constants["ADC_MAX"])

    async def start(self) -> None:
        self.send("stream", en=0)
        await self.read_factory_data()
        self.is_live = True

    def send(self, command: str, **arguments: int) -> None:
        self.channel.send(f"{self.prefix}_{command}", **arguments)  # type: ignore[arg-type]

    def await_height(self, trsync_oid: int, reason: int, model_hz: float) -> None:
        """Have the board trigger at a frequency of the model, allowing for the coil's warmth."""
        hz = model_hz
        if self.curve and self.drift and self.thermometer.read_at is not None:
            hz = self.drift.moved(hz, self.curve.celsius, self.thermometer.temperature)
        count = hz * FULL_SCALE / self.reference_hz
        self.send("set_threshold", trigger=int(count), untrigger=int(count * (1 - self.hysteresis)))
        touch = {"threshold": 0, "trigger_method": 0}
        self.send("home", trsync_oid=trsync_oid, trigger_reason=reason, trigger_invert=0, **touch)

    def listen(self, on_rows: Callable[[list[Row]], None]) -> Listener:
        if not self.listeners:
            self._batch, self._trend = [], None
            self.send("stream", en=1)
            self._passing_on = self.machine.spawn(self._pass_on())
        listener = _Listener(self, on_rows)
        self.listeners[listener] = None
        return listener

    def _stop_if_unheard(self) -> None:
        if self._passing_on and not self.listeners:
            self._passing_on.cancel()
            self._passing_on = None
            self.send("stream", en=0)

    async def _pass_on(self) -> None:
        silent_s = 0.0  # counted in turns, so that a stall of the host is not taken for silence
        while silent_s < self.SILENCE_S:
            await self.machine.clock.sleep(BATCH_S)
            rows, self._batch = self._batch, []
            silent_s = 0.0 if rows else silent_s + BATCH_S
            for listener in list(self.listeners) if rows else ():
                listener.on_rows(rows)
                listener.heard_until = rows[-1][0]
            if silent_s >= STALL_S:
                self.on_stall()
        self.machine.shut_down(
            f"[{self._name}] has sent no reading for {self.SILENCE_S:g} s. Check its cable."
        )

    def celsius_of(self, adc_sum: int) -> float:
        share = min(max(adc_sum / self._adc_readings / self._adc_max, 1e-5), 1 - 1e-5)
        return self._thermistor.celsius(PULLUP_OHMS * share / (1 - share))

    def hz_of(self, count: float) -> float:
        return count * self.reference_hz / FULL_SCALE

    def note_temperature(self, celsius: float) -> None:
        self.thermometer.note(self.board.now(), celsius)
        if self.drift and not PLAUSIBLE_C[0] < celsius < PLAUSIBLE_C[1]:
            self.drift = None
            if self.tells_of_bad_thermistor:
                self.machine.gcode.respond_error(
                    f"[{self._name}] reads {celsius:.0f} °C, which can't be right. Its readings"
                    " are no longer corrected for temperature."
                )

    def take(self, samples: Iterable[tuple[float, int]]) -> None:
        """Each is a machine time and a count. The boards also send some while nobody listens."""
        celsius, curve = self.thermometer.temperature, self.curve
        for time, count in samples:
            if not self._is_sound(count):
                return
            smooth = self._smoothed(time, count) if self.listeners else count
            hz = at_model = self.hz_of(smooth)
            if curve and self.drift:
                at_model = self.drift.moved(hz, celsius, curve.celsius)
            distance = curve.height(at_model) if curve else math.inf
            self.last = time, hz, distance, celsius, count, smooth
            if self.listeners:
                self._batch.append(self.last)

    def _is_sound(self, count: int) -> bool:
        fault = self._fault if self.keeps_faults else None
        if count == FULL_SCALE - 1:
            fault = f"[{self._name}] has a coil that is broken or shorted"
        elif self.hz_of(count) > MOST_OVER_FREE * self.free_hz:
            fault = f"[{self._name}] has a coil that swings far too fast: it may be damaged"
        if fault and self.listeners:
            self.machine.shut_down(fault)
        elif fault and not self._fault:
            self.machine.gcode.respond_error(fault)
        self._fault = fault
        return fault is None

    def _smoothed(self, time: float, count: int) -> float:
        then, value, rate = self._trend or (time, count, 0.0)
        expected = value + rate * (time - then)
        value = expected + self.smoothing[0] * (count - expected)
        if time > then:
            rate += self.smoothing[1] * (count - expected) / (time - then)
        self._trend = time, value, rate
        return value


class _Listener(Listener):
    def __init__(self, feed: Feed, on_rows: Callable[[list[Row]], None]) -> None:
        super().__init__(feed, on_rows)
        self._feed = feed

    def close(self) -> None:
        super().close()
        self._feed._stop_if_unheard()


class CoilThermometer(Latest):
    def __init__(self, machine: Machine) -> None:
        super().__init__(machine)
        self._lowest = self._highest = 0.0

    def note(self, time: float, temperature: float) -> None:
        seen = [temperature] if self.read_at is None else [temperature, self._lowest, self._highest]
        self._lowest, self._highest = min(seen), max(seen)
        super().note(time, temperature)

    def status(self) -> Status:
        return {
            "temperature": round(self.temperature, 2),
            "measured_min_temp": round(self._lowest, 2),
            "measured_max_temp": round(self._highest, 2),
        }
