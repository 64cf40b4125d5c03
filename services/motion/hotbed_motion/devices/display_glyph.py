"""[display_glyph NAME]: a small picture, which a screen's text shows with ~NAME~."""

from hotbed_motion.api import _GlyphSection

load = _GlyphSection
OPTIONS = load.OPTIONS
