"""[load_cell_probe]: the board stops the descent when the force on the nozzle changes enough.

It also stops it when the force leaves a safe band around the calibrated zero, whatever the tare.
"""

from collections.abc import Callable
from contextlib import suppress
from statistics import fmean
from typing import Annotated

from msgspec import Meta, structs

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import Positive
from hotbed_motion._offline_error import _OfflineError
from hotbed_motion.core.gcode.commands import Command, command, declared_commands
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError, Status, Unsubscribe
from hotbed_motion.machine.bed._hot_nozzle import _HotNozzleWarning
from hotbed_motion.machine.bed.probe import OffsetOptions, Probe, Reading, SamplingOptions
from hotbed_motion.machine.sensing._analog_trigger import _AnalogTrigger, _Condition
from hotbed_motion.machine.sensing._filters import _Biquad, _butterworth, _notch
from hotbed_motion.machine.sensing._scale import _LOAD_CELL_OPTIONS, _Scale
from hotbed_motion.machine.sensing.bulk import Row
from hotbed_motion.machine.sensing.load_cell_chips import LOAD_CELL_FULL_SCALE

PER_GRAM = 1 << 15  # the board filters whole numbers
LOWEST_BUZZ_HZ = 80.0
MAX_TRACE_ROWS = 10_000
Order = Annotated[int, Meta(ge=1, le=2)]


class _TouchOptions(Options, kw_only=True, frozen=True):
    """A command that probes may override each."""

    trigger_force: Annotated[float, Meta(ge=10, le=250)] = 75
    force_safety_limit: Annotated[float, Meta(ge=100, le=5000)] = 2000
    tare_time: Annotated[float, Meta(ge=0.01, le=1)] = 4 / 60
    drift_filter_cutoff_frequency: Annotated[float, Meta(ge=0.1, le=20)] | None = None
    drift_filter_delay: Order = 2
    buzz_filter_cutoff_frequency: Positive | None = None
    buzz_filter_delay: Order = 2
    notch_filter_frequencies: Annotated[tuple[Positive, ...], Meta(max_length=2)] = ()
    notch_filter_quality: Annotated[float, Meta(ge=0.5, le=6)] = 2.0


class _Weighing(SamplingOptions, kw_only=True, frozen=True):
    touch: _TouchOptions


