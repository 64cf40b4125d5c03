"""A whole printer, built from its config: the hardware and the boards that drive it. No I/O."""

from typing import Any

from hotbed_sim.config import Config
from hotbed_sim.firmware._scanners import install_scanners
from hotbed_sim.firmware.board import Board
from hotbed_sim.firmware.dictionary import build_dictionary
from hotbed_sim.hardware._coil import Coil
from hotbed_sim.hardware._digital_thermometers import is_digital, wire_digital
from hotbed_sim.hardware._dock import Dock, dock_sections
from hotbed_sim.hardware._filament_width import FilamentWidth
from hotbed_sim.hardware._nozzle_switch import with_probe_body
from hotbed_sim.hardware._screens.panel import Panel
from hotbed_sim.hardware._smart_effector import wire_smart_effector
from hotbed_sim.hardware.bed import Bed
from hotbed_sim.hardware.chips._expanders import wire_expanders
from hotbed_sim.hardware.chips._ldc1612 import wire_eddy_probes
from hotbed_sim.hardware.chips._more_accelerometers import wire_more_accelerometers
from hotbed_sim.hardware.chips.accelerometers import wire_accelerometers
from hotbed_sim.hardware.chips.angle import wire_angle_sensors
from hotbed_sim.hardware.chips.led_strip import LedStrip
from hotbed_sim.hardware.chips.load_cells import wire_load_cells
from hotbed_sim.hardware.chips.thermocouples import wire_thermocouple
from hotbed_sim.hardware.chips.tmc_wiring import wire_drivers
from hotbed_sim.hardware.circuit import PRIMARY, Wiring
from hotbed_sim.hardware.fan import Fan
from hotbed_sim.hardware.heater import Heater
from hotbed_sim.hardware.kinematics import build_kinematics
from hotbed_sim.hardware.motor import Motor
from hotbed_sim.hardware.observer import Observer
from hotbed_sim.hardware.probe import wire_probes
from hotbed_sim.hardware.switches import sense_ends, wire_switches
from hotbed_sim.hardware.thermometers import wire_references, wire_thermometer
from hotbed_sim.hardware.toolhead import Toolhead
from hotbed_sim.timeline import Timeline

_FAN_KINDS = ("fan", "heater_fan", "controller_fan", "temperature_fan", "fan_generic")
_OUTPUT_KINDS = ("output_pin", "pwm_tool", "pwm_cycle_time", "servo", "static_pwm_clock")
_DRIFT_STEP_PPM = 30


