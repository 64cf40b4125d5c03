"""The `configfile` status object, and the values that calibration leaves for SAVE_CONFIG."""

from hotbed_motion.api import ConfigFile

load = ConfigFile
