"""[idle_timeout]: turns off a printer that has been left alone. Always present."""

from hotbed_motion.api import IdleOptions, IdleTimeout

load = IdleTimeout
OPTIONS = (IdleOptions,)
