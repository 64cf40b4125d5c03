"""[display_status]: the message and progress that a print reports. Always present."""

from hotbed_motion.api import DisplayStatus

load = DisplayStatus
