"""[pwm_cycle_time NAME]: a PWM output whose frequency G-code sets too, such as a beeper."""

from hotbed_motion.api import (
    LEAST_GAP_S,
    Command,
    CycleOptions,
    Device,
    LevelOptions,
    Machine,
    NonNegative,
    Paced,
    Positive,
    Section,
    SoftwarePwmOut,
    Status,
    Wiring,
    command,
    read_levels,
    read_options,
)

# The board toggles the pin from a timer, and shuts down if that falls behind.
SHORTEST_CYCLE_S = 0.00005
LONGEST_CYCLE_S = 3.0
APPLIED_WITHIN_S = 0.06  # far more than the host's error about a board's clock


class _RetunedPwmOut(SoftwarePwmOut):
    def set_with_cycle(self, time: float, setting: tuple[float, float]) -> float:
        duty, cycle_time = setting
        if duty and (ticks := self._board.ticks(cycle_time)) != self._full_scale:
            time = max(time, self._retune(ticks) + LEAST_GAP_S)
        self.set(time, duty)
        return time

    def _retune(self, ticks: int) -> float:
        """Returns when it is sent. The firmware shuts down if a change is still queued then."""
        self._full_scale = ticks
        earliest = self._board.mapping.time_at(self._last_clock) + APPLIED_WITHIN_S
        self._channel.send(
            "set_digital_out_pwm_cycle", earliest=earliest, oid=self._oid, cycle_ticks=ticks
        )
        return earliest

    def _start(self, reused: bool) -> None:
        if reused:
            self._retune(self._full_scale)
        super()._start(reused)


class PwmCycleTime(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._cycle = read_options(section, CycleOptions)
        name, start, self._shutdown = read_levels(section, self._cycle.scale)
        pin, cycle_time = machine.part(Wiring).output(name), self._cycle.cycle_time
        output = _RetunedPwmOut(pin, cycle_time, start, self._shutdown, 0.0)
        self._setting = Paced(machine, (start, cycle_time), output.set_with_cycle)

    def stop(self) -> None:
        self._setting.value = self._shutdown, self._cycle.cycle_time

    def status(self) -> Status:
        return {"value": self._setting.value[0]}

    @command("SET_PIN", "Set an output pin", key="PIN")
    def set_pin(
        self, line: Command, value: NonNegative, cycle_time: Positive | None = None
    ) -> None:
        if value > self._cycle.scale:
            raise line.error(f"VALUE must be at most {self._cycle.scale:g}")
        if cycle_time and not SHORTEST_CYCLE_S <= cycle_time <= LONGEST_CYCLE_S:
            raise line.error(f"CYCLE_TIME must be from {SHORTEST_CYCLE_S:.5f} to {LONGEST_CYCLE_S}")
        duty = value / self._cycle.scale
        self._setting.set_after_moves((duty, cycle_time or self._cycle.cycle_time))


load = PwmCycleTime
OPTIONS = (LevelOptions, CycleOptions)
