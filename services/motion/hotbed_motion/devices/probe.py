"""[probe]: a switch or a sensor beside the nozzle."""

from hotbed_motion.api import OffsetOptions, SamplingOptions, _ScriptedOptions, _ScriptedProbe

ProbeOptions = _ScriptedOptions
load = ScriptedProbe = _ScriptedProbe
OPTIONS = (ProbeOptions, OffsetOptions, SamplingOptions)
