"""[scanner]: a Cartographer or IDM eddy probe. [scanner model NAME] is a calibration."""

from hotbed_motion.api import _SCANNER_OPTIONS, _load_scanner

load = _load_scanner
OPTIONS = _SCANNER_OPTIONS
