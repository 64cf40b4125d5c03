"""[tmc2209 STEPPER], also for the TMC2226: a TMC2208 with addresses and stall detection."""

from hotbed_kernel.config.sections import Section
from hotbed_motion.devices import tmc2208
from hotbed_motion.machine import Machine
from hotbed_motion.tmc.common import COOLSTEP, COOLSTEP_OFF, STALLGUARD2
from hotbed_motion.tmc.driver import Driver, tuning_options
from hotbed_motion.tmc.registers import Layout, Register
from hotbed_motion.tmc.sensorless import DiagOptions, StallChip
from hotbed_motion.tmc.uart import Uart

LAYOUT = Layout(
    **tmc2208.REGISTERS
    | {
        "IOIN": Register(
            0x06, "r", "enn _ ms1 ms2 diag _ pdn_uart step spread_en dir _:14 version:8"
        ),
        "TCOOLTHRS": STALLGUARD2["TCOOLTHRS"],
        "SGTHRS": Register(0x40, "w", "sgthrs:8"),
        "SG_RESULT": Register(0x41, "r", "sg_result:10"),
        "COOLCONF": Register(0x42, "w", COOLSTEP),
    }
)
DEFAULTS = tmc2208.DEFAULTS | COOLSTEP_OFF | {"sgthrs": 0}
MODEL = tmc2208.MODEL._replace(layout=LAYOUT, tuning=tuning_options(LAYOUT, DEFAULTS))
SHARED_WIRE_DELAY = 2  # or a neighbour takes the reply for the start of a request


def load(section: Section, machine: Machine) -> Driver:
    driver = Driver(section, machine, MODEL, Uart(section, machine), tmc2208.read_scaler(section))
    driver.shadow.update(senddelay=SHARED_WIRE_DELAY)
    driver.shadow.words = {"SLAVECONF": 0} | driver.shadow.words  # so it is written first
    StallChip(driver)
    return driver


OPTIONS = (*tmc2208.OPTIONS[:-1], DiagOptions, MODEL.tuning)
