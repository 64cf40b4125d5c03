"""Analog temperature sensors: the share of the ADC's range that each gives at a temperature."""

import math
from bisect import bisect
from collections.abc import Callable, Sequence

from hotbed_sim.config import Config, ConfigError, Section
from hotbed_sim.hardware.circuit import Wiring
from hotbed_sim.hardware.heater import Heater

Curve = Callable[[float], float]
Points = Sequence[tuple[float, float]]

_ZERO_C = 273.15
# Of 100 kΩ at 25 °C.
_BETAS = {
    "Honeywell 100K 135-104LAG-J01": 3974,
    "NTC 100K MGB18-104F39050L32": 4100,
    "NTC 100K beta 3950": 3950,
}
_OHMS_AT_C: dict[str, Points] = {
    "ATC Semitec 104GT-2": ((20, 126800), (150, 1360), (300, 80.65)),
    "ATC Semitec 104NT-4-R025H42G": ((25, 100000), (160, 1074), (300, 82.78)),
    "EPCOS 100K B57560G104F": ((25, 100000), (150, 1641.9), (250, 226.15)),
    "Generic 3950": ((25, 100000), (150, 1770), (250, 230)),
    "SliceEngineering 450": ((25, 500000), (200, 3734), (400, 240)),
    "TDK NTCG104LH104JT1": ((25, 100000), (50, 31230), (125, 2066)),
}
_AMPLIFIER_VOLTS_PER_C = {"AD595": 0.01, "AD597": 0.01} | {f"AD849{n}": 0.005 for n in range(4, 8)}


def platinum_ratio(celsius: float) -> float:
    """A platinum sensor's resistance, as a multiple of that at 0 °C (IEC 60751)."""
    return 1 + 3.9083e-3 * celsius - 5.775e-7 * celsius**2


def wire_thermometer(section: Section, wiring: Wiring, heater: Heater) -> None:
    curve = _curve(section, wiring.config)
    if curve:
        # With the sensor off, the pull-up takes the pin to the top of the range.
        wiring.wire(section, "sensor_pin").pin.voltage_share = lambda: (
            curve(heater.temperature()) if heater.sensor_attached else 1.0
        )


def wire_references(wiring: Wiring) -> None:
    for section in wiring.config.of_kind("adc_scaled"):
        wiring.wire(section, "vref_pin").pin.voltage_share = lambda: 1.0
        wiring.wire(section, "vssa_pin").pin.voltage_share = lambda: 0.0


def _curve(section: Section, config: Config) -> Curve | None:
    kind = " ".join(section.text("sensor_type").split())
    if ohms := _resistance(kind, config):
        pull_up = section.positive("pullup_resistor", 4700)
        inline = section.number("inline_resistor", 0)
        return lambda celsius: 1 - pull_up / (pull_up + inline + max(ohms(celsius), 0))
    if volts := _voltage(kind, config):
        reference = section.positive("adc_voltage", 5)
        offset = section.number("voltage_offset", 0)
        return lambda celsius: (volts(celsius) - offset) / reference
    return None


def _resistance(kind: str, config: Config) -> Curve | None:
    custom = config[f"thermistor {kind}"]
    if "beta" in custom:
        known = custom.number("temperature1"), custom.positive("resistance1")
        return _by_beta(*known, custom.positive("beta"))
    if "resistance1" in custom:
        return _steinhart_hart(_points(custom, "resistance", at_least=3)[:3])
    if "resistance1" in (table := config[f"adc_temperature {kind}"]):
        return _interpolated(_points(table, "resistance", at_least=2))
    if kind in _BETAS:
        return _by_beta(25, 100000, _BETAS[kind])
    if kind in _OHMS_AT_C:
        return _steinhart_hart(_OHMS_AT_C[kind])
    return (lambda celsius: 1000 * platinum_ratio(celsius)) if kind == "PT1000" else None


def _voltage(kind: str, config: Config) -> Curve | None:
    if "voltage1" in (table := config[f"adc_temperature {kind}"]):
        return _interpolated(_points(table, "voltage", at_least=2))
    if kind in _AMPLIFIER_VOLTS_PER_C:
        return lambda celsius: celsius * _AMPLIFIER_VOLTS_PER_C[kind]
    if kind == "PT100 INA826":
        # The sensor under 4.4 kΩ at 5 V, amplified ten times.
        return lambda celsius: 50 / (1 + 44 / platinum_ratio(celsius))
    return None


def _points(section: Section, quantity: str, at_least: int) -> Points:
    points: dict[float, float] = {}
    number = 1
    while f"temperature{number}" in section:
        points[section.number(f"temperature{number}")] = section.number(f"{quantity}{number}")
        number += 1
    is_physical = quantity == "voltage" or all(ohms > 0 for ohms in points.values())
    if len(set(points.values())) < at_least or not is_physical:
        raise ConfigError(f"[{section.title}] needs {at_least} different, possible {quantity}s")
    return sorted(points.items())


def _interpolated(points: Points) -> Curve:
    def curve(celsius: float) -> float:
        index = bisect(points, (celsius,), lo=1, hi=len(points) - 1)
        (x0, y0), (x1, y1) = points[index - 1], points[index]
        return y0 + (y1 - y0) * (celsius - x0) / (x1 - x0)

    return curve


def _by_beta(known_c: float, known_ohms: float, beta: float) -> Curve:
    return lambda c: known_ohms * math.exp(beta / (c + _ZERO_C) - beta / (known_c + _ZERO_C))


def _steinhart_hart(points: Points) -> Curve:
    """1/T = a + b·ln R + c·ln³ R through three points, solved for R."""
    (l0, y0), (l1, y1), (l2, y2) = ((math.log(r), 1 / (t + _ZERO_C)) for t, r in points)
    slope1, slope2 = (y1 - y0) / (l1 - l0), (y2 - y0) / (l2 - l0)
    c = (slope2 - slope1) / (l2 - l1) / (l0 + l1 + l2)
    if c <= 0:
        return _by_beta(*points[0], 1 / slope2)
    b = slope1 - c * (l0 * l0 + l0 * l1 + l1 * l1)
    a = y0 - b * l0 - c * l0**3

    def ohms(celsius: float) -> float:
        log_ohms = l0
        for _ in range(5):
            error = a + b * log_ohms + c * log_ohms**3 - 1 / (celsius + _ZERO_C)
            log_ohms -= error / (b + 3 * c * log_ohms**2)
        return math.exp(log_ohms)

    return ohms
