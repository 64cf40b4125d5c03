"""[danger_options], of Kalico. Even an empty one makes hotbed read the config as Kalico's."""

from hotbed_motion.api import _Danger, _DangerOptions

load = _Danger
OPTIONS = (_DangerOptions,)
