"""Cartographer's protocol. IDM's is the same, under another prefix."""

import math
import struct
from collections.abc import Sequence

from hotbed_kernel.config.options import Located, Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_motion.board.board import Response
from hotbed_motion.core.heater_set import Thermometer
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError, Status
from hotbed_motion.machine._eddy.scanners.drift import CartographerDrift
from hotbed_motion.machine._eddy.scanners.feed import Feed
from hotbed_motion.machine.wiring.boards import Wiring

_BASE = struct.Struct("<IH")
_WHILE_WAKING = (0, 0x05000500)  # counts that the chip gives before it is ready


class BoardChoice(Options, kw_only=True, frozen=True):
    """Without it, the section is a board itself, and has the options of [mcu]."""

    mcu: Located | None = None


class CartographerFeed(Feed):
    THERMISTOR_BETA = 4041
    SILENCE_S = 2.0

    def __init__(self, section: Section, machine: Machine, prefix: str = "cartographer") -> None:
        name = read_options(section, BoardChoice).mcu or Located.of(section.name, section)
        super().__init__(section, machine, machine.part(Wiring).board(name), prefix)
        self.drift_terms: Sequence[float] | None = None
        self.other_thermometer: Thermometer | None = None
        self._base = 0, 0
        self.board.on_response(f"{prefix}_data", self._on_data)

    @property
    def reference_hz(self) -> float:
        dictionary = self.board.dictionary
        usual = 1 if dictionary.frequency < 20e6 else 2 if dictionary.frequency < 100e6 else 6
        divisor = dictionary.constants.get(f"{self.prefix.upper()}_SENSOR_FREQ_DIVISOR", usual)
        return dictionary.frequency / int(divisor)

    async def read_factory_data(self) -> None:
        answer = await self.channel.query(
            f"{self.prefix}_base_read", f"{self.prefix}_base_data", len=_BASE.size, offset=0
        )
        data = bytes(answer["bytes"]).ljust(_BASE.size, b"\xff")
        self._base = count, adc_sum = _BASE.unpack_from(data)
        if math.isinf(self.free_hz) and count < 0xFFFFFFFF and adc_sum < 0xFFFF:
            self.free_hz = self.hz_of(count)
        if self.drift_terms and math.isfinite(self.free_hz):
            self.drift = CartographerDrift(self.free_hz, *self.drift_terms)

    def constants(self) -> Status | None:
        if not self.is_live:
            return None
        return {
            "sensor_frequency": self.reference_hz,
            "inverse_adc_max": 1 / self._adc_max,
            "adc_smooth_count": self._adc_readings,
            "minimum_count": self._base[0],
            "minimum_adc_count": self._base[1],
        }

    def check_feels_touch(self) -> None:
        # Older firmware would take the same command as homing by distance.
        dictionary = self.board.dictionary
        if (
            self.is_live
            and "trigger_method" not in dictionary.command(f"{self.prefix}_home").fields
        ):
            raise CommandError(f"The firmware {dictionary.version} can't feel a touch: update it")

    def await_touch(self, trsync_oid: int, reason: int, threshold: int) -> None:
        touch = {"threshold": threshold, "trigger_method": 1}
        self.send("home", trsync_oid=trsync_oid, trigger_reason=reason, trigger_invert=0, **touch)

    def end_touch(self) -> None:
        self.send("stop_home")

    def _on_data(self, report: Response) -> None:
        if self.is_live:
            other = self.other_thermometer
            self.note_temperature(other.temperature if other else self.celsius_of(report["temp"]))
            if report["data"] not in _WHILE_WAKING:
                self.take([(self.board.time_of(report["clock"]), report["data"])])
