"""The registers and the current scale that the TMC2208 and TMC2209 share."""

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import Positive
from hotbed_motion.machine.tmc.common import BASICS, STEALTHCHOP2
from hotbed_motion.machine.tmc.currents import Scaler, by_vsense
from hotbed_motion.machine.tmc.driver import (
    TmcModel,
    tuning_options,
)
from hotbed_motion.machine.tmc.registers import Layout, Register

INNER_OHMS = 0.02
REGISTERS = {
    "GCONF": Register(
        0x00,
        "rw",
        "i_scale_analog internal_rsense en_spreadcycle shaft index_otpw index_step pdn_disable"
        " mstep_reg_select multistep_filt",
    ),
    "IFCNT": Register(0x02, "r", "ifcnt:8"),
    "SLAVECONF": Register(0x03, "w", "_:8 senddelay:4"),
    "IOIN": Register(0x06, "r", "pins:10 _:14 version:8"),
    "FACTORY_CONF": Register(0x07, "r", "fclktrim:5 _:3 ottrim:2"),
    "VACTUAL": Register(0x22, "w", "-vactual:24"),
    "CHOPCONF": Register(
        0x6C, "rw", "toff:4 hstrt:3 hend:4 _:4 tbl:2 vsense _:6 mres:4 intpol dedge diss2g diss2vs"
    ),
    "DRV_STATUS": Register(
        0x6F,
        "r",
        "otpw ot s2ga s2gb s2vsa s2vsb ola olb t120 t143 t150 t157 _:4 cs_actual:5"
        " _:9 stealth stst",
    ),
    **BASICS,
    **STEALTHCHOP2,
}
DEFAULTS = dict(
    multistep_filt=1, iholddelay=8, tpowerdown=20, tbl=2, toff=3, hend=0, hstrt=5,
    pwm_autograd=1, pwm_autoscale=1, pwm_lim=12, pwm_reg=8, pwm_freq=1, pwm_grad=14, pwm_ofs=36,
    freewheel=0,
)  # fmt: skip
LAYOUT = Layout(**REGISTERS)
MODEL = TmcModel(LAYOUT, tuning_options(LAYOUT, DEFAULTS), clock_hz=12e6, max_current=2.0)


class SenseOptions(Options, kw_only=True, frozen=True):
    sense_resistor: Positive = 0.11


def read_scaler(section: Section) -> Scaler:
    return by_vsense(read_options(section, SenseOptions).sense_resistor + INNER_OHMS, 0.18, 0.32)
