"""TI's LDC1612 on a coil. If the config holds a calibration, the coil agrees with it."""

from hotbed_sim.config import Config, ConfigError, Section
from hotbed_sim.hardware._coil import (
    Coil,
    Drift,
    curve_through,
    typical_curve,
    typical_drift,
)
from hotbed_sim.hardware.bed import Bed
from hotbed_sim.hardware.chips.bus import I2cChip, Sampler, _NoAnswerError
from hotbed_sim.hardware.circuit import Wiring
from hotbed_sim.hardware.heater import Heater
from hotbed_sim.timeline import Timeline

_RCOUNT, _DIVIDERS, _ERROR_CONFIG, _CONFIG, _DRIVE_CURRENT = 0x08, 0x14, 0x19, 0x1A, 0x1E
_AT_POWER_ON = {_RCOUNT: 0x80, _CONFIG: 0x2801, 0x1B: 0x020F, 0x7E: 0x5449, 0x7F: 0x3055}
_ASLEEP, _FIXED_CURRENT, _EXTERNAL_CLOCK = 1 << 13, 1 << 12, 1 << 9
_UNDER_RANGE, _OVER_RANGE, _WATCHDOG, _AMPLITUDE = (1 << bit for bit in (15, 14, 13, 12))
_INTERNAL_CLOCK_HZ = 43.4e6
_PROPER_CURRENT = 16
_FULL_SCALE = (1 << 28) - 1


class Ldc1612(I2cChip, Sampler):
    def __init__(self, section: Section, coil: Coil, timeline: Timeline) -> None:
        self._coil, self._timeline = coil, timeline
        self._crystal_hz = section.positive("frequency", 12e6)
        self._registers = dict(_AT_POWER_ON)
        self._previous = (-1.0, 0.0)

    def exchange(self, written: bytes, read_count: int) -> bytes:
        if self._coil.fault == "bus":
            raise _NoAnswerError
        register = written[0] if written else 0
        if len(written) == 3 and register < 0x7E:
            self._registers[register] = int.from_bytes(written[1:])
        value = self._registers.get(register, 0)
        if register == _DRIVE_CURRENT and not self._registers[_CONFIG] & (_ASLEEP | _FIXED_CURRENT):
            value |= _PROPER_CURRENT << 6
        return value.to_bytes(2).ljust(read_count, b"\0")[:read_count]

    def rate_hz(self) -> float:
        if self._registers[_CONFIG] & _ASLEEP or self._coil.fault == "silent":
            return 0
        return self._reference_hz() / (16 * max(self._registers[_RCOUNT], 5) + 4)

    def sample(self) -> tuple[int, ...]:
        """The flags and the 28 bits of a reading, which is the mean over its period."""
        now = self._timeline.now
        (then, before), self._previous = self._previous, (now, self._coil.hertz(now))
        hertz = self._previous[1]
        if self._coil.fault not in ("open", "short") and now - then < 2 / self.rate_hz():
            hertz = (hertz + before) / 2 if 0.5 < before / hertz < 2 else hertz
        divider = max(self._registers.get(_DIVIDERS, 0) >> 12, 1)
        count = round(hertz / divider / self._reference_hz() * (1 << 28))
        flags = _AMPLITUDE if self._coil.fault == "weak" else 0
        if not 0 < count <= _FULL_SCALE:
            flags |= _OVER_RANGE if count > 0 else _UNDER_RANGE | _WATCHDOG
        flags &= self._registers.get(_ERROR_CONFIG, 0)
        return (flags << 16 | min(max(count, 0), _FULL_SCALE),)

    def _reference_hz(self) -> float:
        is_external = self._registers[_CONFIG] & _EXTERNAL_CLOCK
        divider = max(self._registers.get(_DIVIDERS, 0) & 0x3FF, 1)
        return (self._crystal_hz if is_external else _INTERNAL_CLOCK_HZ) / divider


def wire_eddy_probes(
    wiring: Wiring, bed: Bed, bodies: dict[str, Heater], timeline: Timeline
) -> dict[str, Coil]:
    coils = {}
    for section in wiring.config.of_kind("probe_eddy_current"):
        pairs = {p.real: p.imag for p in section.pairs("calibrate", within=":", between=",")}
        curve = curve_through(pairs.items()) if len(pairs) > 1 else typical_curve
        thermometer = f"temperature_probe {section.name}"
        body = bodies.get(thermometer) or Heater(section, wiring, timeline)
        coil = Coil(section, bed, body, curve, _saved_drift(wiring.config, thermometer))
        wiring._plug_i2c(section, Ldc1612(section, coil, timeline), 0x2A)
        coils[section.title] = coil
    return coils


def _saved_drift(config: Config, title: str) -> Drift:
    """Each row of `drift_calibration` is the frequency at one height, by temperature."""
    section = config[title]
    try:
        rows = [
            [*map(float, row.split(","))]
            for row in section.text("drift_calibration").split("\n")
            if row
        ]
        parabolas = [(a, b, c) for a, b, c in rows]
    except ValueError:
        raise ConfigError(f"[{title}] drift_calibration must hold rows of three numbers") from None
    calibrated_c = section.number("calibration_temp", 0)
    if len(parabolas) < 2 or calibrated_c <= 0:
        return typical_drift

    def at(celsius: float) -> list[float]:
        return [a + b * celsius + c * celsius**2 for a, b, c in reversed(parabolas)]

    calibrated = at(calibrated_c)

    def drift(hertz: float, celsius: float) -> float:
        shifts = [warm - cold for warm, cold in zip(at(celsius), calibrated, strict=True)]
        within = min(max(hertz, calibrated[0]), calibrated[-1])
        return hertz + curve_through(zip(calibrated, shifts, strict=True))(within)

    return drift
