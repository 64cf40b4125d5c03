"""[tmc2240 STEPPER], on SPI or, with `uart_pin`, on UART."""

import math
from typing import Annotated

from msgspec import Meta

from hotbed_motion.api import (
    ChainOptions,
    CurrentOptions,
    CurrentSetting,
    Heaters,
    Layout,
    Machine,
    Options,
    Register,
    Section,
    Spi,
    SpiOptions,
    StallChip,
    ThresholdOptions,
    TmcDriver,
    TmcModel,
    TwoDiagOptions,
    Uart,
    UartOptions,
    by_global_scaler,
    common,
    read_options,
    tuning_options,
)

RANGES = (11750, 24000, 36000)  # peak amperes times RREF, by `current_range`
LAYOUT = Layout(
    **common.BASICS
    | common.STALLGUARD2
    | common.STEALTHCHOP2
    | common.WAVE_TABLE
    | common.LATE_CHOPPER
    | dict(
        GCONF=Register(
            0x00,
            "rw",
            "_ faststandstill en_pwm_mode multistep_filt shaft diag0_error diag0_otpw diag0_stall"
            " diag1_stall diag1_index diag1_onstate _ diag0_pushpull diag1_pushpull"
            " small_hysteresis stop_enable direct_mode",
        ),
        GSTAT=Register(0x01, "rw", "reset drv_err uv_cp register_reset vm_uvlo"),
        IOIN=Register(0x04, "r", "step dir encb enca drv_enn encn uart_en _:17 version:8"),
        DRV_CONF=Register(0x0A, "rw", "current_range:2 _:2 slope_control:2"),
        IHOLD_IRUN=Register(0x10, "rw", "ihold:5 _:3 irun:5 _:3 iholddelay:4 _:4 irundelay:4"),
        ADC_VSUPPLY_AIN=Register(0x50, "r", "adc_vsupply:13 _:3 adc_ain:13"),
        ADC_TEMP=Register(0x51, "r", "adc_temp:13"),
        OTW_OV_VTH=Register(0x52, "rw", "overvoltage_vth:13 _:3 overtempprewarning_vth:13"),
        MSLUTSTART=Register(0x69, "w", "start_sin:8 _:8 start_sin90:8 -offset_sin90:8"),
        SG4_THRS=Register(0x74, "rw", "sg4_thrs:8 sg4_filt_en sg4_angle_offset"),
        SG4_RESULT=Register(0x75, "r", "sg4_result:10"),
    )
)
DEFAULTS = common.LATE_DEFAULTS | dict(
    offset_sin90=0, irundelay=4, pwm_ofs=29, sg4_thrs=0, sg4_angle_offset=1, slope_control=0
)
TUNING = tuning_options(LAYOUT, DEFAULTS)


class ReferenceOptions(Options, kw_only=True, frozen=True):
    rref: Annotated[float, Meta(ge=12000, le=60000)] = 12000.0


class _RangeOptions(Options, kw_only=True, frozen=True):
    current_range: Annotated[int, Meta(ge=0, le=3)] | None = None


class Tmc2240(TmcDriver):
    def __init__(self, section: Section, machine: Machine) -> None:
        rref = read_options(section, ReferenceOptions).rref
        usual = read_options(section, CurrentOptions).run_current
        tops = [peak / rref / math.sqrt(2) for peak in RANGES]

        # The configured current fixes the range, since stall detection is tuned to it.
        chosen = next((n for n, top in enumerate(tops) if top >= usual), len(tops) - 1)
        given = read_options(section, _RangeOptions).current_range if machine._is_kalico else None
        if given is not None and given < chosen:
            message = f"current_range must be at least {chosen} for this run_current"
            raise section.error(message, "current_range")
        chosen = given or chosen
        self._top_of_range = top = tops[min(chosen, len(tops) - 1)]  # ranges 2 and 3 are alike

        def scaler(run: float, hold: float) -> CurrentSetting:
            return by_global_scaler(top, run, hold, current_range=chosen)

        bus = (Uart if "uart_pin" in section.options else Spi)(section, machine)
        super().__init__(section, machine, TmcModel(LAYOUT, TUNING, 12.5e6, tops[-1]), bus, scaler)
        StallChip(self)
        machine.part(Heaters).monitors.append(self.name)

    def _most_current(self) -> float:
        return self._top_of_range

    async def read_temperature(self) -> float:
        return round(((await self.read("ADC_TEMP")).get("adc_temp", 0) - 2038) / 7.7, 2)


load = Tmc2240
OPTIONS = (
    *(ChainOptions, SpiOptions, UartOptions, CurrentOptions, ReferenceOptions),
    *(ThresholdOptions, TwoDiagOptions, TUNING),
)
