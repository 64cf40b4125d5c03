"""[delayed_gcode NAME]: G-code that runs after a time."""

from hotbed_motion.api import DelayedGcode, DelayedOptions

load = DelayedGcode
OPTIONS = (DelayedOptions,)
