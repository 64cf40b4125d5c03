"""[servo NAME]: a hobby servo."""

from typing import Annotated

from msgspec import Meta

from hotbed_motion.api import (
    Command,
    Device,
    Machine,
    NonNegative,
    Options,
    Paced,
    Pin,
    Positive,
    Section,
    Status,
    Wiring,
    command,
    read_options,
)

PERIOD_S = 0.02
BEFORE_PULSE_S = 0.0005


class ServoOptions(Options, kw_only=True, frozen=True):
    pin: Pin
    maximum_servo_angle: Positive = 180.0
    minimum_pulse_width: Positive = 0.001
    maximum_pulse_width: Positive = 0.002
    initial_angle: Annotated[float, Meta(ge=0, le=360)] | None = None
    initial_pulse_width: NonNegative = 0.0


class Servo(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._options = options = read_options(section, ServoOptions)
        if not options.minimum_pulse_width < options.maximum_pulse_width < PERIOD_S:
            message = f"maximum_pulse_width must be above minimum_pulse_width and below {PERIOD_S}"
            raise section.error(message, "maximum_pulse_width")
        if options.initial_pulse_width > options.maximum_pulse_width:
            message = "initial_pulse_width must be at most maximum_pulse_width"
            raise section.error(message, "initial_pulse_width")
        wiring = machine.part(Wiring)
        pin = wiring.output(options.pin)
        self._board = pin.chip.board or wiring.boards["mcu"]
        self._output = pin.chip.pwm_out(pin, cycle_time=PERIOD_S)
        self._duty = Paced(machine, 0.0, self._write)
        self._pulsing_since: int | None = None  # in the board's ticks, which time the pulses

    async def start(self) -> None:
        angle, width = self._options.initial_angle, self._options.initial_pulse_width
        self._duty.set_soon(self._duty_of(width if angle is None else self._width_at(angle)))

    def stop(self) -> None:
        self._duty.value = 0.0

    def status(self) -> Status:
        return {"value": self._duty.value}

    @command("SET_SERVO", "Set a servo's angle or pulse width", key="SERVO")
    def _set_command(self, line: Command, width: float | None = None) -> None:
        self.set_servo(line, line.get("ANGLE", float) if width is None else None, width)

    def set_servo(
        self, line: Command, angle: float | None = None, width: float | None = None
    ) -> None:
        if width is None:
            if angle is None:
                raise line.error("it needs an ANGLE or a WIDTH")
            width = self._width_at(angle)
        self._duty.set_after_moves(self._duty_of(width))

    def _width_at(self, angle: float) -> float:
        low, high = self._options.minimum_pulse_width, self._options.maximum_pulse_width
        return low + (high - low) * max(angle, 0.0) / self._options.maximum_servo_angle

    def _duty_of(self, width: float) -> float:
        low, high = self._options.minimum_pulse_width, self._options.maximum_pulse_width
        return min(max(width, low), high) / PERIOD_S if width else 0.0

    def _write(self, time: float, duty: float) -> float:
        mapping = self._board.mapping
        if self._pulsing_since is not None:
            # A change in the middle of a pulse would stretch or cut it, and the servo would twitch.
            aim = self._pulsing_since - self._board.ticks(BEFORE_PULSE_S)
            ticks = (aim - mapping.clock_at(time)) % self._board.ticks(PERIOD_S)
            time += ticks / mapping.frequency
        self._pulsing_since = mapping.clock_at(time) if duty else None
        self._output.set(time, duty)
        return time


load = Servo
OPTIONS = (ServoOptions,)
