"""A warning for the probes that press the nozzle on the bed, and have no limit of temperature."""

from hotbed_motion.machine.movement.toolhead import Toolhead

HOTTEST_C = 180.0  # above this, a nozzle marks the usual sheets and its filament oozes


class _HotNozzleWarning:
    """Klipper probes at any temperature, and owners' macros rely on that, so it refuses nothing."""

    def __init__(self, toolhead: Toolhead) -> None:
        self._toolhead = toolhead
        self._was_hot = False

    def check(self) -> None:
        """Warns once, and again only after a touch with a cooler nozzle."""
        tool, machine = self._toolhead.tool, self._toolhead.machine
        nozzle = machine.heaters().sensors.get(tool.name) if tool else None
        celsius = nozzle.temperature if nozzle else 0.0
        was_hot, self._was_hot = self._was_hot, celsius > HOTTEST_C
        if self._was_hot and not was_hot:
            machine.gcode.respond(
                f"The nozzle is at {celsius:.0f} °C, and may melt the bed's surface where it"
                f" probes. Keep it below {HOTTEST_C:g} °C until the probing is done."
            )
