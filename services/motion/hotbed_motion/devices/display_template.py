"""[display_template NAME]: text for a screen, or that an LED, a fan or a pin can follow."""

from hotbed_motion.api import DisplayTemplate, DisplayTemplateOptions

load = DisplayTemplate
OPTIONS = (DisplayTemplateOptions,)
