"""Model predictive control of a heater, and the fit of its model. No I/O and no clock.

The model has a block of heat capacity C, and a sensor that trails it at the rate r:

    C block' = watts - (air + filament) (block - ambient)
    sensor' = r (block - sensor)

`air` and `filament` are in W/K, and follow the fan and the extruder.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Annotated, NamedTuple

from msgspec import Meta

from hotbed_kernel.config.options import Located, Options
from hotbed_kernel.values import PositiveFraction
from hotbed_motion.machine.bed.fitting import solve
from hotbed_motion.machine.heat.control import SETTLED_DEGREES
from hotbed_motion.machine.heat.relay import Sample

ROOM_C = 25.0
STALE_S = 5.0
LEAST_LAG_S = 0.2


# Far wider than any heater needs, and narrow enough that the model can't overflow.
Amount = Annotated[float, Meta(ge=1e-6, le=1e6)]
AmountOrZero = Annotated[float, Meta(ge=0, le=1e6)]


class MpcOptions(Options, kw_only=True, frozen=True):
    heater_power: Amount
    block_heat_capacity: Amount | None = None
    sensor_responsiveness: Amount | None = None
    ambient_transfer: AmountOrZero | None = None
    fan_ambient_transfer: Annotated[tuple[AmountOrZero, ...], Meta(max_length=100)] = ()
    cooling_fan: Located | None = None
    ambient_temp_sensor: Located | None = None
    filament_diameter: Amount = 1.75
    filament_density: AmountOrZero = 1.2
    filament_heat_capacity: AmountOrZero = 1.8
    filament_temperature_source: str = "ambient"
    maximum_retract: Amount = 2.0
    target_reach_time: Amount = 2.0
    smoothing: PositiveFraction = 0.83
    min_ambient_change: Amount = 1.0
    steady_state_rate: Amount = 0.5


class Load(NamedTuple):
    """What acts on the block around one reading."""

    duty: float  # that the heater has had since the reading before
    fan: float = 0.0
    fed_mm: float = 0.0  # since the reading before
    feeding_mm: float = 0.0  # in as long a time from now
    filament_c: float | None = None  # None: as warm as the air


class Mpc:
    """A heater's control. `load` takes the time of a reading, and the seconds since the last."""

    def __init__(
        self, options: MpcOptions, max_power: float, load: Callable[[float, float], Load]
    ) -> None:
        self.options = options
        self.block = self.sensor = self.ambient = ROOM_C
        self.watts = self.air_watts = self.filament_watts = 0.0
        self._max_power, self._load = max_power, load
        self._time = -math.inf

    @property
    def is_calibrated(self) -> bool:
        options = self.options
        values = (
            options.block_heat_capacity,
            options.sensor_responsiveness,
            options.ambient_transfer,
        )
        return None not in values

    def power(self, time: float, temperature: float, target: float) -> float:
        options, seconds, self._time = self.options, time - self._time, time
        if not (self.is_calibrated and 0 < seconds < STALE_S):
            self.block = self.sensor = temperature
            self.watts = 0.0
            return 0.0
        load = self._load(time, seconds)
        air = self._air_conductance(load.fan)
        self._follow(temperature, seconds, load, air)
        filament_c = self.ambient if load.filament_c is None else load.filament_c
        self.air_watts = air * (self.block - self.ambient)
        self.filament_watts = self._flow(load.feeding_mm, seconds) * (self.block - filament_c)
        missing_joules = (options.block_heat_capacity or 0.0) * (target - self.block)
        wanted = missing_joules / options.target_reach_time + self.air_watts + self.filament_watts
        duty = min(wanted / options.heater_power, self._max_power) if target and wanted > 0 else 0.0
        self.watts = duty * options.heater_power
        return duty

    def is_settled(self, temperature: float, target: float) -> bool:
        return abs(target - temperature) <= SETTLED_DEGREES

    def _follow(self, measured: float, seconds: float, load: Load, air: float) -> None:
        """Run the model up to the reading, and then pull it towards what was measured."""
        options, before = self.options, self.block
        assert options.block_heat_capacity and options.sensor_responsiveness
        per_watt = seconds / options.block_heat_capacity
        cooling = min((air + self._flow(load.fed_mm, seconds)) * per_watt, 1.0)
        self.block += load.duty * options.heater_power * per_watt - cooling * (
            before - self.ambient
        )
        self.sensor += (self.block - self.sensor) * min(
            options.sensor_responsiveness * seconds, 1.0
        )
        surprise = (measured - self.sensor) * (1 - (1 - options.smoothing) ** seconds)
        self.block += surprise
        self.sensor += surprise
        # At a steady temperature, a lasting surprise means that the losses are wrong. Blaming the
        # ambient temperature for it is what removes a lasting error.
        if abs(self.block - before) < options.steady_state_rate * seconds:
            step = max(abs(surprise), options.min_ambient_change * seconds)
            self.ambient += step if surprise > 0 else -step

    def _air_conductance(self, fan: float) -> float:
        table = self.options.fan_ambient_transfer
        if len(table) < 2 or not self.options.cooling_fan:
            return self.options.ambient_transfer or 0.0
        place = min(max(fan, 0.0), 1.0) * (len(table) - 1)
        below = min(int(place), len(table) - 2)
        return table[below] + (place - below) * (table[below + 1] - table[below])

    def _flow(self, mm: float, seconds: float) -> float:
        """The conductance of filament that is fed at this rate."""
        options = self.options
        cm3 = max(mm, -options.maximum_retract) * math.pi * options.filament_diameter**2 / 4000
        return cm3 * options.filament_density * options.filament_heat_capacity / seconds


def fit_block(climb: Sequence[Sample], ambient: float, air: float) -> tuple[float, float]:
    """C and r, from a climb that began at rest. The samples' power is in watts.

    With T for the sensor's rise, block = T + T' / r. The model, integrated twice so that no noisy
    derivative is needed, is then linear in C / r and C + air / r:

        (C / r) T + (C + air / r) ∫T = ∬(watts - air (sensor - ambient))
    """
    rows, wanted, first = [], [], climb[0].temperature
    area = joules = joule_seconds = 0.0
    for before, after in pairwise(climb):
        seconds, mean = after.time - before.time, (before.temperature + after.temperature) / 2
        gained = (before.power - air * (mean - ambient)) * seconds
        joule_seconds += (joules + gained / 2) * seconds
        joules += gained
        area += (mean - first) * seconds
        rows.append((after.temperature - first, area))
        wanted.append(joule_seconds)
    product, total = solve(rows, wanted)
    # C solves C² - total C + air product = 0. The larger root is the block's.
    capacity = (total + math.sqrt(max(total**2 - 4 * air * product, 0.0))) / 2
    if capacity <= 0:
        raise ValueError("the temperature did not rise as a heated block's does")
    return capacity, 1 / max(product / capacity, LEAST_LAG_S)


def fit_air(held: Sequence[Sample], ambient: float, capacity: float) -> float:
    """The conductance to the air, from whole swings around one temperature."""
    joules = degree_seconds = 0.0
    for before, after in pairwise(held):
        seconds = after.time - before.time
        joules += before.power * seconds
        degree_seconds += ((before.temperature + after.temperature) / 2 - ambient) * seconds
    stored = capacity * (held[-1].temperature - held[0].temperature)
    return max((joules - stored) / degree_seconds, 0.0)
