"""[pause_resume]: pause, resume and cancel. Always present."""

from hotbed_motion.api import PauseOptions, PauseResume

load = PauseResume
OPTIONS = (PauseOptions,)
