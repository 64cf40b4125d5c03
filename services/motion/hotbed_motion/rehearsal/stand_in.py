"""A copy of a printer. It is built from the status alone, so it works for every driver."""

import shlex
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from hotbed_kernel.config.reader import read_config
from hotbed_kernel.gcode import is_classic
from hotbed_motion.clock import RealClock
from hotbed_motion.core.gcode.commands import Command
from hotbed_motion.core.gcode.dispatcher import Dispatcher, Entry
from hotbed_motion.driver import CommandError, Host, Status, TemperatureError
from hotbed_motion.drivers.klipper.loading import KlipperMachine, load_devices
from hotbed_motion.machine.macros.macro import Macro
from hotbed_motion.machine.movement.homing import Homing
from hotbed_motion.machine.movement.toolhead import Toolhead
from hotbed_motion.offline import attach_boards
from hotbed_motion.rehearsal.messages import Setup

Sections = dict[str, dict[str, Any]]

FAR_MM = 100_000
_MARGIN_MM = 5.0  # around the bed of a generic machine: purge lines lie just off it
HOST_KINDS = ("gcode_macro", "save_variables", "respond", "exclude_object")
# A macro that reads only these does the same here as on the printer.
RESTORED = (
    *("configfile", "gcode", "gcode_macro", "gcode_move", "toolhead", "save_variables"),
    *("extruder", "heater_bed", "heaters", "pause_resume", "virtual_sdcard", "exclude_object"),
)


class StandIn(KlipperMachine):
    _compiles_macros_late = True  # the printer has checked them all, and a file uses few of them
    _guessed_objects = ("probe",)
    is_exact = True  # it has the printer's own config
    may_differ = False  # something has run that the printer may do in another way
    # the printer has devices that its macros may use, and this copy lacks them
    lacks_devices = False
    _guesses_carriages = False  # they copy or mirror, and the status does not tell how far apart
    unhomed_axes = ""  # of a generic machine, which moves even when it is not homed

    def status(self, name: str) -> Status | None:
        self.may_differ |= name.partition(" ")[0] not in RESTORED
        fields = super().status(name)
        if fields and name == "toolhead" and self.unhomed_axes:  # macros home only if need be
            homed = "".join(axis for axis in "xyz" if axis not in self.unhomed_axes)
            return {**fields, "homed_axes": homed}
        return fields

    def _note_homed(self, axes: str) -> None:
        self.unhomed_axes = "".join(axis for axis in self.unhomed_axes if axis not in axes)


class _OneFile:
    def __init__(self, sections: Sections) -> None:
        self._text = "".join(
            f"[{name}]\n" + "".join(_option(key, value) for key, value in options.items())
            for name, options in sections.items()
        )

    def read(self, path: str, limit: int) -> bytes:
        return self._text.encode(errors="replace")[:limit]

    def glob(self, folder: str, pattern: str) -> list[str]:
        return []


def _option(key: str, value: object) -> str:
    return f"{key}: " + str(value).replace("\n", "\n  ") + "\n"


def _as_written_for_kalico(config: Sections) -> Sections:
    """Its references are resolved already, and they may have been all that showed the dialect."""
    return {"danger_options": {}} | {
        name: {key: str(text).replace("${", "\\${") for key, text in options.items()}
        for name, options in config.items()
    }


async def build(setup: Setup, host: Host, is_bounded: bool = False) -> StandIn:
    """Uses the printer's config if that loads, and otherwise only its limits and macros."""
    status, config = setup.status, setup.status["configfile"]["config"]
    if "danger_options" in status["configfile"].get("settings", {}):
        config = _as_written_for_kalico(config)
    macros = {name: config[name] for name in config if name.partition(" ")[0] in HOST_KINDS}
    generic = _generic(status, is_bounded)
    # The status does not tell which sections only SAVE_CONFIG has. One that the printer has not
    # read may be left from an earlier probe, and is passed over only if it counts as saved.
    settings = status["configfile"].get("settings", {})
    unread = [name for name in config if config[name] and name.lower() not in settings]
    exact: list[tuple[Sections, list[str]]] = [(config, []), *[(config, unread)] * bool(unread)]
    choices = [*([] if "marlin" in status else exact), (generic | macros, []), (generic, [])]
    for sections, saved in choices:
        read = read_config(setup.config_file, _OneFile(sections))
        for name in read.sections.keys() & saved:
            read.sections[name].saved = True
        machine = StandIn(read, host, RealClock(), offline=True, timing_only=True)
        load_devices(machine)
        if not read.problems.errors:
            break
    machine.is_exact = sections is config
    machine.gcode.reads_as_klipper = "marlin" not in status
    machine.lacks_devices = not (machine.is_exact or "marlin" in status)
    attach_boards(machine)
    await machine.start()
    await _restore(machine, setup)
    _doubt_refusals(machine)
    machine.may_differ = not (machine.is_exact and setup.is_idle) or any(
        machine.config.of_kind(kind) for kind in ("delayed_gcode", "gcode_button")
    )
    machine.may_differ |= machine._guesses_carriages
    return machine


def _doubt_refusals(machine: StandIn) -> None:
    """Makes a device's refusal uncertain.

    The real device may have more state, such as an unsaved mesh.
    """
    macros = {section.label.upper() for section in machine.config.of_kind("gcode_macro")}

    async def run_entry(entry: Entry, command: Command) -> None:
        try:
            await Dispatcher.run_entry(entry, command)
        except CommandError as error:
            is_of_a_device = not (is_classic(command.name) or command.name in macros)
            machine.may_differ |= is_of_a_device and not isinstance(error, TemperatureError)
            raise

    machine.gcode.run_entry = run_entry  # type: ignore[method-assign]


