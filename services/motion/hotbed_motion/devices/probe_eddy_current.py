"""[probe_eddy_current NAME]: an eddy probe with an LDC1612, such as a BTT Eddy."""

from hotbed_motion.api import _EDDY_CURRENT_OPTIONS, _EddyCurrentProbe

load = _EddyCurrentProbe
OPTIONS = _EDDY_CURRENT_OPTIONS
