"""[load_cell_probe]: the nozzle is the probe, and a load cell feels it touch the bed."""

from hotbed_motion.api import _LOAD_CELL_PROBE_OPTIONS, _LoadCellProbe

load = _LoadCellProbe
OPTIONS = _LOAD_CELL_PROBE_OPTIONS
