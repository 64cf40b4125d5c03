"""[beacon]: a Beacon eddy probe, which is a board too. [beacon model NAME] is a calibration."""

from hotbed_motion.api import _BEACON_OPTIONS, _load_beacon

load = _load_beacon
OPTIONS = _BEACON_OPTIONS
