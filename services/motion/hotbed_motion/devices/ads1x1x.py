"""[ads1x1x NAME]: analog inputs on I2C, `NAME:AIN0` to `AIN3` and their differences."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, get_args

from hotbed_motion.api import (
    BoardError,
    Device,
    I2cOptions,
    Located,
    Machine,
    Options,
    PinError,
    Positive,
    Section,
    Wiring,
    chip,
    i2c_device,
    read_options,
)

# Each is in the order of its code.
_INPUTS = ("DIFF01", "DIFF03", "DIFF13", "DIFF23", "AIN0", "AIN1", "AIN2", "AIN3")
_Range = Literal["6.144V", "4.096V", "2.048V", "1.024V", "0.512V", "0.256V"]
_AddressPin = Literal["GND", "VCC", "SDA", "SCL"]

_FIRST_ADDRESS = 0x48
_CONVERSION, _CONFIG = b"\0", b"\1"
_START_OR_IDLE = 0x8000
_ONCE_WITHOUT_ALERT = 0x0163  # at 64 samples a second, or 920 for a chip of 12 bits
_CONVERSION_S = 0.025


class _AdsOptions(Options, kw_only=True, frozen=True):
    chip: Literal["ADS1013", "ADS1014", "ADS1015", "ADS1113", "ADS1114", "ADS1115"]
    pga: _Range = "4.096V"
    adc_voltage: Positive = 3.3
    address_pin: _AddressPin | None = None


@dataclass
class _Input:
    pin: chip.Pin
    sampling: chip.Sampling
    on_reading: Callable[[float, float], None]
    last: tuple[float, float] | None = None


class _Converter(chip.Chip):
    """The host does here what a board does for its own inputs: it shuts down on bad readings."""

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section.name.split()[-1])
        options = read_options(section, _AdsOptions)
        address = _FIRST_ADDRESS + get_args(_AddressPin).index(options.address_pin or "GND")
        self._machine, self._bus = machine, i2c_device(section, machine, address=address)
        self._settings = get_args(_Range).index(options.pga) << 9 | _ONCE_WITHOUT_ALERT
        highest = 0x7FF0 if options.chip.startswith("ADS10") else 0x7FFF
        self._share_per_count = float(options.pga[:-1]) / highest / options.adc_voltage
        self._converting = asyncio.Lock()

    def analog_in(
        self, pin: chip.Pin, sampling: chip.Sampling, on_reading: Callable[[float, float], None]
    ) -> chip.AnalogIn:
        if pin.name not in _INPUTS:
            raise PinError(pin.where, f"the inputs of {self.name} are {', '.join(_INPUTS)}")
        wanted = _Input(pin, sampling, on_reading)
        self._bus.board._on_connected(lambda: self._machine.spawn(self._follow(wanted)))
        return wanted

    async def _follow(self, wanted: _Input) -> None:
        sampling, now, strikes = wanted.sampling, self._bus.board.now, 0
        while True:
            began, trouble = now(), None
            try:
                fraction = await self._convert(_INPUTS.index(wanted.pin.name))
            except BoardError as error:
                trouble = f"has no reading: {error}"
            else:
                wanted.last = now(), fraction
                wanted.on_reading(*wanted.last)
                if not sampling.minimum <= fraction <= sampling.maximum:
                    trouble = (
                        f"reads {fraction:.1%} of adc_voltage; its limits are"
                        f" {sampling.minimum:.1%} and {sampling.maximum:.1%}."
                    )
            strikes = strikes + 1 if trouble else 0
            if strikes >= max(sampling.range_check_count, 1):
                pin = wanted.pin
                self._machine.shut_down(
                    f"The sensor on {self.name}:{pin.name} ({pin.where}) {trouble}"
                )
            await self._machine.clock.sleep(max(began + sampling.report_time - now(), 0.0))

    async def _convert(self, source: int) -> float:
        request = (_START_OR_IDLE | source << 12 | self._settings).to_bytes(2)
        async with self._converting:
            await self._bus.write(_CONFIG + request)
            await self._machine.clock.sleep(_CONVERSION_S)
            if not int.from_bytes(await self._bus.read(_CONFIG, 2)) & _START_OR_IDLE:
                raise BoardError("the chip does not finish its conversion")
            count = int.from_bytes(await self._bus.read(_CONVERSION, 2), signed=True)
        return min(max(count * self._share_per_count, 0.0), 1.0)


class _Ads1x1x(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        where = Located.of("", section).origin
        machine.part(Wiring).pins.add_chip(_Converter(section, machine), where)


load = _Ads1x1x
OPTIONS = (_AdsOptions, I2cOptions)
