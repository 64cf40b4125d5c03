"""A load cell behind an HX711, an HX717, an ADS1220 or an ADS131M0x."""

import random
from collections.abc import Callable

from hotbed_sim.config import Config, Section
from hotbed_sim.hardware.chips.bus import Sampler, SpiChip
from hotbed_sim.hardware.circuit import Wiring

_FULL_SCALE = 1 << 23
_NOISE_COUNTS = 20
_STIFFNESS_G_PER_MM = 2000


class LoadCell(Sampler):
    """If the config holds a calibration, the cell agrees with it."""

    def __init__(self, section: Section) -> None:
        self.grams = 0.0
        self._pressed_mm: Callable[[], float] = lambda: 0.0  # of a nozzle that is on this cell
        self._unloaded_counts = section.number("reference_tare_counts", 100_000)
        self._counts_per_gram = section.number("counts_per_gram", 400)
        self._noise = random.Random(section.title)

    def sample(self) -> tuple[int, ...]:
        grams = self.grams + self._pressed_mm() * _STIFFNESS_G_PER_MM
        counts = self._unloaded_counts + grams * self._counts_per_gram
        counts += self._noise.gauss(0, _NOISE_COUNTS)
        return (round(min(max(counts, -_FULL_SCALE), _FULL_SCALE - 1)),)


class Hx71x(LoadCell):
    def __init__(self, section: Section) -> None:
        super().__init__(section)
        # Its rate is set by a pin, not by the host.
        fastest = 80 if section.text("sensor_type") == "hx711" else 320
        self._rate_hz = min(section.positive("sample_rate", fastest), fastest)

    def rate_hz(self) -> float:
        return self._rate_hz


class Ads1220(LoadCell, SpiChip):
    spi_modes = (1,)
    _NORMAL_RATES_HZ = (20, 45, 90, 175, 330, 600, 1000, 0)
    _MODE_FACTORS = (1, 0.25, 2, 0)

    def __init__(self, section: Section) -> None:
        super().__init__(section)
        self._registers = bytearray(4)
        self._started = False

    def transfer(self, data: bytes) -> bytes:
        order, reply = data[0], bytearray(len(data))
        addresses = range(order >> 2 & 3, 4)[: min((order & 3) + 1, len(data) - 1)]
        if order >> 4 == 0b0010:
            reply[1 : 1 + len(addresses)] = (self._registers[n] for n in addresses)
        elif order >> 4 == 0b0100:
            for address, value in zip(addresses, data[1:], strict=False):
                self._registers[address] = value
        elif order >> 1 == 0b011:
            self._registers, self._started = bytearray(4), False
        elif order >> 1 in (0b100, 0b001):
            self._started = order >> 1 == 0b100
        return bytes(reply)

    def rate_hz(self) -> float:
        setting = self._registers[1]
        if not (self._started and setting & 0x04):
            return 0
        return self._NORMAL_RATES_HZ[setting >> 5] * self._MODE_FACTORS[setting >> 3 & 3]


class _Ads131(LoadCell, SpiChip):
    """Each frame begins with the answer to the last frame's command. The cell is on one input."""

    spi_modes = (1,)
    _STATUS, _MODE, _CLOCK, _CFG = 1, 2, 3, 6

    def __init__(self, section: Section, config: Config) -> None:
        super().__init__(section)
        self._channels = int(section.text("sensor_type")[-1])
        self._input = int(section.number("adc_channel", 0))
        source = config[" ".join(section.text("pwm_clock").split())]
        self._clock_hz = source.number("frequency", section.number("clock_freq", 8_192_000))
        self._reset()

    def _reset(self) -> None:
        all_inputs = (1 << self._channels) - 1 << 8
        self._registers = {0: 0x2000 | self._channels << 8, self._MODE: 0x0510}
        self._registers |= {self._CLOCK: all_inputs | 0x0E, self._CFG: 0x0600}
        self._answer = 0xFF20 | self._channels

    def transfer(self, data: bytes) -> bytes:
        order, reply = int.from_bytes(data[:2]), self._answer.to_bytes(2)
        address = order >> 7 & 0x3F
        # Its status repeats the mode's flag of a reset, and the length of a word.
        self._answer = self._registers[self._STATUS] = self._registers[self._MODE] & 0x0700
        if order == 0x0011:
            self._answer = order
            if len(data) >= 3 * (self._channels + 2):
                self._reset()
        elif order >> 13 == 0b101:
            self._answer = self._registers.get(address, 0)
        elif order >> 13 == 0b011 and address > self._STATUS:
            self._registers[address] = int.from_bytes(data[3:5])
            self._answer = order & 0x5FFF
        return reply.ljust(len(data), b"\0")[: len(data)]

    def rate_hz(self) -> float:
        clock, chopping = self._registers[self._CLOCK], self._registers[self._CFG]
        cycles = 64 if clock & 0x20 else 128 << (clock >> 2 & 7)
        if chopping & 0x100:
            cycles = 3 * cycles + (2 << (chopping >> 9 & 0xF))
        return self._clock_hz / 2 / cycles if clock >> 8 + self._input & 1 else 0


def wire_load_cells(wiring: Wiring) -> dict[str, LoadCell]:
    cells: dict[str, LoadCell] = {}
    for section in wiring.config.of_kind("load_cell", "load_cell_probe"):
        model = section.text("sensor_type")
        if model in ("ads131m02", "ads131m04"):
            cells[section.title] = _Ads131(section, wiring.config)
        else:
            cells[section.title] = Ads1220(section) if model == "ads1220" else Hx71x(section)
        pin = wiring.wire(section, "cs_pin" if model.startswith("ads") else "dout_pin").pin
        pin.parts.append(cells[section.title])
    return cells