class _LoadCellProbe(Probe):
    _homes_when_triggered = False

    def __init__(self, section: Section, machine: Machine) -> None:
        self._options = self._touch_options = read_options(section, _TouchOptions)
        self._cell = cell = _Scale(section, machine)
        _filters(self._options, cell.chip.rate_hz)
        self._trigger = _AnalogTrigger(cell.chip, f"{section.where} [{section.name}]")
        super().__init__(section, machine, self._trigger, stow_each_time=False)
        for declaration, handler in declared_commands(cell):
            machine.gcode.add(declaration, handler, section.name)
            machine.gcode.add(declaration, handler)
        self._last_touch: float | None = None
        self._has_warned = False
        self._hot_nozzle = _HotNozzleWarning(self.toolhead)
        self._tap_clients: dict[object, Callable[[Status], None]] = {}
        machine.streams["load_cell_probe/dump_taps"] = self._dump_taps

    async def start(self) -> None:
        await self._cell.start()

    async def deploy(self) -> None:
        pass

    async def stow(self) -> None:
        pass

    def status(self) -> Status:
        own = {"last_z_result": self._last_touch, "is_last_tap_valid": self._last_touch is not None}
        return {**super().status(), **self._cell.status(), **own}

    def sampling(self, line: Command) -> SamplingOptions:
        return _Weighing(**structs.asdict(super().sampling(line)), touch=self._overridden(line))

    def _overridden(self, line: Command) -> _TouchOptions:
        options = line.override(self._options)
        try:
            _filters(options, self._cell.chip.rate_hz)
        except ValueError as error:
            raise line.error(str(error)) from None
        return options

    async def _find_bed(self, sampling: SamplingOptions) -> Reading:
        self._touch_options = sampling.touch if isinstance(sampling, _Weighing) else self._options
        try:
            return await super()._find_bed(sampling)
        finally:
            self._touch_options = self._options

    async def _descend(self, speed: float, must_move: bool = True) -> float:
        chip, trace = self._cell.chip, list[Row]()

        def keep(rows: list[Row]) -> None:
            trace[:] = [*trace, *rows][-MAX_TRACE_ROWS:] if self._tap_clients else []

        with suppress(_OfflineError):
            await self._tare(self._touch_options)
            self._warn_once()
            self._hot_nozzle.check()
        faults, listener = self._faults, chip.listen(keep)
        try:
            z = await super()._descend(speed, must_move)
            with suppress(_OfflineError):
                await listener.wait_past(chip.board.now())
        finally:
            listener.close()
        self._check_no_faults_since(faults)
        times, forces = [row[0] for row in trace], [self._cell._grams(row[1]) for row in trace]
        for send in list(self._tap_clients.values()):
            send({"tap": {"time": times, "force": forces, "is_valid": True}})
        self._last_touch = z
        return z

    def _warn_once(self) -> None:
        if not self._has_warned:
            self._has_warned = True
            self.machine.gcode.respond(
                "Probing with a load cell has been tried in hotbed only on a simulator. It stops at"
                " force_safety_limit. Watch it, and be ready to stop the printer."
            )

    async def _tare(self, options: _TouchOptions) -> None:
        """Take the present force as zero, and tell the board what counts as a touch."""
        cell, chip = self._cell, self._cell.chip
        per_gram, zero = cell._counts_per_gram, cell._reference_tare
        if per_gram is None or zero is None:
            raise chip.fault("is not calibrated: run LOAD_CELL_CALIBRATE first")
        margin = int(per_gram * options.force_safety_limit)
        if abs(zero) + margin >= LOAD_CELL_FULL_SCALE - 1:
            raise chip.fault(
                "can't measure as much as its force_safety_limit: lower that, or the gain"
            )
        await self.toolhead.queue.wait_for_moves()
        faults, wanted = self._faults, max(options.tare_time, 2 / chip.rate_hz)
        rows = await chip.read(wanted)
        self._check_no_faults_since(faults)
        cell._tare = tare = round(fmean(row[1] for row in rows))
        level, band = round(options.trigger_force * PER_GRAM), (zero - margin, zero + margin)
        sections = _filters(options, chip.rate_hz)
        self._trigger.prepare(
            _Condition("abs_ge", level, band, -tare, PER_GRAM / per_gram, sections)
        )

    @property
    def _faults(self) -> int:
        return self._cell.chip.errors + self._cell.chip.overflows

    def _check_no_faults_since(self, faults: int) -> None:
        if self._faults != faults:
            raise self._cell.chip.fault("lost samples while it probed. Check its wiring.")

    async def _dump_taps(
        self, params: Status, send: Callable[[Status], None]
    ) -> tuple[Status, Unsubscribe]:
        self._tap_clients[key := object()] = send
        return {"header": ["probe_tap_event"]}, lambda: self._tap_clients.pop(key, None)

    @command("QUERY_PROBE", "Report whether the probe is triggered")
    async def query(self) -> None:
        raise CommandError("A load cell has no state to query: use LOAD_CELL_TEST_TAP")

    @command("LOAD_CELL_TEST_TAP", "Wait for taps of a finger on the nozzle, with nothing moving")
    async def test_taps(
        self,
        line: Command,
        taps: Annotated[int, Meta(ge=1, le=10)] = 3,
        timeout: Annotated[float, Meta(ge=1, le=120)] = 30.0,
    ) -> None:
        options, respond = self._overridden(line), self.machine.gcode.respond
        respond(f"Tap the nozzle {taps} times")
        for count in range(1, taps + 1):
            await self._tare(options)
            start = self.toolhead.queue.settle()
            if await self._trigger.arm([], start, 0.0).wait(start + timeout) is None:
                raise CommandError(f"There was no tap in {timeout:g} s")
            respond(f"Felt tap {count} of {taps}")
            await self.machine.clock.sleep(0.2)  # for the finger to leave


def _filters(options: _TouchOptions, rate_hz: float) -> list[_Biquad]:
    """Raises ValueError for a frequency that the sample rate does not allow."""
    drift, buzz = options.drift_filter_cutoff_frequency, options.buzz_filter_cutoff_frequency
    top, quality, sections = rate_hz // 2, options.notch_filter_quality, []
    if drift:
        _check_between("drift_filter_cutoff_frequency", drift, 0, top)
        sections += _butterworth(options.drift_filter_delay, drift, rate_hz, high=True)
    if buzz:
        _check_between("buzz_filter_cutoff_frequency", buzz, min(LOWEST_BUZZ_HZ, top - 1), top)
        sections += _butterworth(options.buzz_filter_delay, buzz, rate_hz, high=False)
    for hz in options.notch_filter_frequencies:
        _check_between("notch_filter_frequencies", hz, drift or 0, min(buzz or top, top * quality))
        sections.append(_notch(hz, quality, rate_hz))
    return sections


def _check_between(option: str, hz: float, low: float, high: float) -> None:
    if not low < hz < high:
        raise ValueError(f"{option} must be above {low:g} and below {high:g} Hz, not {hz:g}")


_LOAD_CELL_PROBE_OPTIONS = (_TouchOptions, *_LOAD_CELL_OPTIONS, OffsetOptions, SamplingOptions)
