"""The macro packs that owners use print a part under both hosts, with the same result.

MACRO_PACKS is a folder with a checkout of each, under the names that are used below. Nothing of
them is recorded, so these tests always need Klipper itself.
"""

import pytest

from harness.peers import peer
from twin import hosts
from twin.comparing import differences
from twin.playing import play
from twin.scenarios import Scenario

PROBE_AND_MESH = """
[respond]
[exclude_object]
[probe]
pin: ^PA12
x_offset: 0
y_offset: 0
z_offset: 2
speed: 10
[bed_mesh]
mesh_min: 20, 20
mesh_max: 180, 180
probe_count: 4, 4
speed: 200
[stepper_x]
position_min: -5
[stepper_y]
position_min: -5
[extruder]
min_extrude_temp: 150
max_extrude_cross_section: 6
max_extrude_only_distance: 120
"""
HOMES_BY_PROBE = "[stepper_z]\nendstop_pin: probe:z_virtual_endstop\n"
DOCK = "[probe_dock]\nposition: 40, 195\nexit: 0, -1\n"
HEAT_AND_HOME = "M140 S35\nM104 S180\nG28\nM190 S35\nM109 S180"
# Heaters ripple, and each probing may end a step away under either host.
LOOSE = {
    "*/filament_used": 7,  # Klipper counts what a PAUSE macro draws back
    "*temp*": 8,
    "*/power": 0.5,
    "*/duty": 0.5,
    "*/stalls": 9,
    "*/live_extruder_velocity": 9,
    "*position*": 0.03,
    "*/net_steps": 4,
    "*/abs_steps": 80,
    "*/ignored_steps": 5,
    "true/moving_s": 1.5,
    "status/bed_mesh/*": 0.02,
    "status/probe/*": 0.02,
    "*/save_config_pending_items/*": 0.02,
}
SCRIPT = """
@sim bed tilt_x=0.2 warp=0.1
@wait 3
{before}
@blind
SDCARD_PRINT_FILE FILENAME=part.gcode
@until virtual_sdcard/is_active = false
@watch
@blind
RESUME
## Klipper counts filament only as it is asked for print_stats.
@until print_stats/state = "complete"
@watch
@blind
SDCARD_PRINT_FILE FILENAME=part.gcode
@until virtual_sdcard/is_active = false
CANCEL_PRINT
TURN_OFF_HEATERS
@watch
"""


def part(start, end, layer_change=""):
    """Two square towers of three layers, with a pause before the last."""
    corners = {"LEFT": 70, "RIGHT": 110}
    lines = [
        f"EXCLUDE_OBJECT_DEFINE NAME={name} CENTER={x + 10},100"
        f" POLYGON=[[{x},90],[{x + 20},90],[{x + 20},110],[{x},110]]"
        for name, x in corners.items()
    ]
    lines += [start, "G90", "M83", "M106 S128"]
    for layer in range(3):
        z = round(0.2 * (layer + 1), 1)
        lines += ["PAUSE"] * (layer == 2) + [layer_change.format(layer=layer, z=z), f"G1 Z{z} F600"]
        for name, x in corners.items():
            lines += [f"EXCLUDE_OBJECT_START NAME={name}", f"G1 X{x} Y90 F9000", "G1 F3000"]
            lines += [
                f"G1 X{x + a} Y{90 + b} E0.7" for a, b in ((20, 0), (20, 20), (0, 20), (0, 0))
            ]
            lines += [f"EXCLUDE_OBJECT_END NAME={name}"]
    return "\n".join([*lines, end, "M400", ""])


def scenario(config, start, end, layer_change="", before="", **others):
    return Scenario(
        config=PROBE_AND_MESH + config,
        files={"part.gcode": part(start, end, layer_change)},
        script=SCRIPT.format(before=before),
        loose=LOOSE,
        **others,
    )


def mainsail_config(packs):
    config = f"""
[include {packs}/mainsail-config/client.cfg]
[virtual_sdcard]
path: @FOLDER@/gcodes
[gcode_macro _CLIENT_VARIABLE]
variable_park_at_cancel: True
variable_idle_timeout: 3600
gcode:
"""
    start = f"SET_PRINT_STATS_INFO TOTAL_LAYER=3\n{HEAT_AND_HOME}"
    return scenario(config, start, "TURN_OFF_HEATERS", "SET_PRINT_STATS_INFO CURRENT_LAYER={layer}")


