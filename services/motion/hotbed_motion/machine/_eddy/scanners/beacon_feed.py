"""Beacon's protocol."""

import struct
from collections.abc import Iterator
from typing import Annotated

from msgspec import Meta

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import Positive
from hotbed_motion.board.board import Board, Response
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError
from hotbed_motion.machine._eddy.scanners.drift import BeaconDrift, EarlyBeaconDrift
from hotbed_motion.machine._eddy.scanners.feed import Feed

# The coil's factory data has two layouts. The later one has a 1 in this byte.
_EARLY, _LATER, _LAYOUT_AT = struct.Struct("<IH"), struct.Struct("<df4xf"), 12
_ASKING_S, _TIMES_ASKED = 0.005, 100
_Byte = Annotated[int, Meta(ge=0, le=255)]


class BeaconBoardOptions(Options, kw_only=True, frozen=True):
    """Each `tc_` option replaces a figure of the factory's for the coil's drift."""

    contact_latency_min: _Byte = 0
    contact_sensitivity: _Byte = 0
    tc_amfg: float = 1.0
    tc_tcc: float = -2.1429828e-05
    tc_tcfl: float = -1.8980091e-10
    tc_tctl: float = 3.6738370e-16
    tc_fmin: Positive | None = None
    tc_fmin_temp: float | None = None


class BeaconFeed(Feed):
    THERMISTOR_BETA = 4101
    SILENCE_S = 1.0

    def __init__(self, section: Section, machine: Machine, board: Board) -> None:
        self._options = read_options(section, BeaconBoardOptions)
        super().__init__(section, machine, board, "beacon")
        self.last_contact: Response | None = None
        board.on_response("beacon_data", self._on_data)
        board.on_response("beacon_status", self._on_status)
        board.on_response("beacon_contact", self._on_contact)

    @property
    def reference_hz(self) -> float:
        return self.board.dictionary.frequency

    def _read_dictionary(self) -> None:
        super()._read_dictionary()
        self.board.dictionary.response("beacon_status")  # firmware before 2.0 has other reports

    async def read_factory_data(self) -> None:
        answer = await self.channel.query(
            "beacon_nvm_read", "beacon_nvm_data", len=_LATER.size, offset=0
        )
        data, options = bytes(answer["bytes"]).ljust(_LATER.size, b"\xff"), self._options
        hz, celsius = options.tc_fmin, options.tc_fmin_temp
        if data[_LAYOUT_AT] == 1:
            factory_hz, factory_celsius, figure = _LATER.unpack(data)
            self.free_hz = hz or factory_hz
            celsius = factory_celsius if celsius is None else celsius
            grade = 6.08660841 - 3 * figure if options.tc_amfg == 1 else options.tc_amfg
            self.drift = BeaconDrift(self.free_hz, celsius, grade) if grade else None
            return
        count, adc_sum = _EARLY.unpack_from(data)
        if count < 0xFFFFFFFF and adc_sum < 0xFFFF:
            hz = hz or self.hz_of(count)
            celsius = self.celsius_of(adc_sum) if celsius is None else celsius
        if hz and celsius is not None:
            a, b, c = (
                options.tc_amfg * t for t in (options.tc_tcc, options.tc_tcfl, options.tc_tctl)
            )
            self.free_hz, self.drift = hz, EarlyBeaconDrift(hz, celsius, (a, b, c))

    def check_feels_touch(self) -> None:
        if not self.board.dictionary.has("beacon_contact_home"):
            raise CommandError("This Beacon's firmware can't feel a contact: update it")

    def await_touch(self, trsync_oid: int, reason: int, threshold: int) -> None:
        options, self.last_contact = self._options, None
        tuning = {"latency_min": options.contact_latency_min}
        for name, value in (tuning | {"sensitivity": options.contact_sensitivity}).items():
            if self.board.dictionary.has(f"beacon_contact_set_{name}"):
                self.send(f"contact_set_{name}", **{name: value})
        self.send("contact_home", trsync_oid=trsync_oid, trigger_reason=reason, trigger_type=0)

    async def touch_time(self) -> float:
        for _ in range(_TIMES_ASKED):  # the board needs a moment to work it out
            state = await self.channel.query("beacon_contact_query", "beacon_contact_state")
            if state["triggered"]:
                return self.board.time_of(state["detect_clock"])
            await self.machine.clock.sleep(_ASKING_S)
        raise CommandError("The Beacon felt a contact, but did not tell when")

    def end_touch(self) -> None:
        self.send("contact_stop_home")

    def _on_contact(self, report: Response) -> None:
        self.last_contact = report

    def _on_status(self, report: Response) -> None:
        if self.is_live:
            self.note_temperature(self.celsius_of(report["coil_temp"]))

    def _on_data(self, report: Response) -> None:
        if self.is_live and self.thermometer.read_at is not None:
            first = self.board.time_of(report["start_clock"])
            step = report["delta_clock"] / self.reference_hz / max(report["samples"] - 1, 1)
            counts = zip(range(report["samples"]), unpack(report["data"]), strict=False)
            self.take((first + n * step, count) for n, count in counts)


def unpack(data: bytes) -> Iterator[int]:
    """A count takes four bytes with the top bit set, or two as a signed change from the last."""
    count = at = 0
    while at < len(data) and at + (size := 4 if data[at] & 0x80 else 2) <= len(data):
        value = int.from_bytes(data[at : at + size])
        count = value - (1 << 31) if size == 4 else count + (value ^ 0x4000) - 0x4000
        at += size
        yield count
