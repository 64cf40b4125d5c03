"""[tmc5160 STEPPER]"""

import math
from functools import partial

from hotbed_motion.api import (
    ChainOptions,
    CurrentOptions,
    Layout,
    Machine,
    Options,
    Positive,
    Register,
    Section,
    Spi,
    SpiOptions,
    StallChip,
    ThresholdOptions,
    TmcDriver,
    TmcModel,
    TwoDiagOptions,
    by_global_scaler,
    common,
    read_options,
    tuning_options,
)

SENSE_VOLTS = 0.325
LAYOUT = Layout(
    GCONF=Register(
        0x00,
        "rw",
        "recalibrate faststandstill en_pwm_mode multistep_filt shaft diag0_error diag0_otpw"
        " diag0_stall diag1_stall diag1_index diag1_onstate diag1_steps_skipped"
        " diag0_int_pushpull diag1_poscomp_pushpull small_hysteresis stop_enable direct_mode",
    ),
    IOIN=Register(0x04, "r", "refl_step refr_dir _:2 drv_enn _ sd_mode swcomp_in _:16 version:8"),
    DRV_CONF=Register(
        0x0A, "w", "bbmtime:5 _:3 bbmclks:4 _:4 otselect:2 drvstrength:2 filt_isense:2"
    ),
    LOST_STEPS=Register(0x73, "r", "lost_steps:20"),
    **common.BASICS | common.STALLGUARD2 | common.STEALTHCHOP2,
    **common.WAVE_TABLE | common.LATE_CHOPPER,
)
DEFAULTS = common.LATE_DEFAULTS | dict(
    pwm_ofs=30, drvstrength=0, bbmclks=4, bbmtime=0, filt_isense=0
)
MODEL = TmcModel(LAYOUT, tuning_options(LAYOUT, DEFAULTS), clock_hz=12e6, max_current=10.0)


class SenseOptions(Options, kw_only=True, frozen=True):
    sense_resistor: Positive = 0.075


def load(section: Section, machine: Machine) -> TmcDriver:
    full_scale = SENSE_VOLTS / read_options(section, SenseOptions).sense_resistor / math.sqrt(2)
    scaler = partial(by_global_scaler, full_scale)
    driver = TmcDriver(section, machine, MODEL, Spi(section, machine), scaler)
    StallChip(driver)
    return driver


OPTIONS = (
    *(ChainOptions, SpiOptions, CurrentOptions, SenseOptions),
    *(ThresholdOptions, TwoDiagOptions, MODEL.tuning),
)
