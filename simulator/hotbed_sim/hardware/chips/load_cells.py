"""A load cell behind an HX711, an HX717 or an ADS1220."""

import random

from hotbed_sim.config import Section
from hotbed_sim.hardware.chips.bus import Sampler, SpiChip
from hotbed_sim.hardware.circuit import Wiring

_FULL_SCALE = 1 << 23
_NOISE_COUNTS = 20


class LoadCell(Sampler):
    """If the config holds a calibration, the cell agrees with it."""

    def __init__(self, section: Section) -> None:
        self.grams = 0.0
        self._unloaded_counts = section.number("reference_tare_counts", 100_000)
        self._counts_per_gram = section.number("counts_per_gram", 400)
        self._noise = random.Random(section.title)

    def sample(self) -> tuple[int, ...]:
        counts = self._unloaded_counts + self.grams * self._counts_per_gram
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


def wire_load_cells(wiring: Wiring) -> dict[str, LoadCell]:
    cells: dict[str, LoadCell] = {}
    for section in wiring.config.of_kind("load_cell"):
        is_ads = section.text("sensor_type") == "ads1220"
        cells[section.title] = cell = Ads1220(section) if is_ads else Hx71x(section)
        wiring.wire(section, "cs_pin" if is_ads else "dout_pin").pin.parts.append(cell)
    return cells
