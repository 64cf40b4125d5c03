"""[temperature_probe NAME]: a temperature that corrects the eddy probe of the same name, if any."""

from hotbed_motion.api import _TEMPERATURE_PROBE_OPTIONS, _TemperatureProbe

load = _TemperatureProbe
OPTIONS = _TEMPERATURE_PROBE_OPTIONS
