"""[danger_options]"""

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import NonNegative
from hotbed_motion.core.device import Device
from hotbed_motion.core.machine import Machine

_OWN_TIMING = "hotbed keeps its own timing"
_PASSED_OVER = {
    "allow_plugin_override": "Kalico's plugins do not load",
    "autosave_includes": "SAVE_CONFIG changes only printer.cfg",
    "bgflush_extra_time": _OWN_TIMING,
    "endstop_sample_count": _OWN_TIMING,
    "endstop_sample_time": _OWN_TIMING,
    "homing_start_delay": _OWN_TIMING,
    "multi_mcu_trsync_timeout": "homing across boards still stops after 25 ms of silence",
    "override_pressure_advance_smooth_time_max": "the longest smooth time is still 0.2 s",
    "single_mcu_trsync_timeout": _OWN_TIMING,
}


class _DangerOptions(Options, kw_only=True, frozen=True):
    """It is an error to ignore limits. Kalico's other options are passed over, with a warning."""

    error_on_unused_config_options: bool = True
    homing_elapsed_distance_tolerance: NonNegative = 0.5
    temp_ignore_limits: bool = False
    adc_ignore_limits: bool = False


class _Danger(Device):
    SECTION = "danger_options"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self.options = read_options(section, _DangerOptions)
        of_log = [name for name in section.options if name.startswith(("log_", "minimal_logging"))]
        section.known.update(of_log, _PASSED_OVER)
        if of_log:
            section.warn(
                "Kalico's options for its log are passed over: hotbed has its own", of_log[0]
            )
        for name in sorted(section.options.keys() & _PASSED_OVER):
            section.warn(f"Kalico's {name} is passed over: {_PASSED_OVER[name]}", name)
        for name in ("temp_ignore_limits", "adc_ignore_limits"):
            if getattr(self.options, name):
                reason = "min_temp and max_temp stop a heater whose sensor has failed"
                section.problems.error(
                    section.problem(f"Kalico's {name} is refused: {reason}", name)
                )
