"""A scale: [load_cell], and the weighing part of [load_cell_probe]."""

from collections import deque
from statistics import fmean, pstdev
from typing import Annotated, Literal

from msgspec import Meta

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import command
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError, Status
from hotbed_motion.machine.movement.toolhead import Toolhead
from hotbed_motion.machine.printing.config_file import ConfigFile
from hotbed_motion.machine.sensing._ads131m0x import _Ads131, _Ads131Options
from hotbed_motion.machine.sensing.bulk import Listener, Row
from hotbed_motion.machine.sensing.load_cell_chips import (
    LOAD_CELL_FULL_SCALE,
    Ads1220,
    Ads1220Options,
    Converter,
    Hx71x,
    Hx71xOptions,
    Hx711Options,
    Hx717Options,
)
from hotbed_motion.machine.sensing.offers import offer_as_default, offer_stream
from hotbed_motion.machine.wiring.buses import SpiOptions

READING_S = 1.0
DIAGNOSTIC_S = 10.0
MIN_COUNTS_PER_GRAM = 1.0
FORCE_HEADER = ["time", "force (g)", "counts", "tare_counts"]


class LoadCellOptions(Options, kw_only=True, frozen=True):
    sensor_type: Literal["hx711", "hx717", "ads1220", "ads131m02", "ads131m04"]
    counts_per_gram: Annotated[float, Meta(ge=1)] | None = None
    reference_tare_counts: int | None = None
    sensor_orientation: Literal["normal", "inverted"] = "normal"


