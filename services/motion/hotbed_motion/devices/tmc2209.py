"""[tmc2209 STEPPER], also for the TMC2226: a TMC2208 with addresses and stall detection."""

from hotbed_motion.api import (
    COOLSTEP,
    COOLSTEP_OFF,
    STALLGUARD2,
    CurrentOptions,
    DiagOptions,
    Layout,
    Machine,
    Register,
    Section,
    SenseOptions,
    StallChip,
    ThresholdOptions,
    TmcDriver,
    Uart,
    UartOptions,
    tmc220x,
    tuning_options,
)

LAYOUT = Layout(
    **tmc220x.REGISTERS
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
DEFAULTS = tmc220x.DEFAULTS | COOLSTEP_OFF | {"sgthrs": 0}
MODEL = tmc220x.MODEL._replace(layout=LAYOUT, tuning=tuning_options(LAYOUT, DEFAULTS))
SHARED_WIRE_DELAY = 2  # or a neighbour takes the reply for the start of a request


def load(section: Section, machine: Machine) -> TmcDriver:
    driver = TmcDriver(
        section, machine, MODEL, Uart(section, machine), tmc220x.read_scaler(section)
    )
    driver.shadow.update(senddelay=SHARED_WIRE_DELAY)
    driver.shadow.words = {"SLAVECONF": 0} | driver.shadow.words  # so it is written first
    StallChip(driver)
    return driver


OPTIONS = (UartOptions, CurrentOptions, SenseOptions, ThresholdOptions, DiagOptions, MODEL.tuning)
