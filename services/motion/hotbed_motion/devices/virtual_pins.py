"""[virtual_pins]: pins such as `virtual_pin:NAME`, which are only a value in the host."""

from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

from hotbed_motion.api import (
    Command,
    CommandError,
    Device,
    Following,
    Fraction,
    Homing,
    Machine,
    NonNegative,
    Options,
    PinError,
    Section,
    Signal,
    Status,
    Switch,
    Timer,
    Wiring,
    chip,
    command,
    read_options,
    suggestion,
)

_NO_HOMING = "Nothing can home on virtual_pin:{}, since no board would stop the motors"


class _VirtualOptions(Options, kw_only=True, frozen=True):
    """It is written as `door=1, level=0.5`."""

    start_values: tuple[str, ...] = ()


class _Value:
    def __init__(self, use: str, level: float) -> None:
        self.use, self.level = use, level
        self.changed: Signal[[]] = Signal()
        self.pending: Timer | None = None

    def put(self, level: float) -> None:
        self.level = level
        self.changed.send()


class _Output:
    def __init__(self, value: _Value, pin: chip.Pin, start: float) -> None:
        self._value, self._is_inverted = value, pin.inverted
        self.set(0.0, start)

    def set(self, time: float, value: float) -> None:
        level = 1 - value if self._is_inverted else value
        self._value.put(float(level) if self._value.use == "pwm" else int(level))


class _Endstop:
    def __init__(self, value: _Value, pin: chip.Pin, machine: Machine) -> None:
        self.refusal = _NO_HOMING.format(pin.name)
        self._value, self._pin, self._machine = value, pin, machine

    async def query(self, time: float | None = None) -> bool:
        return bool(self._value.level) != self._pin.inverted

    def arm(self, *_: Any, **__: Any) -> NoReturn:
        """Reached only through a probe. The move is planned by now, so it must never start."""
        self._machine.shut_down(self.refusal)
        raise CommandError(self.refusal)


class _Analog:
    """Its value, from 0 to 1, spans the range that its user allows."""

    def __init__(
        self, value: _Value, sampling: chip.Sampling, on_reading: Callable[[float, float], None]
    ) -> None:
        self.last: tuple[float, float] | None = None
        self.period_s = sampling.report_time
        self._value, self._sampling, self._on_reading = value, sampling, on_reading

    def read(self, now: Callable[[], float]) -> None:
        low, high = self._sampling.minimum, self._sampling.maximum
        self.last = now(), low + self._value.level * (high - low)
        self._on_reading(*self.last)


class _Chip(chip.Chip):
    def __init__(self, machine: Machine, start_values: dict[str, float]) -> None:
        super().__init__("virtual_pin")
        self.values: dict[str, _Value] = {}
        self.analogs: list[_Analog] = []
        self._machine, self._start_values = machine, start_values

    def digital_out(self, pin: chip.Pin, *, start: bool = False, **_: Any) -> chip.DigitalOut:
        return _Output(self._use(pin, "digital_out"), pin, start)

    def pwm_out(self, pin: chip.Pin, *, start: float = 0.0, **_: Any) -> chip.PwmOut:
        return _Output(self._use(pin, "pwm"), pin, start)

    def analog_in(
        self, pin: chip.Pin, sampling: chip.Sampling, on_reading: Callable[[float, float], None]
    ) -> chip.AnalogIn:
        self.analogs.append(_Analog(self._use(pin, "adc"), sampling, on_reading))
        return self.analogs[-1]

    def endstop(self, pin: chip.Pin) -> chip.Endstop:
        return _Endstop(self._use(pin, "endstop"), pin, self._machine)

    def _watch(self, pin: chip.Pin, on_level: Callable[[float, bool], None]) -> None:
        value, now = self._use(pin, "digital_in"), self._machine.part(Wiring).now
        value.changed.listen(lambda: on_level(now(), bool(value.level) != pin.inverted))

    def _use(self, pin: chip.Pin, use: str) -> _Value:
        value = self.values.setdefault(pin.name, _Value(use, self._start_values.get(pin.name, 0.0)))
        if value.use != use:
            raise PinError(pin.where, f"virtual_pin:{pin.name} is already used as {value.use}")
        return value


class _VirtualPins(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._chip = _Chip(machine, _read_start_values(section))
        machine.part(Wiring).pins.add_chip(self._chip, str(section.where))
        machine.became_ready.listen(self._tell_levels)

    def wire(self) -> None:
        self._following = self.machine.part(Following)
        self.machine.part(Homing).seek_begins.listen(_refuse_homing)

    async def start(self) -> None:
        for analog in self._chip.analogs:
            self.machine.every(analog.period_s, partial(analog.read, self.machine.part(Wiring).now))

    def _tell_levels(self) -> None:
        for value in self._chip.values.values():
            value.changed.send()

    def stop(self) -> None:
        for value in self._chip.values.values():
            if value.pending:
                value.pending.cancel()

    def status(self) -> Status:
        values = self._chip.values.items()
        return {"pins": {name: {"value": each.level, "type": each.use} for name, each in values}}

    @command("SET_VIRTUAL_PIN", "Set a virtual pin, now or after a delay")
    def set_pin(
        self,
        line: Command,
        pin: str,
        value: Fraction | None = None,
        template: str | None = None,
        delay: NonNegative = 0.0,
    ) -> None:
        if (target := self._chip.values.get(pin)) is None:
            raise line.error(f'no PIN is called "{pin}"{suggestion(pin, self._chip.values)}')
        if (value is None) == (template is None):
            raise line.error("it needs either VALUE or TEMPLATE")
        if value is None:
            self._following.assign(line, {target: lambda numbers: target.put(min(numbers[0], 1.0))})
            return
        if target.pending:
            target.pending.cancel()
        if delay:
            target.pending = self.machine.clock.call_later(delay, partial(target.put, value))
        else:
            target.put(value)


def _refuse_homing(switches: list[Switch]) -> None:
    for switch in switches:
        if isinstance(switch.endstop, _Endstop):
            raise CommandError(switch.endstop.refusal)


def _read_start_values(section: Section) -> dict[str, float]:
    values, pairs = {}, []
    for item in read_options(section, _VirtualOptions).start_values:
        name, _, number = map(str.strip, item.partition("="))
        try:
            values[name] = float(number)
        except ValueError:
            values[name] = -1
        if not 0 <= values[name] <= 1:
            message = f'start_values needs NAME=VALUE, with a value from 0 to 1, not "{item}"'
            raise section.error(message, "start_values")
        pairs.append([name, number])
    section.settings["start_values"] = pairs
    return values


load = _VirtualPins
OPTIONS = (_VirtualOptions,)
