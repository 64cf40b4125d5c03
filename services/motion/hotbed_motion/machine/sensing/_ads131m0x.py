"""TI's ADS131M02 and ADS131M04. They talk in frames of 24-bit words, and answer in the next one."""

import struct
from enum import IntEnum
from typing import Annotated, Literal

from msgspec import Meta

from hotbed_kernel.config.options import Located, Options, Pin, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import Positive, converter
from hotbed_motion.core.device import Device
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.sensing.load_cell_chips import POLL_SAMPLES, Converter
from hotbed_motion.machine.wiring.buses import spi_device

NOTHING, RESET, READ, WRITE = 0x0000, 0x0011, 0xA000, 0x6000
RESET_DONE = 0xFF20  # plus the number of channels
WORDS_OF_24_BITS = 0x0100
STATUS_NEWS = 0x400F  # the bits of STATUS that come and go: a resync, and data that is ready
HIGH_RESOLUTION, CHOPPING = 0x0002, 0x0100
OVERSAMPLING_CODES = {64: 8} | {128 << code: code for code in range(8)}  # 64 is the turbo bit
MIN_CLOCK_HZ, MAX_CLOCK_HZ = 300_000, 8_400_000


class _Register(IntEnum):
    ID = 0
    STATUS = 1
    MODE = 2
    CLOCK = 3
    GAIN = 4
    CFG = 6


class _Ads131Options(Options, kw_only=True, frozen=True):
    """One of `clock_freq` and `pwm_clock` is required."""

    cs_pin: Pin
    data_ready_pin: Pin
    adc_channel: Annotated[int, Meta(ge=0)] = 0
    clock_freq: Annotated[int, Meta(ge=MIN_CLOCK_HZ, le=MAX_CLOCK_HZ)] | None = None
    pwm_clock: Located | None = None
    sample_rate: Positive = 500.0
    gain: Literal[1, 2, 4, 8, 16, 32, 64, 128] = 128
    enable_global_chop: bool = False
    global_chop_delay: Annotated[int, Meta(ge=2, le=65536)] = 16


class _Ads131(Converter):
    READER = "ads131m0x"

    def __init__(self, owner: Device, channels: int) -> None:
        section = owner.section
        options = read_options(section, _Ads131Options)
        self._channels, self._input = channels, options.adc_channel
        if self._input >= channels:
            raise section.error(f"adc_channel must be below {channels}", "adc_channel")
        if (delay := options.global_chop_delay).bit_count() != 1:
            raise section.error("global_chop_delay must be a power of two", "global_chop_delay")
        modulator_hz = _clock_hz(options, section, owner.machine) / 2
        rates = {
            modulator_hz / (delay + 3 * ratio if options.enable_global_chop else ratio): code
            for ratio, code in OVERSAMPLING_CODES.items()
        }
        rate_hz = min(rates, key=lambda rate: abs(rate - options.sample_rate))
        if abs(rate_hz / options.sample_rate - 1) >= 0.5:
            raise section.error(
                f"the nearest sample_rate that it has is {rate_hz:g}", "sample_rate"
            )
        chopping = (delay.bit_length() - 2) << 9 | CHOPPING
        self._settings = {
            _Register.MODE: WORDS_OF_24_BITS,
            _Register.CLOCK: 0x100 << self._input | rates[rate_hz] << 2 | HIGH_RESOLUTION,
            _Register.GAIN: sum((options.gain.bit_length() - 1) << 4 * n for n in range(channels)),
            _Register.CFG: chopping if options.enable_global_chop else 0,
        }
        self._spi = spi_device(section, owner.machine, options.cs_pin, mode=1, speed=4_000_000)
        super().__init__(owner, self._spi.channel, rate_hz, data_ready_pin=options.data_ready_pin)

    def _wiring(self) -> dict[str, int]:
        own = {"spi_oid": self._spi.oid, "channel": self._input, "num_channels": self._channels}
        return super()._wiring() | own

    async def _begin(self) -> None:
        if (model := await self._read(_Register.ID) >> 8) != 0x20 | self._channels:
            raise self.fault(f"gives its model as {model:#04x}. Check its wiring and sensor_type.")
        await self._spi.transfer(self._frame(RESET), repeatable=False)
        if await self._answer() != RESET_DONE | self._channels:
            raise self.fault("does not reset. Check its wiring and its clock.")
        for register, value in self._settings.items():
            self._spi.send(self._frame(WRITE | register << 7, value))
            if await self._read(register) != value:
                raise self.fault("does not keep its settings. Check its wiring.")
        if (status := await self._read(_Register.STATUS)) & ~STATUS_NEWS != WORDS_OF_24_BITS:
            raise self.fault(f"has the unexpected status {status:#06x}. Check its wiring.")
        self._poll_every(POLL_SAMPLES)

    async def _read(self, register: _Register) -> int:
        self._spi.send(self._frame(READ | register << 7))
        return await self._answer()

    async def _answer(self) -> int:
        return int.from_bytes(
            (await self._spi.transfer(self._frame(NOTHING), repeatable=False))[:2]
        )

    def _frame(self, *words: int) -> bytes:
        """A whole frame has a word for each channel and two more. A shorter one can't reset it."""
        return b"".join(struct.pack(">Hx", w) for w in words).ljust(3 * (self._channels + 2), b"\0")


def _clock_hz(options: _Ads131Options, section: Section, machine: Machine) -> float:
    if options.pwm_clock is None:
        if options.clock_freq is None:
            raise section.error('option "clock_freq" is missing')
        return options.clock_freq
    source = machine.config.sections.get(" ".join(options.pwm_clock.split()))
    if source is None or "frequency" not in source.options:
        raise options.pwm_clock.error("pwm_clock must name a section that has a frequency")
    hertz: float = converter(float)(source.options["frequency"].text)
    if not MIN_CLOCK_HZ <= hertz <= MAX_CLOCK_HZ:
        raise options.pwm_clock.error(f"its clock must be from {MIN_CLOCK_HZ} to {MAX_CLOCK_HZ} Hz")
    return hertz
