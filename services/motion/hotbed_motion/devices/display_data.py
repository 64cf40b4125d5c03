"""[display_data GROUP NAME]: one field of a status screen."""

from hotbed_motion.api import _DataSection

load = _DataSection
OPTIONS = load.OPTIONS
