"""[adc_scaled NAME]: analog pins `NAME:PIN`, corrected by readings of the ADC's two rails."""

from collections.abc import Callable
from dataclasses import dataclass

from hotbed_motion.api import (
    AnalogInputs,
    Device,
    Machine,
    Options,
    Pin,
    Positive,
    Section,
    Wiring,
    chip,
    read_options,
)

LEAST_SPAN = 0.5  # of full scale: with less between the rails, one has failed


class ScaledOptions(Options, kw_only=True, frozen=True):
    vref_pin: Pin
    vssa_pin: Pin
    smooth_time: Positive = 2.0


@dataclass
class _Input:
    last: tuple[float, float] | None = None

    def smooth(self, time: float, fraction: float, smooth_time: float) -> None:
        then, before = self.last or (time, fraction)
        self.last = time, before + (fraction - before) * min((time - then) / smooth_time, 1.0)


class _ScaledChip(chip.Chip):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section.label)
        options, wiring = read_options(section, ScaledOptions), machine.part(Wiring)
        self._machine, self._pins, self._smooth_time = machine, wiring.pins, options.smooth_time
        vref, vssa = wiring.plain(options.vref_pin), wiring.plain(options.vssa_pin)
        if vref.board is not vssa.board:
            raise section.error("vref_pin and vssa_pin must be on the same board", "vssa_pin")
        self._board_name = vref.board.name
        self._top, self._bottom = self._rail("vref", vref), self._rail("vssa", vssa)
        wiring.pins.add_chip(self, vref.where)

    def _rail(self, role: str, pin: chip.Pin) -> _Input:
        rail = _Input()
        self._machine.part(AnalogInputs).add(
            f"{self.name}:{role}",
            pin,
            chip.Sampling(),
            lambda time, fraction: rail.smooth(time, fraction, self._smooth_time),
        )
        return rail

    def analog_in(
        self, pin: chip.Pin, sampling: chip.Sampling, on_reading: Callable[[float, float], None]
    ) -> chip.AnalogIn:
        scaled = _Input()

        def scale(time: float, fraction: float) -> None:
            if self._top.last is None or self._bottom.last is None:
                return
            top, bottom = self._top.last[1], self._bottom.last[1]
            if top - bottom < LEAST_SPAN:
                self._machine.shut_down(
                    f"[adc_scaled {self.name}] reads {top:.0%} on vref_pin and {bottom:.0%} on"
                    " vssa_pin. Check the sensors' wiring and the board's VSSA fuse."
                )
                return
            scaled.last = time, (fraction - bottom) / (top - bottom)
            on_reading(*scaled.last)

        real = self._pins.plain(f"{self._board_name}:{pin.name}", pin.where)
        real.chip.analog_in(real, sampling, scale)
        return scaled


class AdcScaled(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        _ScaledChip(section, machine)


load = AdcScaled
OPTIONS = (ScaledOptions,)
