"""[tmc2130 STEPPER]"""

from hotbed_motion.api import (
    ChainOptions,
    CurrentOptions,
    Layout,
    Machine,
    Register,
    Section,
    SenseOptions,
    Spi,
    SpiOptions,
    StallChip,
    ThresholdOptions,
    TmcDriver,
    TmcModel,
    TwoDiagOptions,
    common,
    read_scaler,
    tuning_options,
)

LAYOUT = Layout(
    GCONF=Register(
        0x00,
        "rw",
        "i_scale_analog internal_rsense en_pwm_mode enc_commutation shaft diag0_error diag0_otpw"
        " diag0_stall diag1_stall diag1_index diag1_onstate diag1_steps_skipped"
        " diag0_int_pushpull diag1_pushpull small_hysteresis stop_enable direct_mode",
    ),
    IOIN=Register(0x04, "r", "step dir dcen_cfg4 dcin_cfg5 drv_enn_cfg6 dco _:18 version:8"),
    CHOPCONF=Register(
        0x6C,
        "rw",
        "toff:4 hstrt:3 hend:4 fd3 disfdcc rndtf chm tbl:2 vsense vhighfs vhighchm sync:4 mres:4"
        " intpol dedge diss2g",
    ),
    DRV_STATUS=Register(0x6F, "r", f"sg_result:10 _:5 {common.STALL_STATUS}"),
    PWMCONF=Register(
        0x70, "w", "pwm_ampl:8 pwm_grad:8 pwm_freq:2 pwm_autoscale pwm_symmetric freewheel:2"
    ),
    PWM_SCALE=Register(0x71, "r", "pwm_scale:8"),
    LOST_STEPS=Register(0x73, "r", "lost_steps:20"),
    **common.BASICS | common.STALLGUARD2 | common.WAVE_TABLE,
)
DEFAULTS = common.SINE_WAVE | common.COOLSTEP_OFF | dict(
    iholddelay=8, tpowerdown=0, tbl=1, toff=4, hend=7, hstrt=0, vhighfs=0, vhighchm=0,
    pwm_autoscale=1, pwm_freq=1, pwm_grad=4, pwm_ampl=128, freewheel=0, sgt=0, sfilt=0,
)  # fmt: skip
MODEL = TmcModel(LAYOUT, tuning_options(LAYOUT, DEFAULTS), clock_hz=13.2e6, max_current=2.0)


class Tmc2130(TmcDriver):
    """Reading GSTAT clears it, so a fault there can't be confirmed, and goes unused."""

    async def clear_faults(self) -> None:
        await self.read("GSTAT")

    async def examine(self) -> dict[str, int]:
        is_set_up = (await self.read("CHOPCONF")).get("toff") or not self.shadow["toff"]
        return await self.read("DRV_STATUS") | ({} if is_set_up else {"reset": 1})


def load(section: Section, machine: Machine) -> TmcDriver:
    driver = Tmc2130(section, machine, MODEL, Spi(section, machine), read_scaler(section))
    StallChip(driver)
    return driver


OPTIONS = (
    *(ChainOptions, SpiOptions, CurrentOptions, SenseOptions),
    *(ThresholdOptions, TwoDiagOptions, MODEL.tuning),
)
