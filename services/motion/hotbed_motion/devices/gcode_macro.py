"""[gcode_macro NAME]: a command made from a template."""

from hotbed_motion.api import Macro, MacroOptions

load = Macro
OPTIONS = (MacroOptions,)