def kamp(packs):
    names = ("KAMP_Settings", "Adaptive_Meshing", "Line_Purge", "Smart_Park", "Voron_Purge")
    config = "".join(f"[include {packs}/KAMP/Configuration/{name}.cfg]\n" for name in names)
    start = f"{HEAT_AND_HOME}\nBED_MESH_CALIBRATE\nSMART_PARK\nLINE_PURGE\nVORON_PURGE"
    return scenario(config, start, "TURN_OFF_HEATERS")


def klipper_macros(packs):
    config = f"""
[gcode_macro _km_options]
variable_start_bed_heat_delay: 100
variable_start_purge_length: 10
gcode:
[include {packs}/klipper-macros/*.cfg]
[include {packs}/klipper-macros/optional/bed_mesh.cfg]
[idle_timeout]
gcode: _KM_IDLE_TIMEOUT
[save_variables]
filename: @FOLDER@/variables.cfg
[virtual_sdcard]
on_error_gcode: CANCEL_PRINT
"""
    start = "PRINT_START EXTRUDER=180 BED=35 MESH_MIN=70,90 MESH_MAX=130,110 LAYERS=3\nM109 R175"
    layer_change = "BEFORE_LAYER_CHANGE HEIGHT={z} LAYER={layer}\nAFTER_LAYER_CHANGE"
    return scenario(config, start, "PRINT_END", layer_change)


def klicky(packs):
    names = ("variables", "macros", "bed-mesh-calibrate")
    config = "".join(
        f"[include {packs}/Klicky-Probe/Klipper_macros/klicky-{name}.cfg]\n" for name in names
    )
    config += f"""{HOMES_BY_PROBE}
[gcode_macro _User_Variables]
variable_max_bed_x: 200
variable_max_bed_y: 200
variable_z_endstop_x: 0
variable_z_endstop_y: 0
variable_docklocation_x: 40
variable_docklocation_y: 195
variable_dockmove_x: 40
variable_attachmove_x: 0
variable_attachmove_y: 30
"""
    before = "G28\nAttach_Probe\nQUERY_PROBE\nDock_Probe\nQUERY_PROBE"
    start = f"{HEAT_AND_HOME}\nBED_MESH_CALIBRATE"
    return scenario(
        config,
        start,
        "TURN_OFF_HEATERS",
        before=before,
        machine=DOCK,
        without=["stepper_z: position_endstop"],
    )


def klippain(packs):
    """Without the sections for plugins, which Klipper itself doesn't have."""
    files = (
        *("user_templates/variables.cfg", "macros/base/*.cfg", "macros/base/homing/homing_*.cfg"),
        *("config/hardware/probes/dockable_virtual.cfg", "macros/miscs/compatibility.cfg"),
        *("config/software/bed_mesh/bed_mesh_250mm.cfg", "macros/helpers/heatsoak.cfg"),
        *("macros/helpers/prime_line.cfg", "macros/helpers/temp_check.cfg"),
        "macros/helpers/nozzle_cleaning.cfg",
    )
    config = "".join(f"[include {packs}/klippain/{name}]\n" for name in files)
    config += f"""{PROBE_AND_MESH}
[probe]
samples: 1
[bed_mesh]
horizontal_move_z: 6
zero_reference_position: 100, 100
[force_move]
enable_force_move: True
[firmware_retraction]
[save_variables]
filename: @FOLDER@/variables.cfg
[gcode_macro _USER_VARIABLES]
variable_probe_dock_location_xy: 40, 195
variable_probe_after_dock_position: "right"
variable_homing_backoff_distance_xy: 5, 5
variable_park_position_xy: 180, 150
variable_park_lift_z: 10
variable_print_default_soak: 0
variable_max_bed_xy: 200, 200
"""
    start = (
        "START_PRINT EXTRUDER_TEMP=180 BED_TEMP=35 MATERIAL=PLA SIZE=70_90_130_110 TOTAL_LAYER=3"
    )
    return scenario(
        config, start, "END_PRINT", machine=DOCK, without=["stepper_z: position_endstop"]
    )


@pytest.mark.peer
@pytest.mark.parametrize("pack", [mainsail_config, kamp, klipper_macros, klicky, klippain])
async def test_a_part_is_printed_paused_and_cancelled_as_under_klipper(pack):
    printing = pack(peer("MACRO_PACKS", "a folder with the macro packs"))
    klipper = await play(printing, hosts.klipper)
    states = [seen["status/print_stats/state"] for seen in klipper if "true/position/x" in seen]
    assert states[-3:-1] == ["paused", "complete"], "Klipper itself has not printed the part"
    if found := differences(printing, klipper, await play(printing, hosts.hotbed)):
        pytest.fail("\n".join(found), pytrace=False)
