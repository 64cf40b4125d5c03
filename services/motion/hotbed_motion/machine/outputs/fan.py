"""The output that every kind of fan has."""

from hotbed_kernel.config.options import Options, Pin, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import Count, Fraction, NonNegative, Positive, PositiveFraction
from hotbed_motion.board.inputs import PulseCounter
from hotbed_motion.core.device import Device
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import Status
from hotbed_motion.machine.outputs.pacing import Paced
from hotbed_motion.machine.wiring.boards import Wiring

KICKED_RISE = 0.5


class FanOptions(Options, kw_only=True, frozen=True):
    pin: Pin
    enable_pin: Pin | None = None
    max_power: PositiveFraction = 1.0
    shutdown_speed: Fraction | None = None
    cycle_time: Positive = 0.01
    hardware_pwm: bool = False
    kick_start_time: NonNegative = 0.1
    off_below: Fraction = 0.0
    tachometer_pin: Pin | None = None
    tachometer_ppr: Count = 2
    tachometer_poll_interval: Positive = 0.0015


class _KalicoFanOptions(Options, kw_only=True, frozen=True):
    min_power: Fraction | None = None
    initial_speed: Fraction = 0.0


class FanDevice(Device):
    _min_power: float | None = None  # Kalico spreads all speeds from this to `max_power`
    SHUTDOWN_SPEED = 0.0  # unless the config says otherwise

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._fan = options = read_options(section, FanOptions)
        wiring = machine.part(Wiring)
        speed = section.settings.setdefault("shutdown_speed", self.SHUTDOWN_SPEED)
        # Software PWM stops with the firmware's timers, and leaves the pin either on or off.
        shutdown = min(speed, options.max_power) if options.hardware_pwm else float(speed > 0)
        self._shutdown_power = shutdown
        pin = wiring.output(options.pin)
        self._output = pin.chip.pwm_out(
            pin, cycle_time=options.cycle_time, hardware=options.hardware_pwm, shutdown=shutdown
        )
        self._enable = self._tachometer = None
        if options.enable_pin:
            pin = wiring.output(options.enable_pin)
            self._enable = pin.chip.digital_out(pin)  # off in a shutdown, as owners expect
        if options.tachometer_pin:
            pin = wiring.input(options.tachometer_pin)
            if pin.inverted:
                raise options.tachometer_pin.error('a tachometer_pin can\'t have "!"')
            self._tachometer = PulseCounter(pin, options.tachometer_poll_interval)
        self._power = Paced(machine, 0.0, self._write)
        self._written = 0.0
        if machine._is_kalico:
            self._read_kalico_options(section)

    def _read_kalico_options(self, section: Section) -> None:
        options = read_options(section, _KalicoFanOptions)
        if options.min_power is not None and "off_below" in section.options:
            raise section.error("off_below is Kalico's old name for min_power", "off_below")
        self._min_power = options.min_power or self._fan.off_below
        if self._min_power > self._fan.max_power:
            raise section.error("min_power must not be above max_power", "min_power")
        if options.initial_speed:
            self.machine.became_ready.listen(lambda: self.run_soon(options.initial_speed))

    def run_soon(self, speed: float) -> None:
        self._power.set_soon(self._power_for(speed))

    def run_after_moves(self, speed: float) -> None:
        self._power.set_after_moves(self._power_for(speed))

    def stop(self) -> None:
        self._power.value = self._shutdown_power

    def status(self) -> Status:
        rpm = None
        if self._tachometer:
            rpm = (self._tachometer.edges_per_second or 0.0) / 2 / self._fan.tachometer_ppr * 60
        power, least, most = self._power.value, self._min_power, self._fan.max_power
        if least is None:
            return {"speed": power, "rpm": rpm}  # clients divide by max_power
        share = (power - least) / (most - least) if least < most else float(power > 0)
        share = min(max(share, 0.0), 1.0)
        return {"speed": share * most, "rpm": rpm, "value": share, "power": power}

    def _power_for(self, speed: float) -> float:
        if (least := self._min_power) is not None:
            return least + min(speed, 1.0) * (self._fan.max_power - least) if speed > 0 else 0.0
        return 0.0 if speed < self._fan.off_below else min(speed, 1.0) * self._fan.max_power

    def _write(self, time: float, power: float) -> float:
        options, before, self._written = self._fan, self._written, power
        if self._enable and not (power and before):
            self._enable.set(time, power > 0)
        needs_kick = 0 < power < options.max_power and (not before or power - before > KICKED_RISE)
        if needs_kick and options.kick_start_time:
            self._output.set(time, options.max_power)
            time += options.kick_start_time
        self._output.set(time, power)
        return time