class Machine:
    def __init__(self, config: Config) -> None:
        self.timeline = timeline = Timeline()
        wiring = Wiring(config)
        self.motors = {s.title: Motor(s, wiring) for s in config if "step_pin" in s}
        self.kinematics = build_kinematics(config, self.motors)
        self.bed = Bed(config, self.kinematics)
        ends = sense_ends(self.kinematics, self.motors)
        if "z_calibration" in config and "stepper_z" in ends:
            ends["stepper_z"] = with_probe_body(
                config, self.kinematics, ends["stepper_z"], self._has_probe
            )
        self.switches = wire_switches(wiring, self.motors, ends) | wire_probes(wiring, self.bed)
        self.drivers = wire_drivers(wiring, self.motors, ends, timeline)
        sensed = [s for s in config if "sensor_pin" in s and "sensor_type" in s]
        self.heaters = {s.title: Heater(s, wiring, timeline) for s in sensed}
        for section in sensed:
            wire_thermometer(section, wiring, self.heaters[section.title])
            wire_thermocouple(section, wiring, self.heaters[section.title])
        for section in filter(is_digital, config):
            self.heaters[section.title] = Heater(section, wiring, timeline)
            wire_digital(section, wiring, self.heaters[section.title], timeline)
        wire_references(wiring)
        self.fans = {s.title: Fan(s, wiring, timeline) for s in config.of_kind(*_FAN_KINDS)}
        self.outputs = {s.title: wiring.wire(s) for s in config.of_kind(*_OUTPUT_KINDS)}
        self._bltouch = [wiring.wire(s, "control_pin").pin for s in config.of_kind("bltouch")]
        self.leds = {s.title: LedStrip(wiring.wire(s).pin) for s in config.of_kind("neopixel")}
        self._panels = {s.title: Panel(s, wiring, timeline) for s in config.of_kind("display")}
        self.toolhead = Toolhead(self.kinematics, timeline)
        wire_accelerometers(wiring, self.toolhead)
        wire_more_accelerometers(wiring, self.toolhead)
        wire_expanders(wiring, timeline)
        wire_smart_effector(wiring, timeline)
        self._filament_width = FilamentWidth(wiring)
        wire_angle_sensors(wiring, self.motors, timeline)
        self._coils: dict[str, Coil] = wire_eddy_probes(wiring, self.bed, self.heaters, timeline)
        self.load_cells = wire_load_cells(wiring)
        if cell := self.load_cells.get("load_cell_probe"):
            cell._pressed_mm = lambda: max(-self.bed.gap_at(timeline.now), 0.0)
        self.observer = Observer(list(self.motors.values()), self.kinematics, self.bed, timeline)
        self._dock = next((Dock(s, self.kinematics) for s in dock_sections(config)), None)
        self.observer._followers.append(self.kinematics._follow)
        probe = self.switches.get("probe") or self.switches.get("dockable_probe")
        if (dock := self._dock) and probe:
            self.observer._followers.append(dock.follow)
            dock.connect(probe, wiring)
        is_old = config["firmware"].flag("klipper_0_13", False)
        single_adc_reports = config["firmware"].flag("single_adc_reports", is_old)
        self.boards = {
            name: Board(circuit, timeline, build_dictionary(circuit, single_adc_reports, is_old))
            for name, circuit in wiring.circuits.items()
        }
        self._coils |= install_scanners(
            self.boards, wiring, self.bed, self.toolhead, single_adc_reports
        )
        for index, board in enumerate(self.boards.values()):
            board.clock.drift(_DRIFT_STEP_PPM * index * (-1) ** index)

    def _has_probe(self) -> bool:
        return self._dock is None or self._dock.is_attached

    def report(self) -> dict[str, Any]:
        now = self.timeline.now
        position = self.kinematics.nozzle_at(now)._asdict()
        if "extruder" in self.motors:
            position["e"] = self.motors["extruder"].mm_at(now)
        reasons = (board.shutdown_reason for board in self.boards.values())
        return {
            "time": now,
            "lag_s": self.timeline.lag_s,
            "position": position,
            "motors": {title: motor.report() for title, motor in self.motors.items()},
            "switches": {t: w.pin.read(now) != w.inverted for t, w in self.switches.items()},
            "probe_attached": self._dock.is_attached if self._dock else None,
            "heaters": {title: heater.report() for title, heater in self.heaters.items()},
            "fans": {title: fan.duty for title, fan in self.fans.items()},
            "drivers": {title: driver.report() for title, driver in self.drivers.items()},
            "leds": {title: list(strip.shown) for title, strip in self.leds.items()},
            "outputs": {title: wire.activity for title, wire in self.outputs.items()},
            "bltouch_cut_pulses": sum(pin.cut_pulses for pin in self._bltouch),
            "shutdown": next(filter(None, reasons), None),
            "resets": self.boards[PRIMARY].resets,
            "boards": {name: _board_report(board) for name, board in self.boards.items()},
            **self.observer.report(),
            **self.kinematics._report(now),
        }


def _board_report(board: Board) -> dict[str, Any]:
    return {
        "shutdown": board.shutdown_reason,
        "resets": board.resets,
        "configured": board.config_crc is not None,
        "clock": board.clock.now(),
        "blocks": board.link.blocks,
        "naks": board.link.naks,
        "most_moves_queued": board.most_slots_used,
        "bus_writes": list(board.circuit.bus_writes),
    }
