"""[input_shaper]: cancels the ringing of X, Y and Z."""

from hotbed_motion.api import InputShaper, ShaperOptions

load = InputShaper
OPTIONS = (ShaperOptions,)
