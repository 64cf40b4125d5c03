"""Where the toolhead is at this moment, as opposed to where it has been told to go."""

from hotbed_kernel.config.sections import Section
from hotbed_motion.device import Coord, Device
from hotbed_motion.devices.printer import Toolhead
from hotbed_motion.driver import Status
from hotbed_motion.machine import Machine
from hotbed_motion.movement.motor import Motors


class MotionReport(Device):
    SECTION = "motion_report"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._queue = machine.part(Toolhead).queue
        self._motors = machine.part(Motors).by_name

    def status(self) -> Status:
        position, velocity, extruder_velocity = self._queue.planner.motion_at(self._queue.now())
        return {
            "live_position": Coord(position),
            "live_velocity": velocity,
            "live_extruder_velocity": extruder_velocity,
            "steppers": sorted(self._motors),
        }
