"""[display], and further ones as [display NAME]: the printer's own screen, with its buttons."""

from hotbed_motion.api import _Display

load = _Display
OPTIONS = load.OPTIONS
