"""[dockable_probe], of Kalico: a probe that the toolhead fetches from a dock, such as a Klicky."""

from hotbed_motion.api import OffsetOptions, SamplingOptions, _DockableProbe, _DockOptions

load = _DockableProbe
OPTIONS = (_DockOptions, OffsetOptions, SamplingOptions)
