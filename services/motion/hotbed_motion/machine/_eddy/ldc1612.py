"""TI's LDC1612, which counts a coil's frequency, and the two ways in which firmware homes by it."""

import math
import struct
from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import Annotated, Literal

from msgspec import Meta

from hotbed_kernel.config.options import Options, Pin, read_options
from hotbed_motion.core.device import Device
from hotbed_motion.driver import CommandError, Unsubscribe
from hotbed_motion.machine.sensing._analog_trigger import _CAUSES, _AnalogTrigger, _Condition
from hotbed_motion.machine.sensing.bulk import Row
from hotbed_motion.machine.sensing.free_running import FreeRunningSensor
from hotbed_motion.machine.wiring.boards import Wiring
from hotbed_motion.machine.wiring.buses import i2c_device

RATE_HZ = 400
SETTLE_S = 0.005
IDENTITY = (0x5449, 0x3055)
# A reading is the coil's share of the reference clock in 28 bits, under four flags. The chip is
# only accurate up to a quarter of that clock.
FULL_SCALE, MAX_READING = 1 << 28, (1 << 26) - 1
FAILED_READ = 0xFFFF  # the firmware's mark, in place of a reading's upper half
UNDER_RANGE, OVER_RANGE, WATCHDOG = 0x8, 0x4, 0x2  # the fourth flag only warns of the amplitude
AUTOMATIC_CURRENT = 0x0201  # awake, on the external clock
FIXED_CURRENT = AUTOMATIC_CURRENT | 0x1400
SILENCE_CHECK_S, SILENT_CHECKS = 0.05, 3


class _Register(IntEnum):
    RCOUNT = 0x08
    OFFSET = 0x0C
    SETTLECOUNT = 0x10
    CLOCK_DIVIDERS = 0x14
    ERROR_CONFIG = 0x19
    CONFIG = 0x1A
    MUX_CONFIG = 0x1B
    DRIVE_CURRENT = 0x1E
    MANUFACTURER_ID = 0x7E
    DEVICE_ID = 0x7F


class _Ldc1612Options(Options, kw_only=True, frozen=True):
    sensor_type: Literal["ldc1612"]
    frequency: Annotated[int, Meta(ge=2_000_000, le=40_000_000)] = 12_000_000
    max_sensor_hz: Annotated[float, Meta(ge=3e6, le=20e6)] = 5e6
    reg_drive_current: Annotated[int, Meta(ge=0, le=31)] = 15
    intb_pin: Pin | None = None


class _Ldc1612(FreeRunningSensor):
    """Its rows are a time, the frequency, and the distance that `distance_of` makes of it."""

    READER = "ldc1612"
    SAMPLE_BYTES = 4

    def __init__(self, owner: Device, distance_of: Callable[[float], float]) -> None:
        section = owner.section
        self.options = options = read_options(section, _Ldc1612Options)
        self._divider = math.ceil(4 * options.max_sensor_hz / options.frequency)
        if self._divider > 15:
            raise section.error("max_sensor_hz is too high for this frequency", "max_sensor_hz")
        self.hz_per_count = options.frequency * self._divider / FULL_SCALE
        self._i2c = i2c_device(section, owner.machine, address=0x2A, speed=400_000)
        super().__init__(owner, self._i2c.channel, RATE_HZ)
        self._distance_of = distance_of
        self._trouble = ""
        self._ready_pin = None
        if pin := options.intb_pin:
            self._ready_pin = owner.machine.part(Wiring).plain(pin)
            if self._ready_pin.board is not self.board:
                raise pin.error(f'intb_pin must be on board "{self.board.name}", with the I2C bus')

    async def find_drive_current(self) -> int:
        """Let the chip choose the current that gives the coil its proper amplitude."""
        with self.talking():
            await self._set_up(AUTOMATIC_CURRENT)
            await self.machine.clock.sleep(0.1)
            chosen = await self._read(_Register.DRIVE_CURRENT) >> 6 & 0x1F
            await self._set_up(FIXED_CURRENT)
        return chosen

    def fault(self, cause: str) -> CommandError:
        trouble, self._trouble = self._trouble, ""
        return super().fault(f"{cause} {trouble}".strip())

    @property
    def _status_query(self) -> str:
        return "query_status_ldc1612"

    def _wiring(self) -> dict[str, int]:
        return {"i2c_oid": self._i2c.oid}

    def _configure(self) -> None:
        if self._ready_pin and self._is_built_in:
            number = self.board.pin_number(self._ready_pin)
            wiring = self._wiring() | {"intb_pin": number}
            self.board.add_config("config_ldc1612_with_intb", oid=self.oid, **wiring)
        else:
            super()._configure()

    async def _begin(self) -> None:
        await self._set_up(FIXED_CURRENT)
        self._poll_every(0.5)

    async def _set_up(self, mode: int) -> None:
        found = await self._read(_Register.MANUFACTURER_ID), await self._read(_Register.DEVICE_ID)
        if found != IDENTITY:
            raise self.fault(
                f"is no LDC1612: it gives its identity as {found[0]:04x} {found[1]:04x}."
                " Check its wiring."
            )
        cycles_per_s = self.options.frequency / 16
        for register, value in {
            _Register.RCOUNT: round(cycles_per_s / RATE_HZ),
            _Register.OFFSET: 0,
            _Register.SETTLECOUNT: round(cycles_per_s * SETTLE_S),
            _Register.CLOCK_DIVIDERS: self._divider << 12 | 1,
            _Register.ERROR_CONFIG: 0xF801,  # every flag goes into the data, and INTB means ready
            _Register.MUX_CONFIG: 0x020D,  # the first channel alone, filtered above 10 MHz
            _Register.DRIVE_CURRENT: self.options.reg_drive_current << 11,
            _Register.CONFIG: mode,
        }.items():
            await self._i2c.write(struct.pack(">BH", register, value))

    async def _read(self, register: _Register) -> int:
        return int.from_bytes(await self._i2c.read(bytes((register,)), 2))

    def _decode(self, first: int, data: bytes) -> Iterator[Row]:
        for number, (word,) in enumerate(struct.iter_unpack(">I", data), first):
            flags, count = divmod(word, FULL_SCALE)
            self._trouble = _trouble_with(word)
            self.errors += bool(flags or self._trouble)
            if not self._trouble:
                hz = round(count * self.hz_per_count, 3)
                # A reading is the mean over the period before it.
                time = round(self.clock.time_of(number) - 0.5 / RATE_HZ, 6)
                yield time, hz, self._distance_of(hz)


