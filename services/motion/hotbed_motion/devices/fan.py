"""[fan]: the part-cooling fan, and the output that every kind of fan has."""

from hotbed_kernel.config.options import Options, Pin, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import Fraction, NonNegative, Positive, PositiveFraction
from hotbed_motion.device import Device
from hotbed_motion.devices.printer import Toolhead
from hotbed_motion.driver import Status
from hotbed_motion.gcode.commands import command
from hotbed_motion.machine import Machine
from hotbed_motion.parts.wiring import Wiring

LEAD_S = 0.2
LEAST_GAP_S = 0.05  # each change holds a slot of the board's move queue, which steps need


class FanOptions(Options, kw_only=True, frozen=True):
    pin: Pin
    enable_pin: Pin | None = None
    max_power: PositiveFraction = 1.0
    shutdown_speed: Fraction | None = None
    cycle_time: Positive = 0.01
    hardware_pwm: bool = False
    kick_start_time: NonNegative = 0.1
    off_below: Fraction = 0.0


class FanOutput:
    def __init__(self, section: Section, machine: Machine, shutdown_speed: float = 0.0) -> None:
        self._options = options = read_options(section, FanOptions)
        self._machine = machine
        wiring = machine.part(Wiring)
        self._now = wiring.now
        if options.shutdown_speed is not None:
            shutdown_speed = options.shutdown_speed
        section.settings["shutdown_speed"] = self._shutdown_speed = shutdown_speed
        # Software PWM stops with the firmware's timers, and leaves the pin either on or off.
        shutdown = (
            min(shutdown_speed, options.max_power)
            if options.hardware_pwm
            else float(shutdown_speed > 0)
        )
        pin = wiring.output(options.pin)
        self._output = pin.chip.pwm_out(
            pin, cycle_time=options.cycle_time, hardware=options.hardware_pwm, shutdown=shutdown
        )
        self._enable = None
        if options.enable_pin:
            pin = wiring.output(options.enable_pin)
            self._enable = pin.chip.digital_out(pin, shutdown=shutdown > 0)
        self.speed = 0.0
        self._power = 0.0  # as last sent
        self._free_at = 0.0  # the machine time from which the next change may take effect
        self._is_deferred = False

    def set(self, speed: float, time: float | None = None) -> None:
        """At a machine time, or else soon. Of changes that crowd each other, the last counts."""
        self.speed = 0.0 if speed < self._options.off_below else min(speed, 1.0)
        time = self._now() + LEAD_S if time is None else time
        if time >= self._free_at or self._machine.offline:
            self._send(time)
        elif not self._is_deferred:
            self._is_deferred = True
            self._machine.clock.call_later(0.01, self._send_deferred)

    def _send_deferred(self) -> None:
        self._is_deferred = False
        self._send(max(self._free_at, self._now() + LEAD_S))

    def _send(self, time: float) -> None:
        options = self._options
        power, before = self.speed * options.max_power, self._power
        if power == before:
            return
        if self._enable and not (power and before):
            self._enable.set(time, power > 0)
        needs_kick = 0 < power < options.max_power and (not before or power - before > 0.5)
        if needs_kick and options.kick_start_time:
            self._output.set(time, options.max_power)
            time += options.kick_start_time
        self._output.set(time, power)
        self._power, self._free_at = power, time + LEAST_GAP_S

    def stop(self) -> None:
        self.speed = self._shutdown_speed

    def status(self) -> Status:
        return {"speed": self.speed, "rpm": None}


class Fan(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._output = FanOutput(section, machine)
        self._queue = machine.part(Toolhead).queue
        self._wanted = 0.0

    def stop(self) -> None:
        self._output.stop()

    def status(self) -> Status:
        return self._output.status()

    @command("M106")
    def set_speed(self, s: NonNegative = 255.0) -> None:
        if s != self._wanted:
            self._wanted = s
            self._queue.at_end_of_moves(lambda time: self._output.set(s / 255, time))

    @command("M107")
    def turn_off(self) -> None:
        self.set_speed(0.0)


load = Fan
