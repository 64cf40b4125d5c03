"""Endstops, buttons and filament sensors."""

from collections.abc import Callable

from hotbed_sim.config import Section
from hotbed_sim.hardware.circuit import Wiring
from hotbed_sim.hardware.kinematics import Kinematics, Switch
from hotbed_sim.hardware.motor import Motor
from hotbed_sim.hardware.pins import Wire

Sense = Callable[[float], bool]


def sense_ends(kinematics: Kinematics, motors: dict[str, Motor]) -> dict[str, Sense]:
    """For each motor's section: whether its carriage is at the homing end of its travel."""
    ends = kinematics._other_ends
    for index, rail in enumerate(kinematics.rails):
        for motor in rail.motors:
            ends[motor.section.title] = _on_rail(kinematics, index, motor)
    for title, motor in motors.items():
        if title not in ends and "endstop_pin" in motor.section:
            ends[title] = _on_its_own(motor)
    return ends


def _on_rail(kinematics: Kinematics, index: int, motor: Motor) -> Sense:
    rail, switch = kinematics.rails[index], kinematics.switches[index]
    wired = [each for each in rail.motors if "endstop_pin" in each.section]

    def is_reached(time: float) -> bool:
        # Where motors of one rail have a switch each, every switch feels its own side.
        lead = motor.mm_at(time) - rail.mm_at(time) if len(wired) > 1 else 0.0
        return switch.is_reached(kinematics.carriage_at(index, time) + lead)

    return is_reached


def _on_its_own(motor: Motor) -> Sense:
    switch = Switch.of(motor.section)
    motor.origin_mm = switch.start_mm(5.0)
    return lambda time: switch.is_reached(motor.mm_at(time))


def _filament_encoder(section: Section, motors: dict[str, Motor]) -> Sense:
    extruder = motors.get(section.text("extruder"))
    mm_per_edge = section.positive("detection_length", 7) / 4
    return lambda time: extruder is not None and extruder.mm_at(time) // mm_per_edge % 2 == 1


def wire_switches(
    wiring: Wiring, motors: dict[str, Motor], ends: dict[str, Sense]
) -> dict[str, Wire]:
    """Connects the switches, and returns them by section."""
    switches = {}

    def connect(title: str, option: str, sense: Sense) -> None:
        if wiring.is_wired(wiring.config[title], option):
            switches[title] = wiring.wire(wiring.config[title], option)
            switches[title].feed(sense)

    for title, sense in ends.items():
        connect(title, "endstop_pin", sense)
    for section in wiring.config.of_kind("gcode_button"):
        connect(section.title, "pin", lambda time: False)
        wiring.wire(section).pin.voltage_share = lambda: 1.0
    for section in wiring.config.of_kind("filament_motion_sensor"):
        connect(section.title, "switch_pin", _filament_encoder(section, motors))
    for section in wiring.config.of_kind("filament_switch_sensor"):
        connect(section.title, "switch_pin", lambda time: True)
    for section in wiring.config.of_kind("display"):
        connect(section.title, "kill_pin", lambda time: False)
    return switches
