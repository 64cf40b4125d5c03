"""Z's switch as a pin beside the bed, which the body of the probe's own switch can press too.

It is built for a config with [z_calibration]. The body hangs as far below the nozzle as the probe
triggers above the bed, less the `switch_offset` by which its plunger stands out at that moment.
"""

from collections.abc import Callable

from hotbed_sim.config import Config, Section
from hotbed_sim.hardware.kinematics import Kinematics
from hotbed_sim.hardware.switches import Sense

_BODY_RADIUS_MM = 3.0


def with_probe_body(
    config: Config, kinematics: Kinematics, by_nozzle: Sense, has_probe: Callable[[], bool]
) -> Sense:
    """The nozzle meets the switch anywhere but where the probe's body is over it."""
    section = config["z_calibration"]
    nozzle = _place(section, "nozzle") or config["safe_z_home"].pairs("home_xy_position")
    offsets = zip(nozzle, section.pairs("switch_xy_offsets"), strict=False)
    places = _place(section, "switch") or [start + offset for start, offset in offsets]
    if not places or len(kinematics.switches) < 3:
        return by_nozzle
    probe = next(iter(config.of_kind("probe", "dockable_probe")), config["bltouch"])
    hang = probe.number("z_offset", 0) - section.number("switch_offset", 0)
    switch = kinematics.switches[2]

    def is_pressed(time: float) -> bool:
        x, y, z = kinematics.nozzle_at(time)
        if abs(complex(x, y) - places[0]) > _BODY_RADIUS_MM:
            return by_nozzle(time)
        return has_probe() and switch.is_reached(z - hang)

    return is_pressed


def _place(section: Section, name: str) -> list[complex]:
    x, y = f"probe_{name}_x", f"probe_{name}_y"
    former = [complex(section.number(x), section.number(y))] if x in section else []
    return section.pairs(f"{name}_xy_position") or former
