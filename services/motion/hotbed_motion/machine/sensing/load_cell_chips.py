"""The 24-bit converters that read a load cell."""

import struct
from collections.abc import Iterator
from typing import Literal, get_args

from hotbed_kernel.config.options import Options, Pin, read_options
from hotbed_motion.board.board import Channel
from hotbed_motion.core.device import Device
from hotbed_motion.machine.sensing.bulk import Row
from hotbed_motion.machine.sensing.free_running import FreeRunningSensor
from hotbed_motion.machine.wiring.boards import Wiring
from hotbed_motion.machine.wiring.buses import spi_device

LOAD_CELL_FULL_SCALE = 1 << 23
POLL_SAMPLES = 0.1  # these chips hold only one sample

# Each of these is in the order of the chip's own numbering.
Hx711Gain = Literal["A-128", "B-32", "A-64"]
Hx717Gain = Literal["A-128", "B-64", "A-64", "B-8"]
Reference = Literal["internal", "REF0", "REF1", "analog_supply"]
Inputs = Literal[
    "AIN0_AIN1",
    "AIN0_AIN2",
    "AIN0_AIN3",
    "AIN1_AIN2",
    "AIN1_AIN3",
    "AIN2_AIN3",
    "AIN1_AIN0",
    "AIN3_AIN2",
    "AIN0_AVSS",
    "AIN1_AVSS",
    "AIN2_AVSS",
    "AIN3_AVSS",
]
NORMAL_RATES_HZ = (20, 45, 90, 175, 330, 600, 1000)  # turbo mode doubles them
RESET, START, POWER_DOWN, READ_ALL, WRITE_ALL = 0x06, 0x08, 0x02, 0x23, 0x43
TURBO, CONTINUOUS = 0x10, 0x04


class Hx71xOptions(Options, kw_only=True, frozen=True):
    sclk_pin: Pin
    dout_pin: Pin


class Hx711Options(Options, kw_only=True, frozen=True):
    gain: Hx711Gain = "A-128"
    sample_rate: Literal[10, 80] = 80


class Hx717Options(Options, kw_only=True, frozen=True):
    gain: Hx717Gain = "A-128"
    sample_rate: Literal[10, 20, 80, 320] = 320


class Ads1220Options(Options, kw_only=True, frozen=True):
    cs_pin: Pin
    data_ready_pin: Pin
    gain: Literal[1, 2, 4, 8, 16, 32, 64, 128] = 128
    pga_bypass: bool = False
    sample_rate: Literal[20, 40, 45, 90, 175, 180, 330, 350, 600, 660, 1000, 1200, 2000] = 660
    input_mux: Inputs = "AIN0_AIN1"
    vref: Reference = "internal"


class Converter(FreeRunningSensor):
    """Its rows are a time, the counts, and the counts as a share of full scale."""

    SAMPLE_BYTES = 4

    def __init__(self, owner: Device, channel: Channel, rate_hz: float, **pins: Pin) -> None:
        super().__init__(owner, channel, rate_hz)
        self._pins = {role: owner.machine.part(Wiring).plain(pin) for role, pin in pins.items()}
        for role, pin in self._pins.items():
            if pin.board is not self.board:
                raise pins[role].error(f'{role} must be on board "{self.board.name}" too')

    def _wiring(self) -> dict[str, int]:
        return {role: self.board.pin_number(pin) for role, pin in self._pins.items()}

    def _decode(self, first: int, data: bytes) -> Iterator[Row]:
        for number, (counts,) in enumerate(struct.iter_unpack("<i", data), first):
            if -LOAD_CELL_FULL_SCALE <= counts < LOAD_CELL_FULL_SCALE:
                yield self.clock.time_of(number), counts, round(counts / LOAD_CELL_FULL_SCALE, 9)
            else:  # an HX71x repeats this mark of a failed read until the silence restarts it
                self.errors += 1


class Hx71x(Converter):
    READER = "hx71x"

    def __init__(self, owner: Device, is_hx711: bool) -> None:
        section = owner.section
        pins = read_options(section, Hx71xOptions)
        options = (
            read_options(section, Hx711Options) if is_hx711 else read_options(section, Hx717Options)
        )
        self._gain_pulses = 1 + get_args(Hx711Gain if is_hx711 else Hx717Gain).index(options.gain)
        board = owner.machine.part(Wiring).pins.parse(pins.dout_pin, pins.dout_pin.origin).board
        rate_hz = options.sample_rate
        super().__init__(
            owner, board.channel(), rate_hz, dout_pin=pins.dout_pin, sclk_pin=pins.sclk_pin
        )

    def _wiring(self) -> dict[str, int]:
        return super()._wiring() | {"gain_channel": self._gain_pulses}

    async def _begin(self) -> None:
        self._poll_every(POLL_SAMPLES)


class Ads1220(Converter):
    READER = "ads1220"

    def __init__(self, owner: Device) -> None:
        options = read_options(owner.section, Ads1220Options)
        rate_hz = options.sample_rate
        is_turbo = rate_hz not in NORMAL_RATES_HZ or rate_hz == 90  # both modes have that
        is_single_ended = options.input_mux.endswith("AVSS")
        if is_single_ended and options.gain > 4:
            owner.section.warn("an input against AVSS reads true only with a gain of 1, 2 or 4")
        inputs = get_args(Inputs).index(options.input_mux)
        rate_code = NORMAL_RATES_HZ.index(rate_hz // 2 if is_turbo else rate_hz)
        doublings = options.gain.bit_length() - 1
        self._registers = bytes(
            (
                inputs << 4 | doublings << 1 | (options.pga_bypass or is_single_ended),
                rate_code << 5 | (TURBO if is_turbo else 0) | CONTINUOUS,
                get_args(Reference).index(options.vref) << 6,
                0,
            )
        )
        speed = 512_000 if is_turbo else 256_000
        self._spi = spi_device(owner.section, owner.machine, options.cs_pin, mode=1, speed=speed)
        super().__init__(owner, self._spi.channel, rate_hz, data_ready_pin=options.data_ready_pin)

    def _wiring(self) -> dict[str, int]:
        return super()._wiring() | {"spi_oid": self._spi.oid}

    async def _begin(self) -> None:
        await self._spi.transfer(bytes((RESET,)))
        await self.machine.clock.sleep(0.001)  # it ignores commands for 60 µs
        self._spi.send(bytes((WRITE_ALL,)) + self._registers)
        if (await self._spi.transfer(bytes((READ_ALL, 0, 0, 0, 0))))[1:] != self._registers:
            raise self.fault("does not keep its settings. Check its wiring.")
        self._spi.send(bytes((START,)))
        self._poll_every(POLL_SAMPLES)

    def _rest(self) -> None:
        self._spi.send(bytes((POWER_DOWN,)))
