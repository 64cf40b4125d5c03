"""[input_shaper]: cancels the ringing of X and Y."""

from hotbed_motion.api import InputShaper, ShaperOptions

load = InputShaper
OPTIONS = (ShaperOptions,)
