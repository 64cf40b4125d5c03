"""[extra_carriage NAME]: moves with another carriage, and has an endstop of its own."""

from hotbed_motion.api import _CarriageSection, _ExtraOptions

load = _CarriageSection
OPTIONS = (_ExtraOptions,)
