"""Z probes. Each triggers when the nozzle is its configured z_offset above the bed."""

from hotbed_sim.config import Section
from hotbed_sim.hardware.bed import Bed
from hotbed_sim.hardware.circuit import Wiring
from hotbed_sim.hardware.pins import Wire
from hotbed_sim.hardware.switches import Sense

# The pulse widths that a BLTouch takes as commands, in µs.
_DEPLOY, _SWITCH_MODE, _STOW, _RELEASE_ALARM = 650, 1165, 1475, 2190
_PULSE_TOLERANCE_US = 40


class BlTouch:
    def __init__(self, section: Section, control: Wire, touches: Sense) -> None:
        self._control, self._touches = control, touches
        self._deployed = self._switch_mode = False
        # Clones differ here, and the config says which kind this one is.
        self._high_when_stowed = not section.flag("pin_up_reports_not_triggered", True)
        self._high_in_switch_mode = section.flag("pin_up_touch_mode_reports_triggered", True)
        control.watch(self._obey)

    def is_triggered(self, time: float) -> bool:
        if self._deployed:
            return self._touches(time)
        return self._high_in_switch_mode if self._switch_mode else self._high_when_stowed

    def _obey(self, duty: float) -> None:
        pulse_us = duty * self._control.pin.period_s * 1e6
        order = min(_DEPLOY, _SWITCH_MODE, _STOW, _RELEASE_ALARM, key=lambda us: abs(us - pulse_us))
        if abs(order - pulse_us) <= _PULSE_TOLERANCE_US:
            self._switch_mode = order == _SWITCH_MODE
            self._deployed = order == _DEPLOY or (self._deployed and self._switch_mode)


def wire_probes(wiring: Wiring, bed: Bed) -> dict[str, Wire]:
    """Connects the probes, and returns their outputs by section."""
    outputs = {}
    for section in wiring.config.of_kind("probe", "smart_effector", "bltouch", "dockable_probe"):
        sense, option = _proximity(section, bed), "pin"
        if section.kind == "bltouch":
            control = wiring.wire(section, "control_pin")
            sense, option = BlTouch(section, control, sense).is_triggered, "sensor_pin"
        outputs[section.title] = wiring.wire(section, option)
        outputs[section.title].feed(sense)
    return outputs


def _proximity(section: Section, bed: Bed) -> Sense:
    offset = complex(section.number("x_offset", 0), section.number("y_offset", 0))
    height = section.number("z_offset", 0)
    return lambda time: bed.gap_at(time, offset) < height + 1e-9
