"""[printer]: the toolhead, with its limits and its kinematics."""

from hotbed_motion.api import DeltaOptions, PrinterOptions, Toolhead, ZLimitOptions

load = Toolhead
OPTIONS = (PrinterOptions, ZLimitOptions, DeltaOptions)
