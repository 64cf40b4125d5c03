"""[menu PATH]: an item of the screen's menu."""

from hotbed_motion.api import _MenuSection

load = _MenuSection
OPTIONS = load.OPTIONS