def _generic(status: Mapping[str, Status], is_bounded: bool) -> Sections:
    head, firmware = status["toolhead"], status.get("marlin", {}).get("limits", {})
    limits = {name: head[name] for name in ("max_velocity", "max_accel")} | {
        name: head[name]
        for name in ("square_corner_velocity", "minimum_cruise_ratio")
        if name in head
    }
    pins = (f"P{port}{number}" for port in "ABCDE" for number in range(16))

    def pinned(*names: str) -> dict[str, Any]:
        return {f"{name}_pin": next(pins) for name in names}

    def heater(name: str) -> dict[str, Any]:
        most = status["configfile"]["settings"].get(name, {}).get("max_temp", 500)
        fixed = {"sensor_type": "Generic 3950", "control": "watermark", "min_extrude_temp": 0}
        return pinned("heater", "sensor") | fixed | {"min_temp": 0, "max_temp": most}

    motor = {"microsteps": 16, "rotation_distance": 40}
    rail: dict[str, float] = {
        "position_min": -FAR_MM,
        "position_endstop": 0,
        "position_max": FAR_MM,
    }
    rail |= {"homing_speed": 50, "homing_positive_dir": 0}
    filament = {"nozzle_diameter": 0.4, "filament_diameter": 1.75}
    filament |= {"max_extrude_cross_section": FAR_MM, "max_extrude_only_distance": FAR_MM}
    filament |= {"max_extrude_only_velocity": 50, "max_extrude_only_accel": 3000}
    sections: Sections = {
        "mcu": {"serial": "none"},
        "printer": {"kinematics": "cartesian", "minimum_cruise_ratio": 0, **limits, **firmware},
        "fan": {"pin": next(pins)},
        "gcode_arcs": {},
        "firmware_retraction": {},
        **{name: {} for name in ("virtual_sdcard", "pause_resume", "display_status")},
    }
    for index, axis in enumerate("xyz"):
        if is_bounded:
            # for Marlin, each move off the bed is examined separately
            margin = 0.0 if "marlin" in status else _MARGIN_MM
            rail["position_min"] = min(head["axis_minimum"][index] - margin, 0)
            rail["position_max"] = max(head["axis_maximum"][index] + margin, 1)
        sections[f"stepper_{axis}"] = pinned("step", "dir", "endstop") | motor | rail
    for name in status.get("heaters", {}).get("available_heaters", ()):
        if name.startswith("extruder"):
            sections[name] = heater(name) | pinned("step", "dir") | motor | filament
        elif name == "heater_bed":
            sections[name] = heater(name)
            del sections[name]["min_extrude_temp"]
    return sections


async def _restore_extra_axes(machine: StandIn, status: Mapping[str, Status]) -> None:
    """Their limits of speed are not in the status, so the time of their moves may be too short."""
    head = status["toolhead"]
    letters = {n: letter for letter, n in status.get("gcode_move", {}).get("axis_map", {}).items()}
    for name, index in head.get("extra_axes", {}).items():
        if machine.is_exact and name.startswith("manual_stepper ") and index in letters:
            stepper = f"MANUAL_STEPPER STEPPER={shlex.quote(name.partition(' ')[2])}"
            with suppress(CommandError):
                await machine.gcode.run_line(f"{stepper} SET_POSITION={head['position'][index]:f}")
                await machine.gcode.run_line(f"{stepper} GCODE_AXIS={letters[index]}")


async def _restore(machine: StandIn, setup: Setup) -> None:
    status, toolhead = setup.status, machine.part(Toolhead)
    for macro in machine.all(Macro):
        macro.restore(status.get(macro.name, {}))
    head, moves = status["toolhead"], status.get("gcode_move")
    await _restore_extra_axes(machine, status)
    if machine.is_exact and setup.is_idle and "path_blending" in status:
        toolhead.planner._blending_tolerance = status["path_blending"]["tolerance"]
    duals = toolhead.kinematics._duals
    if duals and machine.is_exact:  # the status does not tell where a parked carriage is
        machine.part(Homing).assume_home()
        toolhead.unhome()
        machine._guesses_carriages = not duals.recall(status.get("dual_carriage", {}))
    if not (setup.is_idle and machine.is_exact and moves):
        machine.part(Homing).assume_home()
        machine.part(Homing).homed.listen(machine._note_homed)
        # Marlin releases its motors after a while, and does not say so.
        if "marlin" in status or setup.is_idle:
            machine.unhomed_axes = "xyz"
            machine._note_homed("" if "marlin" in status else head.get("homed_axes", ""))
        return
    if head.get("extruder"):
        with suppress(CommandError):
            await machine.gcode.run_line(f"ACTIVATE_EXTRUDER EXTRUDER={head['extruder']}")
    planner = toolhead.planner
    planner.limits = planner.limits._replace(
        **{n: head[n] for n in planner.limits._fields if n in head}
    )
    x, y, z = head["position"][:3]
    toolhead.set_position(x, y, z, head["homed_axes"])
    state = planner.gcode
    for name in ("absolute_coordinates", "absolute_extrude", "speed_factor", "extrude_factor"):
        setattr(state, name, moves[name])
    state.feed_rate, state.homing_origin = moves["speed"], tuple(moves["homing_origin"][:4])
    x, y, z = (moves["position"][axis] - moves["gcode_position"][axis] for axis in range(3))
    e = state.position[3] - moves["gcode_position"][3] * state.extrude_factor
    state.base_position = (x, y, z, e)
    for heater in machine.heaters().by_name.values():
        now = status.get(heater.section.name, {})
        heater.temperature, heater.target = now.get("temperature") or 0.0, now.get("target") or 0.0
