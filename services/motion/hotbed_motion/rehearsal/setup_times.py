"""Heating, homing and probing, which no plan can time. The node scales these by its own history."""

from hotbed_motion.core.heater_set import Thermometer
from hotbed_motion.machine.heat.heater import Heater
from hotbed_motion.machine.movement.toolhead import Toolhead
from hotbed_motion.rehearsal.stand_in import StandIn
from hotbed_proto.setup_times import SetupStep

ROOM_C = 25.0
NOZZLE_C_PER_S = 2.5
OTHER_C_PER_S = 0.5
EXTRA_S: dict[SetupStep, float] = {
    "heating": 5.0,
    "homing": 1.5,
    "probing": 0.3,
}  # beyond its moves, or for homing in place of them


class SetupTimes:
    def __init__(self, machine: StandIn) -> None:
        self.moving_s = 0.0  # the part of the planner's time that belongs to setup steps
        self._nominal: dict[SetupStep, float] = {}
        self._toolhead = machine.part(Toolhead)
        self._heaters = list(machine.heaters().by_name.values())
        self._began_s = self._heated_until_s = 0.0
        for heater in self._heaters:
            heater.temperature = heater.temperature or ROOM_C
        machine.chore_turns.listen(self._on_turn)
        machine.heaters().awaited.listen(self._on_wait)

    def take(self) -> dict[SetupStep, float]:
        """The nominal seconds since the last call."""
        nominal, self._nominal = self._nominal, {}
        return nominal

    def catch_up(self) -> None:
        """Let the heaters work for as long as the toolhead has moved since the last call."""
        now = self._toolhead.planner.motion_time
        self._heat_for(now - self._heated_until_s)
        self._heated_until_s = now

    def _on_turn(self, step: SetupStep, begins: bool) -> None:
        self._toolhead.queue.flush()
        now = self._toolhead.planner.motion_time
        if begins:
            self._began_s = now
        else:
            self.moving_s += now - self._began_s
            # The way to an endstop is not known after a restart, nor for a print that comes later.
            # If it counted only sometimes, a pace learned from one print would not fit the next.
            moves_s = 0.0 if step == "homing" else now - self._began_s
            self._add(step, moves_s + EXTRA_S[step])

    def _on_wait(self, sensor: Thermometer, low: float, high: float) -> None:
        self._toolhead.queue.flush()
        self.catch_up()
        if not isinstance(sensor, Heater):
            self._add("heating", EXTRA_S["heating"])
        elif gap := min(max(sensor.temperature, low), high) - sensor.temperature:
            goal, seconds = sensor.temperature + gap, abs(gap) / _rate(sensor)
            self._heat_for(seconds)
            sensor.temperature = goal
            self._add("heating", seconds + EXTRA_S["heating"])

    def _heat_for(self, seconds: float) -> None:
        for heater in self._heaters:
            most = _rate(heater) * seconds
            heater.temperature += min(
                max(max(heater.target, ROOM_C) - heater.temperature, -most), most
            )

    def _add(self, step: SetupStep, seconds: float) -> None:
        self._nominal[step] = self._nominal.get(step, 0.0) + seconds


def _rate(heater: Heater) -> float:
    return NOZZLE_C_PER_S if heater.name.startswith("extruder") else OTHER_C_PER_S
