"""Where this package's modules and names used to be, and are now. See docs/compatibility.md."""

MODULES: dict[str, str] = {
    "hotbed_motion._causes": "hotbed_motion.drivers.klipper._causes",
    "hotbed_motion._sections": "hotbed_motion.drivers.klipper._sections",
    "hotbed_motion.bed": "hotbed_motion.machine.bed",
    "hotbed_motion.config_files": "hotbed_motion.core.config_files",
    "hotbed_motion.device": "hotbed_motion.core.device",
    "hotbed_motion.devices.adc_temperature": "hotbed_motion.machine.heat.custom_table",
    "hotbed_motion.devices.configfile": "hotbed_motion.machine.printing.config_file",
    "hotbed_motion.devices.delayed_gcode": "hotbed_motion.machine.macros.delayed",
    "hotbed_motion.devices.display_status": "hotbed_motion.machine.printing.display_status",
    "hotbed_motion.devices.display_template": "hotbed_motion.machine.outputs.display_template",
    "hotbed_motion.devices.exclude_object": "hotbed_motion.machine.printing.exclude_object",
    "hotbed_motion.devices.extruder": "hotbed_motion.machine.extrusion.extruder",
    "hotbed_motion.devices.gcode_macro": "hotbed_motion.machine.macros.macro",
    "hotbed_motion.devices.idle_timeout": "hotbed_motion.machine.printing.idle_timeout",
    "hotbed_motion.devices.input_shaper": "hotbed_motion.machine.movement.input_shaper",
    "hotbed_motion.devices.load_cell": "hotbed_motion.machine.sensing._scale",
    "hotbed_motion.devices.pause_resume": "hotbed_motion.machine.printing.pause_resume",
    "hotbed_motion.devices.printer": "hotbed_motion.machine.movement.toolhead",
    "hotbed_motion.devices.stepper": "hotbed_motion.machine.motors.axis_motor",
    "hotbed_motion.devices.thermistor": "hotbed_motion.machine.heat.custom_thermistor",
    "hotbed_motion.devices.tmc2208": "hotbed_motion.machine.tmc.tmc220x",
    "hotbed_motion.devices.virtual_sdcard": "hotbed_motion.machine.printing.virtual_sdcard",
    "hotbed_motion.gcode": "hotbed_motion.core.gcode",
    "hotbed_motion.gcode.templates": "hotbed_motion.core.templates",
    "hotbed_motion.heat": "hotbed_motion.machine.heat",
    "hotbed_motion.kinematics": "hotbed_motion.machine.kinematics",
    "hotbed_motion.klipper": "hotbed_motion.drivers.klipper",
    "hotbed_motion.klippy": "hotbed_motion.drivers.klippy",
    "hotbed_motion.loading": "hotbed_motion.drivers.klipper.loading",
    "hotbed_motion.machine": "hotbed_motion.core.machine",
    "hotbed_motion.machine_driver": "hotbed_motion.drivers.machine_driver",
    "hotbed_motion.marlin": "hotbed_motion.drivers.marlin",
    "hotbed_motion.movement.filament_motor": "hotbed_motion.machine.extrusion.filament_motor",
    "hotbed_motion.movement.motor": "hotbed_motion.machine.motors.motor",
    "hotbed_motion.movement.queue": "hotbed_motion.machine.motors.queue",
    "hotbed_motion.movement.rail": "hotbed_motion.machine.motors.rail",
    "hotbed_motion.movement.seek": "hotbed_motion.machine.motors.seek",
    "hotbed_motion.node.api_socket": "hotbed_motion.node.doors.api_socket",
    "hotbed_motion.node.at_most_once": "hotbed_motion.node.doors.at_most_once",
    "hotbed_motion.node.bed": "hotbed_motion.node.printing.bed",
    "hotbed_motion.node.bus_door": "hotbed_motion.node.doors.bus_door",
    "hotbed_motion.node.by_hand": "hotbed_motion.node.printing.manual_moves",
    "hotbed_motion.node.cache": "hotbed_motion.node.storage.cache",
    "hotbed_motion.node.disk": "hotbed_motion.disk",
    "hotbed_motion.node.endpoints": "hotbed_motion.node.doors.endpoints",
    "hotbed_motion.node.estimate": "hotbed_motion.node.preflight.estimate",
    "hotbed_motion.node.foresight": "hotbed_motion.node.preflight.following",
    "hotbed_motion.node.http_switch": "hotbed_motion.node.power.http_switch",
    "hotbed_motion.node.load": "hotbed_motion.node.computer.load",
    "hotbed_motion.node.machine": "hotbed_motion.node.doors.computer",
    "hotbed_motion.node.outbox": "hotbed_motion.node._released",
    "hotbed_motion.node.pace": "hotbed_motion.node.preflight.pace",
    "hotbed_motion.node.power": "hotbed_motion.node.power.switches",
    "hotbed_motion.node.preflight": "hotbed_motion.node.preflight.checks",
    "hotbed_motion.node.print_aids": "hotbed_motion.node.printing.print_aids",
    "hotbed_motion.node.prints": "hotbed_motion.node._released",
    "hotbed_motion.node.rehearsals": "hotbed_motion.node.preflight.rehearsals",
    "hotbed_motion.node.remote_methods": "hotbed_motion.node.doors.remote_methods",
    "hotbed_motion.node.root": "hotbed_proto.kit._folder_root",
    "hotbed_motion.node.roots": "hotbed_motion.node.storage.roots",
    "hotbed_motion.node.selection": "hotbed_motion.node.printing.selection",
    "hotbed_motion.node.system": "hotbed_motion.node.computer.system",
    "hotbed_motion.outputs": "hotbed_motion.machine.outputs",
    "hotbed_motion.parts._card_commands": "hotbed_motion.machine.printing._card_commands",
    "hotbed_motion.parts.analog_inputs": "hotbed_motion.machine.wiring.analog_inputs",
    "hotbed_motion.parts.basics": "hotbed_motion.core.basics",
    "hotbed_motion.parts.buses": "hotbed_motion.machine.wiring.buses",
    "hotbed_motion.parts.coordinates": "hotbed_motion.core.coordinates",
    "hotbed_motion.parts.endstops": "hotbed_motion.machine.movement.endstops",
    "hotbed_motion.parts.gcode_move": "hotbed_motion.machine.movement.gcode_move",
    "hotbed_motion.parts.heater_set": "hotbed_motion.core.heater_set",
    "hotbed_motion.parts.heaters": "hotbed_motion.machine.heat.heaters",
    "hotbed_motion.parts.homing": "hotbed_motion.machine.movement.homing",
    "hotbed_motion.parts.manual_probe": "hotbed_motion.machine.bed.manual_probe",
    "hotbed_motion.parts.motion_report": "hotbed_motion.machine.extrusion.motion_report",
    "hotbed_motion.parts.pid_calibrate": "hotbed_motion.machine.heat.pid_calibrate",
    "hotbed_motion.parts.print_stats": "hotbed_motion.machine.printing.print_stats",
    "hotbed_motion.parts.stepper_enable": "hotbed_motion.machine.movement.stepper_enable",
    "hotbed_motion.parts.tools": "hotbed_motion.machine.extrusion.tools",
    "hotbed_motion.parts.tuning_tower": "hotbed_motion.machine.movement.tuning_tower",
    "hotbed_motion.parts.wipers": "hotbed_motion.machine.outputs.digipots",
    "hotbed_motion.parts.wiring": "hotbed_motion.machine.wiring.boards",
    "hotbed_motion.registry": "hotbed_motion.core.registry",
    "hotbed_motion.rehearsal.chores": "hotbed_motion.rehearsal.setup_times",
    "hotbed_motion.roles": "hotbed_motion.core.roles",
    "hotbed_motion.sensing": "hotbed_motion.machine.sensing",
    "hotbed_motion.switches": "hotbed_motion.machine.switches",
    "hotbed_motion.tmc": "hotbed_motion.machine.tmc",
    "hotbed_motion.unsupported": "hotbed_motion.core.unsupported",
}

