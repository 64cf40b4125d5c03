"""The filament's width, as the sensors for it give it."""

from hotbed_sim.config import ConfigError
from hotbed_sim.hardware.circuit import Wiring

_HALL, _CAMERA = "hall_filament_width_sensor", "tsl1401cl_filament_width_sensor"


class FilamentWidth:
    def __init__(self, wiring: Wiring) -> None:
        hall, camera = wiring.config[_HALL], wiring.config[_CAMERA]
        self.mm = (hall if hall.options else camera).number(
            "default_nominal_filament_diameter", 1.75
        )
        self._thin = hall.number("cal_dia1", 1.5), hall.number("raw_dia1", 9500)
        self._thick = hall.number("cal_dia2", 2.0), hall.number("raw_dia2", 10500)
        if self._thin[0] == self._thick[0]:
            raise ConfigError(f"[{_HALL}] cal_dia1 and cal_dia2 must differ")
        for option in ("adc1", "adc2"):
            wiring.wire(hall, option).pin.voltage_share = self._hall_share
        wiring.wire(camera).pin.voltage_share = lambda: self.mm / 5

    def _hall_share(self) -> float:
        """A raw value is the sum of both sensors, each in ten-thousandths of full scale."""
        (thin_mm, thin_raw), (thick_mm, thick_raw) = self._thin, self._thick
        raw = thin_raw + (thick_raw - thin_raw) * (self.mm - thin_mm) / (thick_mm - thin_mm)
        return raw / 20_000
