"""Each parameter of each command with odd values. Both hosts must run or refuse the same lines."""

VALUES = ("", "abc", "-1", "0", "0.5", "2")
PROBE = "[probe]\npin: ^PA12\nz_offset: 1\nspeed: 20\n"
SAMPLING = (
    "PROBE_SPEED LIFT_SPEED SAMPLES SAMPLE_RETRACT_DIST SAMPLES_TOLERANCE"
    " SAMPLES_TOLERANCE_RETRIES SAMPLES_RESULT"
)
ABOVE_THE_BED = "G1 X20 Y20 Z3 F6000"
# By scenario: its config, and rows of a line, the parameters to add to it, and a line to follow.
# `PARAMETER!a,b` leaves out the values a and b.
TRIALS = {
    "moves": (
        """
[force_move]
enable_force_move: True
[firmware_retraction]
[skew_correction]
[input_shaper]
[manual_stepper lift]
step_pin: PD0
dir_pin: PD1
microsteps: 16
rotation_distance: 8
""",
        [
            ("SET_GCODE_OFFSET", "X Z_ADJUST E MOVE MOVE_SPEED", "SET_GCODE_OFFSET X=0 Z=0 E=0"),
            ("SET_GCODE_OFFSET X=1 X_ADJUST=1 MOVE=1", "X_ADJUST MOVE_SPEED", ""),
            ("SAVE_GCODE_STATE", "NAME", "SAVE_GCODE_STATE"),
            ("RESTORE_GCODE_STATE", "NAME MOVE MOVE_SPEED", ""),
            ("RESTORE_GCODE_STATE MOVE=1", "MOVE_SPEED", ""),
            ("SET_RETRACTION", "RETRACT_LENGTH RETRACT_SPEED UNRETRACT_EXTRA_LENGTH", ""),
            ("SET_PRESSURE_ADVANCE", "EXTRUDER ADVANCE SMOOTH_TIME", ""),
            ("SET_EXTRUDER_ROTATION_DISTANCE EXTRUDER=extruder", "DISTANCE", ""),
            ("SYNC_EXTRUDER_MOTION EXTRUDER=extruder", "MOTION_QUEUE", ""),
            ("FORCE_MOVE STEPPER=stepper_x DISTANCE=0.1 VELOCITY=9", "DISTANCE VELOCITY ACCEL", ""),
            ("MANUAL_STEPPER STEPPER=lift", "ENABLE SET_POSITION SPEED ACCEL MOVE SYNC", ""),
            ("MANUAL_STEPPER STEPPER=lift", "STOP_ON_ENDSTOP", ""),
            ("MANUAL_STEPPER STEPPER=lift MOVE=1", "SPEED ACCEL SYNC STOP_ON_ENDSTOP", ""),
            ("SET_STEPPER_ENABLE STEPPER=extruder", "STEPPER ENABLE", ""),
            (
                "SET_INPUT_SHAPER",
                "SHAPER_FREQ_X!0.5,2 DAMPING_RATIO_Y SHAPER_TYPE SHAPER_TYPE_X",
                "",
            ),
            ("SET_SKEW", "XY CLEAR", ""),
            ("SET_SKEW CLEAR=1", "XY", ""),
            ("CALC_MEASURED_SKEW AC=141 BD=142 AD=100", "AC!0.5,2 AD!0.5,2", ""),
            ("SKEW_PROFILE", "SAVE LOAD REMOVE", ""),
            ("SET_KINEMATIC_POSITION", "X SET_HOMED CLEAR_HOMED CLEAR", ""),
            (
                "TUNING_TOWER COMMAND=M117 PARAMETER=S",
                "START SKIP FACTOR BAND STEP_DELTA STEP_HEIGHT",
                "",
            ),
            (
                "SET_VELOCITY_LIMIT",
                "VELOCITY ACCEL MINIMUM_CRUISE_RATIO SQUARE_CORNER_VELOCITY",
                "",
            ),
            ("SET_VELOCITY_LIMIT", "ACCEL_TO_DECEL", ""),
        ],
    ),
    "classic": (
        "",
        [
            *((name, "S T", "") for name in ("M104", "M204")),
            *((name, "S P", "") for name in ("M140", "M106", "M220", "M221")),
            ("M204 S900", "P T", ""),
            ("M204 P900", "T", ""),
            ("M73", "P R", ""),
            ("G4", "P S!,abc,-1", ""),
            ("G92", "X E", ""),
            ("M84", "S", ""),
            ("M110", "N", ""),
        ],
    ),
    "outputs": (
        """
[respond]
[exclude_object]
[output_pin lamp]
pin: PD0
[output_pin dimmer]
pin: PD1
pwm: True
[pwm_cycle_time beeper]
pin: PD2
[servo arm]
pin: PD3
[fan_generic aux]
pin: PD4
[neopixel strip]
pin: PD5
chain_count: 2
[temperature_fan case]
pin: PD6
sensor_pin: PC2
sensor_type: Generic 3950
min_temp: 0
max_temp: 100
control: watermark
[filament_switch_sensor runout]
switch_pin: PD7
pause_on_runout: False
[tmc2209 stepper_x]
uart_pin: PD8
run_current: 0.8
[delayed_gcode later]
gcode: M117 later
[gcode_macro HELLO]
variable_count: 1
gcode:
[duplicate_pin_override]
pins: PD9
[dac084S085 currents]
enable_pin: PD9
channel_A: 0.5
""",
        [
            ("SET_PIN PIN=lamp", "VALUE", ""),
            ("SET_PIN PIN=dimmer VALUE=1", "VALUE CYCLE_TIME", ""),
            ("SET_PIN PIN=beeper VALUE=1", "VALUE CYCLE_TIME", ""),
            ("SET_SERVO SERVO=arm", "ANGLE WIDTH", ""),
            ("SET_SERVO SERVO=arm WIDTH=0.001", "ANGLE", ""),
            ("SET_FAN_SPEED FAN=aux", "SPEED", ""),
            ("SET_LED LED=strip", "RED WHITE INDEX TRANSMIT SYNC", ""),
            ("SET_LED_TEMPLATE LED=strip TEMPLATE=", "INDEX", ""),
            ("SET_TEMPERATURE_FAN_TARGET TEMPERATURE_FAN=case", "TARGET MAX_SPEED MIN_SPEED", ""),
            ("SET_HEATER_TEMPERATURE HEATER=extruder", "TARGET", ""),
            ("TEMPERATURE_WAIT SENSOR=extruder MINIMUM=1", "MINIMUM", ""),
            ("SET_FILAMENT_SENSOR SENSOR=runout", "ENABLE", ""),
            ("SET_TMC_CURRENT STEPPER=stepper_x", "CURRENT HOLDCURRENT", ""),
            ("SET_TMC_FIELD STEPPER=stepper_x FIELD=tpwmthrs", "VALUE!-1 VELOCITY", ""),
            ("DUMP_TMC STEPPER=stepper_x", "REGISTER!", ""),
            ("QUERY_ADC NAME=extruder", "NAME PULLUP", ""),
            ("UPDATE_DELAYED_GCODE ID=later", "DURATION", ""),
            ("SET_GCODE_VARIABLE MACRO=HELLO VARIABLE=count VALUE=1", "VARIABLE VALUE", ""),
            ("RESPOND MSG=a", "MSG TYPE PREFIX", ""),
            ("RESPOND MSG=a PREFIX=b", "TYPE", ""),
            ("SET_DISPLAY_TEXT", "MSG", ""),
            ("SET_PRINT_STATS_INFO", "TOTAL_LAYER CURRENT_LAYER", ""),
            ("EXCLUDE_OBJECT_DEFINE NAME=a", "NAME RESET JSON", ""),
            ("EXCLUDE_OBJECT_START", "NAME", ""),
            ("EXCLUDE_OBJECT_END", "NAME", ""),
            ("EXCLUDE_OBJECT", "NAME CURRENT RESET", ""),
            ("RESUME", "VELOCITY", ""),
            ("RESUME", "VELOCITY", "PAUSE"),
            ("SET_IDLE_TIMEOUT", "TIMEOUT!0.5,2", ""),
        ],
    ),
    "probing": (
        PROBE,
        [
            ("PROBE", f"{SAMPLING} METHOD", ABOVE_THE_BED),
            (
                "PROBE_ACCURACY SAMPLES=2",
                "SAMPLES SAMPLE_RETRACT_DIST SAMPLES_RESULT",
                ABOVE_THE_BED,
            ),
            ("MANUAL_PROBE", "SPEED!-1,0", "ABORT"),
            ("Z_ENDSTOP_CALIBRATE", "SPEED!-1,0", "ABORT"),
        ],
    ),
    "mesh": (
        PROBE
        + "[bed_mesh]\nmesh_min: 20, 20\nmesh_max: 30, 30\nhorizontal_move_z: 1.5\nspeed: 200",
        [
            (
                "BED_MESH_CALIBRATE",
                "PROFILE!-1,0,0.5,2 METHOD!0,0.5,2 HORIZONTAL_MOVE_Z ADAPTIVE ADAPTIVE_MARGIN"
                " PROBE_COUNT MESH_MIN MESH_PPS ALGORITHM",
                "",
            ),
            ("BED_MESH_OFFSET", "X ZFADE", ""),
            ("BED_MESH_OUTPUT", "PGP", ""),
            ("BED_MESH_PROFILE", "SAVE LOAD REMOVE", ""),
            ("BED_MESH_OFFSET", "X", "BED_MESH_CLEAR"),
        ],
    ),
}


def scenarios():
    return {name: _scenario(name, *trial) for name, trial in TRIALS.items()}


def _scenario(name, config, rows):
    lines = ["G28", ABOVE_THE_BED, "@blind"]
    for line, parameters, after in rows:
        for parameter in parameters.split():
            key, has_exceptions, left_out = parameter.partition("!")
            for value in VALUES:
                if not (has_exceptions and value in left_out.split(",")):
                    lines += [f"{line} {key}{'' if name == 'classic' else '='}{value}", after]
    return {"config": config, "script": "\n".join(lines)}
