"""[cartographer]: a Cartographer eddy probe.

The first of its maker's plugins had the options of [scanner] here, without those of touch.
"""

from hotbed_motion.api import _CARTOGRAPHER_OPTIONS, _load_cartographer

load = _load_cartographer
OPTIONS = _CARTOGRAPHER_OPTIONS