NAMES: dict[str, str] = {
    "hotbed_motion.devices.load_cell:LoadCell": "hotbed_motion.machine.sensing._scale:_Scale",
    "hotbed_motion.bed.leveller:ADJUSTING_SPEED": "hotbed_motion._released:ADJUSTING_SPEED",
    "hotbed_motion.board.errors:suggestion": "hotbed_kernel.config.problems:suggestion",
    "hotbed_motion.board.session:Session": "hotbed_motion.board.session:BoardSession",
    "hotbed_motion.devices.delta_calibrate:REACH": "hotbed_motion._released:REACH",
    "hotbed_motion.devices.gcode_button:LADDER_SAMPLING": (
        "hotbed_motion.machine.switches.ladders:LADDER_SAMPLING"
    ),
    "hotbed_motion.devices.gcode_button:Ladders": "hotbed_motion.machine.switches.ladders:Ladders",
    "hotbed_motion.devices.resonance_tester:MOST_LOST": (
        "hotbed_motion.machine.sensing.recorder:MOST_LOST"
    ),
    "hotbed_motion.drivers.klipper.session:Session": (
        "hotbed_motion.drivers.klipper.session:KlipperSession"
    ),
    "hotbed_motion.drivers.machine_driver:Session": (
        "hotbed_motion.drivers.machine_driver:DriverSession"
    ),
    "hotbed_motion.drivers.marlin.driver:Session": (
        "hotbed_motion.drivers.marlin.driver:MarlinSession"
    ),
    "hotbed_motion.machine.outputs.digipots:Wipers": (
        "hotbed_motion.machine.outputs.digipots:Digipots"
    ),
    "hotbed_motion.machine.sensing.load_cell_chips:FULL_SCALE": (
        "hotbed_motion.machine.sensing.load_cell_chips:LOAD_CELL_FULL_SCALE"
    ),
    "hotbed_motion.machine.sensing.results:save": (
        "hotbed_motion.machine.sensing.results:save_result"
    ),
    "hotbed_motion.machine.tmc.currents:Setting": (
        "hotbed_motion.machine.tmc.currents:CurrentSetting"
    ),
    "hotbed_motion.machine.tmc.driver:Driver": "hotbed_motion.machine.tmc.driver:TmcDriver",
    "hotbed_motion.machine.tmc.driver:Model": "hotbed_motion.machine.tmc.driver:TmcModel",
    "hotbed_motion.machine.tmc.spi:SPEED": "hotbed_motion.machine.tmc.spi:TMC_SPI_SPEED",
    "hotbed_motion.node.doors.computer:Machine": "hotbed_motion.node.doors.computer:ComputerDoor",
    "hotbed_motion.node.outbox:FAREWELL_S": "hotbed_motion.node.printing._journal:FAREWELL_S",
    "hotbed_motion.node.outbox:REMEMBERED_IDS": (
        "hotbed_motion.node.printing._journal:REMEMBERED_IDS"
    ),
    "hotbed_motion.node.outbox:RETRY_S": "hotbed_motion.node.printing._journal:RETRY_S",
    "hotbed_motion.node.outbox:VERSION": "hotbed_motion.node.printing._journal:VERSION",
    "hotbed_motion.node.preflight.following:Foresight": (
        "hotbed_motion.node.preflight.following:PreflightAndEstimate"
    ),
    "hotbed_motion.node.printing.manual_moves:HandMoves": (
        "hotbed_motion.node.printing.manual_moves:ManualMoves"
    ),
    "hotbed_motion.node.prints:CHECKPOINT_S": "hotbed_motion.node.printing._recorder:CHECKPOINT_S",
    "hotbed_motion.node.prints:INTERRUPTED": "hotbed_motion.node.printing._recorder:INTERRUPTED",
    "hotbed_motion.node.prints:READY_POLL_S": "hotbed_motion.node.printing._admission:READY_POLL_S",
    "hotbed_motion.node.prints:READY_WAIT_S": "hotbed_motion.node.printing._admission:READY_WAIT_S",
    "hotbed_motion.node.prints:UNSTARTED_PIN_S": (
        "hotbed_motion.node.printing._openings:UNSTARTED_PIN_S"
    ),
    "hotbed_motion.rehearsal.setup_times:Chores": "hotbed_motion.rehearsal.setup_times:SetupTimes",
    "hotbed_motion.tmc.driver:WARNINGS": "hotbed_motion._released:WARNINGS",
    "hotbed_motion.unsupported:danger": "hotbed_motion._released:danger",
}
