"""The firmware's `trigger_analog`: it filters a sensor's samples, and stops a move at a level.

It also stops the move if a sample is faulty or out of range, or if the samples cease.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from hotbed_motion.machine.sensing._filters import _Biquad
from hotbed_motion.machine.sensing._sensor_endstop import _SensorEndstop
from hotbed_motion.machine.sensing.bulk import BulkSensor

MAX_SECTIONS = 4
MISSED_SAMPLES = 3
COEFFICIENT_BITS = 29  # no coefficient of a stable section reaches 4
ERRORS = "trigger_analog_error:"
_CAUSES = {
    "RAW_RANGE": "its reading left the safe range",
    "OVERFLOW": "its reading was too large for the board's filter",
    "MONITOR": "it stopped sending samples. Check its wiring",
}


class _Condition(NamedTuple):
    """A sample becomes (raw + offset) · scale, passes the sections, and is compared with level."""

    test: Literal["gt", "abs_ge", "diff_peak_gt"]
    level: int
    safe_range: tuple[int, int]
    offset: int | None = 0  # None: whatever makes the first sample zero
    scale: float = 1.0
    sections: Sequence[_Biquad] = ()


class _AnalogTrigger(_SensorEndstop):
    """Call `prepare` before each move. The sensor must be streaming."""

    def __init__(self, sensor: BulkSensor, where: str) -> None:
        super().__init__(sensor.board, where)
        self.sensor = sensor
        self._oid, self._filter_oid = self.board.new_oid(), self.board.new_oid()
        self._attach = f"{sensor.READER}_attach_trigger_analog"
        self.board.on_configure(where, self._configure)

    @property
    def is_built_in(self) -> bool:
        return self.board.dictionary.has(self._attach)

    def prepare(self, condition: _Condition) -> None:
        board, send = self.board, self.channel.send
        test = board.dictionary.number("trigger_analog_type", condition.test)
        if not self.is_built_in or test is None:
            raise self.sensor.fault(
                f'can\'t probe this way with the firmware of "{board.name}". Flash a Klipper from'
                " February 2026 or later."
            )
        if not 0 <= condition.level < 1 << 31:
            raise self.sensor.fault("has a threshold that is too large for its board")
        low, high = condition.safe_range
        send("trigger_analog_set_raw_range", oid=self._oid, raw_min=low, raw_max=high)
        send(
            "trigger_analog_set_trigger",
            oid=self._oid,
            trigger_analog_type=test,
            trigger_value=condition.level,
        )
        self._load_filter(condition)

    def _load_filter(self, condition: _Condition) -> None:
        send, oid = self.channel.send, self._filter_oid
        for index, section in enumerate(condition.sections):
            fixed = {f"sos{n}": round(c * (1 << COEFFICIENT_BITS)) for n, c in enumerate(section)}
            send("sos_filter_set_section", oid=oid, section_idx=index, **fixed)  # type: ignore[arg-type]
            send("sos_filter_set_state", oid=oid, section_idx=index, state0=0, state1=0)
        scale_bits = 30 - int(condition.scale).bit_length()
        send(
            "sos_filter_set_offset_scale",
            oid=oid,
            offset=condition.offset or 0,
            scale=round(condition.scale * (1 << scale_bits)),
            scale_frac_bits=scale_bits,
            auto_offset=condition.offset is None,
        )
        count = len(condition.sections)
        send("sos_filter_set_active", oid=oid, n_sections=count, coeff_frac_bits=COEFFICIENT_BITS)

    def watch(self, start_time: float) -> None:
        self._home(self.board.clock32(start_time), self.board.ticks(1 / self.sensor.rate_hz))

    def disarm(self) -> None:
        if self.is_built_in:
            self._home(0, 0)

    async def trigger_time(self) -> float:
        state = await self.channel.query(
            "trigger_analog_query_state", "trigger_analog_state", oid=self._oid
        )
        return self.board.time_of(
            state["homing_clock" if "homing_clock" in state else "trigger_clock"]
        )

    def explain(self, error: int) -> str:
        dictionary = self.board.dictionary
        own = error - (dictionary.number(ERRORS, "SENSOR_SPECIFIC") or 0)
        name = dictionary.name(ERRORS, error)
        if own >= 0:
            name = dictionary.name(f"{self.sensor.READER}_error:", own)
        return self._stopped(_CAUSES.get(name, f"it reported {name}. Check its wiring"))

    def _stopped(self, cause: str) -> str:
        return f"[{self.sensor.name}] stopped the move, because {cause}."

    def _home(self, clock: int, monitor_ticks: int) -> None:
        self.channel.send(
            "trigger_analog_home",
            oid=self._oid,
            trsync_oid=self.trsync_oid,
            trigger_reason=self.TRIGGERED,
            error_reason=self.FIRST_ERROR,
            clock=clock,
            monitor_ticks=monitor_ticks,
            monitor_max=MISSED_SAMPLES,
        )

    def _configure(self) -> None:
        if self.is_built_in:
            add = self.board.add_config
            add("config_sos_filter", oid=self._filter_oid, max_sections=MAX_SECTIONS)
            add("config_trigger_analog", oid=self._oid, sos_filter_oid=self._filter_oid)
            add(self._attach, oid=self.sensor.oid, trigger_analog_oid=self._oid)