class _Scale(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        options = read_options(section, LoadCellOptions)
        model = options.sensor_type
        self.chip = chip = _converter(self, model)
        if model == "ads1220":  # Klipper keeps these two as text
            section.settings |= {key: str(section.settings[key]) for key in ("gain", "sample_rate")}
        self.sign = -1 if options.sensor_orientation == "inverted" else 1
        self._counts_per_gram = options.counts_per_gram
        self._tare = self._reference_tare = options.reference_tare_counts
        self._recent: deque[Row] = deque(maxlen=int(chip.rate_hz * READING_S))
        self._watch: Listener | None = None
        offer_stream(self, chip, f"{chip.READER}/dump_{chip.READER}", ["time", "counts", "value"])
        offer_stream(self, chip, "load_cell/dump_force", FORCE_HEADER, self._forces)

    def wire(self) -> None:
        offer_as_default(self, _Scale)

    async def start(self) -> None:
        self._keep_watch()

    def status(self) -> Status:
        status: dict[str, object] = {
            "is_calibrated": self._is_calibrated,
            "counts_per_gram": self._counts_per_gram,
            "reference_tare_counts": self._reference_tare,
            "tare_counts": self._tare,
            "errors": self.chip.errors,
            "overflows": self.chip.overflows,
            "sample_rate": self.chip.rate_hz,
        }
        # A scale that has gone silent reports no force, rather than its last one.
        if self._recent and self.chip.board.now() < self._recent[-1][0] + self.chip.patience_s:
            counts = [row[1] for row in self._recent]
            low, high = sorted(self._grams(each) or 0.0 for each in (min(counts), max(counts)))
            status |= {
                "force_g": self._grams(fmean(counts)),
                "min_force_g": low,
                "max_force_g": high,
            }
        return status

    @command("LOAD_CELL_TARE", "Take the present load as zero", key="LOAD_CELL")
    async def tare(self) -> None:
        self._tare = await self.mean_counts()
        self.machine.gcode.respond(f"Load cell tare value: {_described(self._tare)}")

    @command("LOAD_CELL_READ", "Report the load", key="LOAD_CELL")
    async def read(self) -> None:
        grams = self._grams(counts := await self.mean_counts())
        weight = "not calibrated" if grams is None else f"{grams:.1f}g"
        self.machine.gcode.respond(f"{weight}, {_described(counts)}")

    @command("LOAD_CELL_DIAGNOSTIC", "Watch a load cell for 10 s, and report", key="LOAD_CELL")
    async def diagnose(self) -> None:
        if rows := await self.chip.read(DIAGNOSTIC_S):
            counts = [row[1] for row in rows]
            self.machine.gcode.respond(
                f"{len(rows)} samples, {1 / self.chip.clock.period_s:.1f} a second"
                f" (configured: {self.chip.rate_hz:g})\n"
                f"{self.chip.errors} errors, {self.chip.overflows} overflows,"
                f" {sum(map(_is_saturated, counts))} saturated\n"
                f"From {_described(min(counts))} to {_described(max(counts))},"
                f" with a standard deviation of {pstdev(counts):.1f} counts"
            )

    @command("LOAD_CELL_CALIBRATE", "Calibrate a load cell with a known weight", key="LOAD_CELL")
    def calibrate(self) -> None:
        if self.machine.gcode.dialogue:
            raise CommandError("A manual adjustment is under way: end it with ACCEPT or ABORT")
        self.machine.gcode.begin_dialogue(_Calibration(self))
        self.machine.gcode.respond("Take all load off the cell and run TARE, or give up with ABORT")

    async def mean_counts(self) -> int:
        await self.machine.part(Toolhead).queue.wait_for_moves()
        counts = [row[1] for row in await self.chip.read(READING_S)]
        if not counts:
            raise self.chip.fault("gave no samples")
        if any(map(_is_saturated, counts)):
            raise self.chip.fault("is at the end of its range: lower the load or the gain")
        return round(fmean(counts))

    def adopt(self, tare: int, counts_per_gram: float) -> None:
        self._tare = self._reference_tare = tare
        self._counts_per_gram = counts_per_gram
        self._keep_watch()
        saved = {"counts_per_gram": f"{counts_per_gram:.5f}", "reference_tare_counts": str(tare)}
        self.machine.part(ConfigFile).propose({self.name: saved})

    @property
    def _is_calibrated(self) -> bool:
        return self._counts_per_gram is not None and self._reference_tare is not None

    def _keep_watch(self) -> None:
        """Read continuously, but only if calibrated: otherwise its status has no force."""
        if self._is_calibrated and self._watch is None:
            self._watch = self.chip.listen(self._recent.extend)

    def _grams(self, counts: float) -> float | None:
        if self._counts_per_gram is None or self._tare is None:
            return None
        return round(self.sign * (counts - self._tare) / self._counts_per_gram, 2)

    def _forces(self, rows: list[Row]) -> Status:
        return {"data": [(time, self._grams(n), n, self._tare) for time, n, _ in rows]}


class _Calibration:
    def __init__(self, cell: _Scale) -> None:
        self._cell, self._gcode = cell, cell.machine.gcode
        self._tare: int | None = None
        self._counts_per_gram: float | None = None

    @command("TARE", "Read the load cell with no load")
    async def tare(self) -> None:
        self._tare, self._counts_per_gram = await self._cell.mean_counts(), None
        self._gcode.respond(
            f"Load cell tare value: {_described(self._tare)}\n"
            "Put a known weight on it and run CALIBRATE GRAMS=..."
        )

    @command("CALIBRATE", "Read the load cell with a known weight on it")
    async def weigh(self, grams: Annotated[float, Meta(ge=50, le=25_000)]) -> None:
        if self._tare is None:
            self._gcode.respond("Run TARE first, with no load")
            return
        self._counts_per_gram = None
        change = await self._cell.mean_counts() - self._tare
        slope = self._cell.sign * change / grams
        if abs(slope) < MIN_COUNTS_PER_GRAM or abs(change) < LOAD_CELL_FULL_SCALE / 100:
            raise CommandError("The reading has changed by under 1 %: use a heavier weight")
        self._counts_per_gram = abs(slope)
        if slope < 0:
            self._gcode.respond("This load will read as negative: see sensor_orientation")
        self._gcode.respond(f"{abs(slope):.5f} counts per gram. Keep that with ACCEPT")

    @command("ACCEPT", "Keep the load cell's calibration")
    def accept(self) -> None:
        if self._tare is None or self._counts_per_gram is None:
            raise CommandError("Run TARE and CALIBRATE first, or give up with ABORT")
        self._gcode.end_dialogue()
        self._cell.adopt(self._tare, self._counts_per_gram)

    @command("ABORT", "Give up the load cell's calibration")
    def abort(self) -> None:
        self._gcode.end_dialogue()


def _converter(owner: Device, model: str) -> Converter:
    if model.startswith("ads131m"):
        return _Ads131(owner, channels=int(model[-1]))
    return Ads1220(owner) if model == "ads1220" else Hx71x(owner, model == "hx711")


def _is_saturated(counts: int) -> bool:
    return abs(counts) >= LOAD_CELL_FULL_SCALE - 1


def _described(counts: int) -> str:
    return f"{counts / LOAD_CELL_FULL_SCALE:.2%} ({counts})"


_LOAD_CELL_OPTIONS = (
    LoadCellOptions,
    Hx71xOptions,
    Hx711Options,
    Hx717Options,
    Ads1220Options,
    _Ads131Options,
    SpiOptions,
)
