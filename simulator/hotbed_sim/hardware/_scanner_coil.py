"""The coil of a Beacon or a Cartographer. It follows the model that the config has saved."""

import math
from itertools import accumulate

from hotbed_sim.config import ConfigError, Section
from hotbed_sim.hardware._coil import Coil, Curve, curve_through
from hotbed_sim.hardware.bed import Bed
from hotbed_sim.hardware.circuit import Wiring
from hotbed_sim.hardware.heater import AMBIENT_C, Heater
from hotbed_sim.timeline import Timeline

_TABLE_ROWS = 400
_DRIFT_PER_C = -1.5e-5


class _Steady(Heater):
    """It keeps the temperature that it is given."""

    def _catch_up(self) -> None:
        pass


class ScannerCoil(Coil):
    """It starts at the temperature of its model, so the model is right."""

    def __init__(self, section: Section, wiring: Wiring, bed: Bed, timeline: Timeline) -> None:
        name = section.text("default_model_name", "default")
        newer = wiring.config[f"{section.kind} scan_model default"]
        older = wiring.config[f"{section.kind} model {name}"]
        self.model = model = newer if newer.options else older
        free_hz = 5.15e6 if section.kind == "beacon" else 2.94e6
        curve = (
            _read(model) if model.options else lambda mm: free_hz * (1 + math.exp(-mm / 2.4) / 20)
        )
        self.free_hz = curve(1000)
        self.model_c = model.number("reference_temperature", model.number("model_temp", AMBIENT_C))
        super().__init__(section, bed, _Steady(section, wiring, timeline), curve, self._warmed)
        self.body.set_temperature(self.model_c)

    def _warmed(self, hertz: float, celsius: float) -> float:
        return hertz * (1 + _DRIFT_PER_C * (celsius - self.model_c))

    def nozzle_gap(self, time: float) -> float:
        return self._bed.gap_at(time)


def _read(model: Section) -> Curve:
    """A model gives the height as a polynomial in the period, whose domain is scaled to ±1."""
    if "coefficients" in model:
        terms, domain = _numbers(model, "coefficients"), _numbers(model, "domain")
    else:
        terms, domain = _numbers(model, "model_coef"), _numbers(model, "model_domain")
    if len(domain) != 2 or not 0 < domain[0] < domain[1]:
        raise ConfigError(f"[{model.title}] needs a domain of two rising periods")
    shift = model.number("z_offset", -model.number("model_offset", 0))
    shares = [n / _TABLE_ROWS for n in range(_TABLE_ROWS + 1)]
    heights = [shift + sum(c * (2 * s - 1) ** n for n, c in enumerate(terms)) for s in shares]
    rising = accumulate(heights, lambda a, b: max(a + 1e-6, b))  # a fit may wiggle
    hertz = [1 / (domain[0] + share * (domain[1] - domain[0])) for share in shares]
    return curve_through(zip(rising, hertz, strict=True))


def _numbers(section: Section, option: str) -> list[float]:
    return [
        section._parse(option, each) for each in section.text(option).split(",") if each.strip()
    ]
