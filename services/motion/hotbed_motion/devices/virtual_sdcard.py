"""[virtual_sdcard]: feeds a file to the planner. Always present."""

from hotbed_motion.api import SdcardOptions, VirtualSdcard

load = VirtualSdcard
OPTIONS = (SdcardOptions,)