def _trouble_with(word: int) -> str:
    flags, count = divmod(word, FULL_SCALE)
    if word >> 16 == FAILED_READ:
        return "Its board can't read it over I2C."
    if flags & OVER_RANGE or count > MAX_READING:
        return "The frequency is too high: the coil may be shorted, or max_sensor_hz too low."
    if flags & (UNDER_RANGE | WATCHDOG) or not count:
        return "The coil does not oscillate: it may be broken, or reg_drive_current too low."
    return ""


class _Ldc1612Trigger(_AnalogTrigger):
    """Firmware up to v0.13.0 has no `trigger_analog`, only a threshold of the reader's own.

    That one does not notice a chip that falls silent, so the host watches for it.
    """

    FAULT, SILENCE = 0, 100  # firmware of late 2025 counts its own faults up from the first

    def __init__(self, sensor: _Ldc1612, where: str) -> None:
        super().__init__(sensor, where)
        self._threshold = 0
        self._stop_watching: Unsubscribe | None = None

    @property
    def _is_old(self) -> bool:
        return not self.is_built_in and self.board.dictionary.has("ldc1612_setup_home")

    def prepare(self, condition: _Condition) -> None:
        if self._is_old and condition.test == "gt":
            self._threshold = condition.level
        else:
            super().prepare(condition)

    def watch(self, start_time: float) -> None:
        if not self._is_old:
            super().watch(start_time)
            return
        self._set_up_home(self.board.clock32(start_time), self._threshold)
        seen: list[int] = []

        def check() -> None:
            seen[:] = [*seen[-SILENT_CHECKS:], self.sensor._next_report]
            if seen.count(seen[-1]) > SILENT_CHECKS:
                self.give_up(self.SILENCE)

        self._stop_watching = self.sensor.machine.every(SILENCE_CHECK_S, check)

    def disarm(self) -> None:
        if not self._is_old:
            super().disarm()
            return
        self._set_up_home(0, 0)
        if self._stop_watching:
            self._stop_watching()

    async def trigger_time(self) -> float:
        if not self._is_old:
            return await super().trigger_time()
        state = await self.channel.query(
            "query_ldc1612_home_state", "ldc1612_home_state", oid=self.sensor.oid
        )
        return self.board.time_of(state["trigger_clock"])

    def explain(self, error: int) -> str:
        if not self._is_old:
            return super().explain(error)
        flagged = "it flagged a sample as faulty. Check its wiring and reg_drive_current"
        return self._stopped(_CAUSES["MONITOR"] if error == self.SILENCE else flagged)

    def _set_up_home(self, clock: int, threshold: int) -> None:
        self.channel.send(
            "ldc1612_setup_home",
            oid=self.sensor.oid,
            clock=clock,
            threshold=threshold,
            trsync_oid=self.trsync_oid,
            trigger_reason=self.TRIGGERED,
            error_reason=self.FIRST_ERROR + self.FAULT,
        )
