"""[z_tilt_ng], of Kalico: it has the options of [z_tilt], and levels in the same way."""

from hotbed_motion.api import _load_z_tilt_ng

load = _load_z_tilt_ng
