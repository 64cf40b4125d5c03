"""[load_cell]: a scale."""

from hotbed_motion.api import _LOAD_CELL_OPTIONS, _Scale

load = _Scale
OPTIONS = _LOAD_CELL_OPTIONS
