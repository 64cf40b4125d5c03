"""Beacon's firmware. It is closed, so this is what its plugin for Klipper expects of it."""

import struct

from hotbed_sim.firmware._scanner import ADC_READINGS, IDLE_S, Scanner
from hotbed_sim.firmware.board import Board
from hotbed_sim.firmware.messages import Response, command
from hotbed_sim.hardware._scanner_coil import ScannerCoil
from hotbed_sim.hardware.toolhead import Toolhead

_DATA = Response("beacon_data samples=%c start_clock=%u delta_clock=%u data=%*s")
_STATUS = Response("beacon_status mcu_temp=%u supply_voltage=%u coil_temp=%u status=%u")
_MEMORY = Response("beacon_nvm_data bytes=%*s offset=%hu")
_CONTACT = Response(
    "beacon_contact armed_clock=%u trigger_clock=%u detect_clock=%u latency=%c error=%c"
)
_CONTACT_STATE = Response("beacon_contact_state triggered=%c detect_clock=%u")
_MOTION = Response("beacon_accel_data start_clock=%u delta_clock=%u data=%*s")
_MOTION_STATE = Response("beacon_accel_state en=%c err=%c")

_PER_REPORT = 8
_MOTION_PER_REPORT = 7
_MOTION_HZ = 3200
_RANGES_G = (16, 8, 4, 2)
_MOTION_BITS = 12
_CLIPPED = 0x7FFF
_DRIFT_GRADE = 1.7  # the factory's figure for how much this coil drifts


class Beacon(Scanner):
    THERMISTOR_BETA = 4101
    PREFIX = prefix = "beacon_"
    MOVE_SLOTS = 0

    def __init__(self, board: Board, coil: ScannerCoil, toolhead: Toolhead) -> None:
        super().__init__(board, coil, board.clock.nominal_hz)
        self._toolhead = toolhead
        self.version = "Beacon 2.1.0"
        self.constants = {
            "BEACON_ADC_SMOOTH_COUNT": ADC_READINGS,
            "BEACON_HAS_ACCEL": 1,
            "BEACON_ACCEL_BITS": _MOTION_BITS,
            **{f"BEACON_ACCEL_SCALE_{g}G": f"{1000 * _g_per_count(g):.2f}" for g in _RANGES_G},
        }
        self.enumerations = {"beacon_accel_scales": [f"{g}g" for g in _RANGES_G]}

    def boot(self) -> None:
        super().boot()
        self._batch: list[tuple[int, int]] = []
        self._status_at = -IDLE_S
        self._touched: int | None = None
        self._motion: list[tuple[int, bytes]] = []
        self._motion_timer = self.board.timer(self._feel)

    def report(self) -> None:
        if self.now >= self._status_at + IDLE_S / 2:
            self._status_at = self.now
            self.board.send(_STATUS, 0, 0, self.thermistor(self.coil.body.temperature()), 0)
        self._batch.append((self.board.clock.now(), self.count()))
        if len(self._batch) == _PER_REPORT or not self.is_streaming:
            (clocks, counts), self._batch = zip(*self._batch, strict=True), []
            self.board.send(_DATA, len(counts), clocks[0], clocks[-1] - clocks[0], pack(counts))

    @command("beacon_stream en=%u")
    def switch_stream(self, on: int) -> None:
        self._batch = []
        self.stream(bool(on))

    @command("beacon_set_threshold trigger=%u untrigger=%u")
    def set_threshold(self, trigger: int, untrigger: int) -> None:
        self.threshold = trigger

    @command("beacon_home trsync_oid=%c trigger_reason=%c trigger_invert=%c")
    def home(self, trsync_oid: int, reason: int, invert: int) -> None:
        self.watch(self.is_near, trsync_oid, reason)

    @command("beacon_contact_stop_home")
    @command("beacon_stop_home")
    def stop_home(self) -> None:
        self.stop_watching()

    @command("beacon_nvm_read len=%c offset=%hu")
    def read_memory(self, length: int, offset: int) -> None:
        """Only the coil's factory data is there."""
        data = struct.pack("<dfB3xf", self.coil.free_hz, self.coil.model_c, 1, _DRIFT_GRADE)
        self.board.send(_MEMORY, data[:length], 0)

    @command("beacon_contact_home trsync_oid=%c trigger_reason=%c trigger_type=%c")
    def await_contact(self, trsync_oid: int, reason: int, kind: int) -> None:
        clock, self._touched = self.board.clock, None
        armed = before = clock.now()
        gap_before = self.coil.nozzle_gap(self.now)

        def has_touched() -> bool:
            nonlocal before, gap_before
            now, gap = clock.now(), self.coil.nozzle_gap(self.now)
            if gap >= min(gap_before, 0) or self.is_numb():
                before, gap_before = now, gap
                return False
            share = max(gap_before, 0) / (gap_before - gap)
            self._touched = before + round(share * (now - before))
            self.board.send(_CONTACT, armed, now, self._touched, 1, 0)
            return True

        self.watch(has_touched, trsync_oid, reason)

    @command("beacon_contact_query")
    def report_contact(self) -> None:
        self.board.send(_CONTACT_STATE, self._touched is not None, self._touched or 0)

    @command("beacon_contact_set_latency_min latency_min=%c")
    @command("beacon_contact_set_sensitivity sensitivity=%c")
    def tune_contact(self, value: int) -> None:
        """A simulated touch is so clear that these change nothing."""

    @command("beacon_accel_stream en=%c scale=%c")
    def switch_motion(self, on: int, scale: int) -> None:
        self._g_per_count, self._motion = _g_per_count(_RANGES_G[scale % len(_RANGES_G)]), []
        self._motion_timer.stop()
        if on:
            self._motion_timer.set(self.board.clock.now())
        self.board.send(_MOTION_STATE, on, 0)

    def _feel(self) -> None:
        counts = [round(g / self._g_per_count) for g in self._toolhead.acceleration_g()]
        counts = [n if abs(n) < 1 << _MOTION_BITS - 1 else _CLIPPED for n in counts]
        self._motion.append((self.board.clock.now(), struct.pack("<3h", *counts)))
        if len(self._motion) == _MOTION_PER_REPORT:
            (clocks, samples), self._motion = zip(*self._motion, strict=True), []
            self.board.send(_MOTION, clocks[0], clocks[-1] - clocks[0], b"".join(samples))
        self._motion_timer.repeat(self.board.clock.ticks(1 / _MOTION_HZ))


def pack(counts: tuple[int, ...]) -> bytes:
    """Each is a change in 15 bits, or if that is too little, a whole count under a set top bit."""
    data = b""
    for before, count in zip((0, *counts), counts, strict=False):
        is_close = -0x4000 <= count - before < 0x4000
        data += (count - before & 0x7FFF).to_bytes(2) if is_close else (count | 1 << 31).to_bytes(4)
    return data


def _g_per_count(range_g: int) -> float:
    return range_g / (1 << _MOTION_BITS - 1)
