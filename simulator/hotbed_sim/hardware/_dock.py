"""The dock of a magnetic probe, such as a Klicky. Only the simulator reads its section:

[probe_dock]
position: 20, 195    where the toolhead is when it meets the probe
exit: 0, -1          the way in which the probe can slide out
"""

from cmath import phase
from math import pi

from hotbed_sim.config import Config, ConfigError, Section
from hotbed_sim.hardware.circuit import Wiring
from hotbed_sim.hardware.kinematics import Kinematics
from hotbed_sim.hardware.pins import Wire

_GRIP_MM = 2.0  # the magnets grip within this distance
_CLEAR_MM = 6.0  # by this distance the probe has followed the toolhead, or has been pulled off


class Dock:
    def __init__(self, section: Section, kinematics: Kinematics) -> None:
        points = section.pairs("position") + section.pairs("exit")
        if len(points) != 2 or not points[1]:
            raise ConfigError("[probe_dock] needs a position and an exit, each as X, Y")
        self._position, self._exit = points
        self._kinematics = kinematics
        self.is_attached = self._is_in_dock = False

    def connect(self, probe: Wire, wiring: Wiring) -> None:
        probe.feed(lambda time: not self.is_attached)  # its circuit is open
        section = wiring.config["dockable_probe"]
        if "probe_sense_pin" in section:
            wiring.wire(section, "probe_sense_pin").feed(lambda time: self.is_attached)
        if "dock_sense_pin" in section:
            wiring.wire(section, "dock_sense_pin").feed(lambda time: not self.is_attached)

    def follow(self, time: float) -> None:
        """Call often while the toolhead moves. It slows down to turn round in the dock."""
        x, y, _ = self._kinematics.nozzle_at(time)
        away = complex(x, y) - self._position
        if abs(away) < _GRIP_MM:
            self.is_attached = self._is_in_dock = True
        elif self._is_in_dock and abs(away) > _CLEAR_MM:
            self.is_attached, self._is_in_dock = abs(phase(away / self._exit)) < pi / 4, False


def dock_sections(config: Config) -> list[Section]:
    """Without a [probe_dock], there is one where [dockable_probe] or Klicky's macros say it is."""
    if "dockable_probe" in config and "probe_dock" not in config:
        return [_dock_of(config["dockable_probe"])]
    given = config["gcode_macro _User_Variables"].options
    names = [f"variable_{name}_{axis}" for name in ("docklocation", "attachmove") for axis in "xy"]
    try:
        x, y, towards_x, towards_y = (float(given[name]) for name in names)
    except (KeyError, ValueError):
        return config.of_kind("probe_dock")
    section = Section("probe_dock")
    section.options = {"position": f"{x}, {y}", "exit": f"{-towards_x}, {-towards_y}"}
    return config.of_kind("probe_dock") or ([section] if towards_x or towards_y else [])


def _dock_of(probe: Section) -> Section:
    way_out = probe.text("extract_position") or probe.text("approach_position")
    section = Section("probe_dock")
    for option, text in (("position", probe.text("dock_position")), ("exit", way_out)):
        section.options[option] = ",".join(text.split(",")[:2])  # without Z
    for start, end in zip(section.pairs("position"), section.pairs("exit"), strict=False):
        section.options["exit"] = f"{(end - start).real}, {(end - start).imag}"
    return section
