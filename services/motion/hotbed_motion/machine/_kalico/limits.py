"""RESET_VELOCITY_LIMIT"""

from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import command
from hotbed_motion.machine.movement.toolhead import Toolhead


class LimitReset(Device):
    SECTION = "limit_reset"

    @command("RESET_VELOCITY_LIMIT", "Go back to the config's limits of motion (Kalico)")
    def reset(self) -> None:
        toolhead = self.machine.part(Toolhead)
        toolhead.planner.limits = toolhead.configured_limits
        toolhead.kinematics._reset_limits()
