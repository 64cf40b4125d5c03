"""[tmc2208 STEPPER], also for the TMC2224 and TMC2225."""

from hotbed_motion.api import (
    CurrentOptions,
    Machine,
    Section,
    SenseOptions,
    ThresholdOptions,
    TmcDriver,
    Uart,
    UartOptions,
    read_scaler,
    tmc220x,
)


def load(section: Section, machine: Machine) -> TmcDriver:
    return TmcDriver(section, machine, tmc220x.MODEL, Uart(section, machine), read_scaler(section))


OPTIONS = (UartOptions, CurrentOptions, SenseOptions, ThresholdOptions, tmc220x.MODEL.tuning)
