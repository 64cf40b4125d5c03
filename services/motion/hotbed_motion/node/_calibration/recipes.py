"""Which calibrations a printer offers, and the G-code of each."""

from hotbed_proto._calibration import Calibrate, Kind
from hotbed_proto.errors import Invalid, NotFound, Unsupported
from hotbed_proto.printer import Selection, Status
from hotbed_proto.status_objects import ConfigFile, Heaters, Toolhead

NEEDED: Selection = dict.fromkeys(("gcode", "configfile", "heaters", "toolhead"))
TRAVEL_Z_MM = 10
COMMANDS: dict[Kind, str] = {
    "probe_offset": "PROBE_CALIBRATE",
    "endstop_offset": "Z_ENDSTOP_CALIBRATE",
    "screws_tilt": "SCREWS_TILT_CALCULATE",
    "bed_screws": "BED_SCREWS_ADJUST",
    "mesh": "BED_MESH_CALIBRATE",
    "pid": "PID_CALIBRATE",
    "shaper": "SHAPER_CALIBRATE",
}


def offered(status: Status) -> list[Kind]:
    commands = status["gcode"].get("commands") or ()
    kinds = [kind for kind, command in COMMANDS.items() if command in commands]
    z_endstop = ConfigFile(status).settings.get("stepper_z", {}).get("endstop_pin", "")
    if "virtual_endstop" in z_endstop:  # Klipper has the command, but its result is never read
        return [kind for kind in kinds if kind != "endstop_offset"]
    return kinds


def script_for(request: Calibrate, status: Status, name: str) -> str:
    """`name` goes into the names of the files that it writes."""
    kind, command = request.kind, COMMANDS[request.kind]
    if kind not in offered(status):
        raise Unsupported(f"this printer can't be calibrated with {command}")
    if kind == "pid":
        if request.heater not in Heaters(status).available_heaters:
            raise NotFound(f'this printer has no heater "{request.heater[:80]}"')
        if request.target is None:
            raise Invalid("give the temperature at which to tune the heater, as `target`")
        return f"{command} HEATER={request.heater.split()[-1]} TARGET={request.target:.1f}"
    lines = [] if set("xyz") <= set(Toolhead(status).homed_axes) else ["G28"]
    if kind in ("probe_offset", "endstop_offset"):
        lines += _to_the_middle(Toolhead(status))
    return "\n".join([*lines, f"{command} NAME={name}" if kind == "shaper" else command])


def tells_of_success(kind: Kind, line: str) -> bool:
    """A paper test that is given up is no error, so only the printer's words tell."""
    words = {"screws_tilt": "(base)", "bed_screws": "completed successfully"}
    return words.get(kind, "SAVE_CONFIG") in line


def _to_the_middle(head: Toolhead) -> list[str]:
    x, y = ((head.axis_minimum[n] + head.axis_maximum[n]) / 2 for n in (0, 1))
    return ["G90", f"G1 Z{TRAVEL_Z_MM} F600", f"G1 X{x:.1f} Y{y:.1f} F6000"]
