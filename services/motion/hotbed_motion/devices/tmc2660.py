"""[tmc2660 STEPPER]. Its 20-bit registers can't be read: each write brings a status word back."""

import asyncio
from typing import Annotated

from msgspec import Meta

from hotbed_motion.api import (
    COOLSTEP,
    COOLSTEP_OFF,
    TMC_SPI_SPEED,
    CurrentOptions,
    IdleTimeout,
    Layout,
    Machine,
    Options,
    Pin,
    Positive,
    Register,
    Section,
    SpiOptions,
    TmcDriver,
    TmcModel,
    by_vsense,
    read_options,
    spi_device,
    tuning_options,
)

FLAGS = "stallguard ot otpw s2ga s2gb ola olb stst _:2"
LAYOUT = Layout(
    DRVCTRL=Register(0x0, "w", "mres:4 _:4 dedge intpol"),
    CHOPCONF=Register(0x8, "w", "toff:4 hstrt:3 hend:4 hdec:2 rndtf chm tbl:2"),
    SMARTEN=Register(0xA, "w", COOLSTEP),
    SGCSCONF=Register(0xC, "w", "cs:5 _:3 -sgt:7 _ sfilt"),
    DRVCONF=Register(0xE, "w", "_:4 rdsel:2 vsense sdoff ts2g:2 diss2g _ slpl:2 slph:2 tst"),
    # These are not registers, but what the status word holds under each `rdsel`.
    MSCNT=Register(0, "r", f"{FLAGS} mscnt:10"),
    SG_RESULT=Register(1, "r", f"{FLAGS} sg_result:10"),
    DRV_STATUS=Register(2, "r", f"{FLAGS} se:5"),
)
DEFAULTS = COOLSTEP_OFF | dict(
    tbl=2, rndtf=0, hdec=0, chm=0, hend=3, hstrt=3, toff=4, sfilt=0, sgt=0,
    slph=0, slpl=0, diss2g=0, ts2g=3,
)  # fmt: skip
MODEL = TmcModel(LAYOUT, tuning_options(LAYOUT, DEFAULTS), clock_hz=15e6, max_current=2.4)


class Tmc2660Options(Options, kw_only=True, frozen=True):
    cs_pin: Pin
    sense_resistor: Positive
    idle_current_percent: Annotated[int, Meta(ge=0, le=100)] = 100


class _Bus:
    def __init__(self, section: Section, machine: Machine, select: Pin) -> None:
        self._device = spi_device(section, machine, select, mode=0, speed=TMC_SPI_SPEED)
        self._lock = asyncio.Lock()
        self._configuration = 0

    async def read(self, address: int) -> int:
        async with self._lock:
            frame = _frame(LAYOUT.registers["DRVCONF"].address, self._configuration | address << 4)
            self._device.send(frame)
            return int.from_bytes(await self._device.transfer(frame)) >> 4

    async def write(self, address: int, word: int) -> None:
        if address == LAYOUT.registers["DRVCONF"].address:
            self._configuration = word & ~0x30
        async with self._lock:
            self._device.send(_frame(address, word))


def _frame(address: int, word: int) -> bytes:
    return (address << 16 | word).to_bytes(3)


class Tmc2660(TmcDriver):
    def __init__(self, section: Section, machine: Machine) -> None:
        options = read_options(section, Tmc2660Options)
        scaler = by_vsense(options.sense_resistor, 0.165, 0.31)
        super().__init__(section, machine, MODEL, _Bus(section, machine, options.cs_pin), scaler)
        self.shadow.words = {"DRVCONF": 0} | self.shadow.words  # it says what DRVCTRL means
        self._idle_share = options.idle_current_percent / 100
        if self._idle_share < 1:
            machine.part(IdleTimeout).busy_changed.listen(self._follow_idleness)

    def _follow_idleness(self, is_busy: bool) -> None:
        self.machine.spawn(self.use_current(self.wanted_current * (is_busy or self._idle_share)))

    def _currents(self) -> tuple[float, float | None]:
        """It has no holding current, and resting must not show as a change."""
        return self.wanted_current, None

    async def clear_faults(self) -> None:
        pass

    async def examine(self) -> dict[str, int]:
        findings = await self.read("DRV_STATUS")
        # Its current scale is zero after a reset. CoolStep never goes below a quarter.
        was_reset = "se" not in findings and self.shadow["cs"] >= 4 and self._idle_share == 1
        return findings | ({"reset": 1} if was_reset else {})


load = Tmc2660
OPTIONS = (Tmc2660Options, SpiOptions, CurrentOptions, MODEL.tuning)
