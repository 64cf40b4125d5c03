from hotbed_kernel.config.options import (
    Located as Located,
    Options as Options,
    Pin as Pin,
    Script as Script,
    read_option as read_option,
    read_options as read_options,
)
from hotbed_kernel.config.problems import (
    ConfigError as ConfigError,
    closest as closest,
    suggestion as suggestion,
)
from hotbed_kernel.config.reader import decode_lines as decode_lines, read_config as read_config
from hotbed_kernel.config.saving import Changes as Changes
from hotbed_kernel.config.sections import Section as Section
from hotbed_kernel.gcode import split_line as split_line
from hotbed_kernel.planning.kinematics import (
    delta_towers as delta_towers,
    drive_position as drive_position,
    locate as locate,
)
from hotbed_kernel.planning.planner import Planner as Planner
from hotbed_kernel.planning.settings import (
    Limits as Limits,
    Linear as Linear,
    Mesh as Mesh,
    Position as Position,
    Skew as Skew,
    Tilt as Tilt,
    Tower as Tower,
)
from hotbed_kernel.resonance.spectrum import (
    Spectrum as Spectrum,
    mean_spectrum as mean_spectrum,
    spectrum_of as spectrum_of,
)
from hotbed_kernel.resonance.sweep import Sweep as Sweep
from hotbed_kernel.resonance.tuning import Fit as Fit, fit_shapers as fit_shapers
from hotbed_kernel.values import (
    ALSO_HEXADECIMAL as ALSO_HEXADECIMAL,
    Celsius as Celsius,
    Count as Count,
    Fraction as Fraction,
    NonNegative as NonNegative,
    Point as Point,
    Positive as Positive,
    PositiveFraction as PositiveFraction,
)
from hotbed_motion.board import chip as chip
from hotbed_motion.board.board import Board as Board, Response as Response
from hotbed_motion.board.buses import (
    I2cDevice as I2cDevice,
    SpiDevice as SpiDevice,
    SpiPins as SpiPins,
)
from hotbed_motion.board.errors import BoardError as BoardError, PinError as PinError
from hotbed_motion.board.inputs import Button as Button
from hotbed_motion.board.outputs import SoftwarePwmOut as SoftwarePwmOut
from hotbed_motion.clock import Clock as Clock, Timer as Timer
from hotbed_motion.core.base_driver import BaseDriver as BaseDriver
from hotbed_motion.core.config_files import DiskFiles as DiskFiles
from hotbed_motion.core.device import Coord as Coord, Device as Device, Signal as Signal
from hotbed_motion.core.gcode.commands import (
    Command as Command,
    Declaration as Declaration,
    command as command,
)
from hotbed_motion.core.gcode.literals import parse_literal as parse_literal
from hotbed_motion.core.gcode.source import Source as Source
from hotbed_motion.core.machine import Interrupted as Interrupted, Machine as Machine
from hotbed_motion.core.templates import Template as Template
from hotbed_motion.core.unsupported import HARMLESS as HARMLESS
from hotbed_motion.disk import replacing as replacing
from hotbed_motion.driver import (
    CommandError as CommandError,
    Driver as Driver,
    Host as Host,
    Outcome as Outcome,
    PrintEnd as PrintEnd,
    PrintFile as PrintFile,
    State as State,
    StateError as StateError,
    Status as Status,
    TemperatureError as TemperatureError,
    Unsubscribe as Unsubscribe,
    UnsupportedError as UnsupportedError,
)
from hotbed_motion.machine._eddy.eddy_current import (
    _EDDY_CURRENT_OPTIONS as _EDDY_CURRENT_OPTIONS,
    _EddyCurrentProbe as _EddyCurrentProbe,
)
from hotbed_motion.machine._eddy.scanners.beacon import (
    _BEACON_OPTIONS as _BEACON_OPTIONS,
    _load_beacon as _load_beacon,
)
from hotbed_motion.machine._eddy.scanners.cartographer_commands import (
    _CARTOGRAPHER_OPTIONS as _CARTOGRAPHER_OPTIONS,
    _load_cartographer as _load_cartographer,
)
from hotbed_motion.machine._eddy.scanners.scanner import (
    _SCANNER_OPTIONS as _SCANNER_OPTIONS,
    _load_scanner as _load_scanner,
)
from hotbed_motion.machine._eddy.temperature_probe import (
    _TEMPERATURE_PROBE_OPTIONS as _TEMPERATURE_PROBE_OPTIONS,
    _TemperatureProbe as _TemperatureProbe,
)
from hotbed_motion.machine._kalico.controls import _Curve as _Curve
from hotbed_motion.machine._kalico.danger import (
    _Danger as _Danger,
    _DangerOptions as _DangerOptions,
)
from hotbed_motion.machine._kalico.dockable import (
    _DockableProbe as _DockableProbe,
    _DockOptions as _DockOptions,
)
from hotbed_motion.machine._kalico.heaters import _PidProfile as _PidProfile
from hotbed_motion.machine._kalico.levelling import _load_z_tilt_ng as _load_z_tilt_ng
from hotbed_motion.machine._load_cell_probe import (
    _LOAD_CELL_PROBE_OPTIONS as _LOAD_CELL_PROBE_OPTIONS,
    _LoadCellProbe as _LoadCellProbe,
)
from hotbed_motion.machine._screen.display import _Display as _Display
from hotbed_motion.machine._screen.glyphs import _GlyphSection as _GlyphSection
from hotbed_motion.machine._screen.groups import _DataSection as _DataSection
from hotbed_motion.machine._screen.items import _MenuSection as _MenuSection
from hotbed_motion.machine.bed._delta_fit import (
    _DeltaFit as _DeltaFit,
    _Measurements as _Measurements,
)
from hotbed_motion.machine.bed._scripted import (
    _ScriptedOptions as _ScriptedOptions,
    _ScriptedProbe as _ScriptedProbe,
)
from hotbed_motion.machine.bed.fitting import (
    fit_plane as fit_plane,
    minimise as minimise,
    solve as solve,
)
from hotbed_motion.machine.bed.grid import GridOptions as GridOptions
from hotbed_motion.machine.bed.leveller import Leveller as Leveller, RetryOptions as RetryOptions
from hotbed_motion.machine.bed.manual_probe import ManualProbe as ManualProbe
from hotbed_motion.machine.bed.mesh_calibration import (
    MeshCalibration as MeshCalibration,
    ReferenceOptions as ReferenceOptions,
)
from hotbed_motion.machine.bed.probe import (
    OffsetOptions as OffsetOptions,
    Probe as Probe,
    Reading as Reading,
    SamplingOptions as SamplingOptions,
    find_probe as find_probe,
)
from hotbed_motion.machine.bed.profiles import Profile as Profile
from hotbed_motion.machine.bed.screws import Screw as Screw, read_screws as read_screws
from hotbed_motion.machine.bed.survey import Survey as Survey, SurveyOptions as SurveyOptions
from hotbed_motion.machine.extrusion.extruder import (
    Extruder as Extruder,
    ExtruderOptions as ExtruderOptions,
)
from hotbed_motion.machine.extrusion.filament_motor import (
    AdvanceOptions as AdvanceOptions,
    FilamentMotor as FilamentMotor,
)
from hotbed_motion.machine.extrusion.tools import Tools as Tools
from hotbed_motion.machine.heat.control import (
    Control as Control,
    Pid as Pid,
    Watermark as Watermark,
)
from hotbed_motion.machine.heat.custom_table import (
    CustomTable as CustomTable,
    TableOptions as TableOptions,
)
from hotbed_motion.machine.heat.custom_thermistor import (
    CustomThermistor as CustomThermistor,
    FirstPoint as FirstPoint,
    OtherPoints as OtherPoints,
)
from hotbed_motion.machine.heat.heater import (
    Heater as Heater,
    HeaterOptions as HeaterOptions,
    PidOptions as PidOptions,
    VerifyOptions as VerifyOptions,
    WatermarkOptions as WatermarkOptions,
)
from hotbed_motion.machine.heat.heaters import Heaters as Heaters
from hotbed_motion.machine.heat.sensors import (
    SENSOR_OPTIONS as SENSOR_OPTIONS,
    SensorOptions as SensorOptions,
    attach_sensor as attach_sensor,
    sensor_types as sensor_types,
)
from hotbed_motion.machine.heat.watch import Latest as Latest, Watch as Watch
from hotbed_motion.machine.kinematics._carriage_sections import (
    _AxisOptions as _AxisOptions,
    _CarriageSection as _CarriageSection,
    _DistanceOptions as _DistanceOptions,
    _ExtraOptions as _ExtraOptions,
    _PrimaryOptions as _PrimaryOptions,
)
from hotbed_motion.machine.kinematics.base import (
    DeltaOptions as DeltaOptions,
    HomingPlan as HomingPlan,
    Kinematics as Kinematics,
    ZLimitOptions as ZLimitOptions,
)
from hotbed_motion.machine.kinematics.delta import DeltaKinematics as DeltaKinematics
from hotbed_motion.machine.kinematics.linear import LinearKinematics as LinearKinematics
from hotbed_motion.machine.macros.delayed import (
    DelayedGcode as DelayedGcode,
    DelayedOptions as DelayedOptions,
)
from hotbed_motion.machine.macros.macro import Macro as Macro, MacroOptions as MacroOptions
from hotbed_motion.machine.motors.axis_motor import (
    AxisMotor as AxisMotor,
    EndstopOptions as EndstopOptions,
    HomingOptions as HomingOptions,
    RangeOptions as RangeOptions,
    TowerOptions as TowerOptions,
)
from hotbed_motion.machine.motors.motor import (
    Motor as Motor,
    MotorOptions as MotorOptions,
    Motors as Motors,
)
from hotbed_motion.machine.motors.queue import StepQueue as StepQueue
from hotbed_motion.machine.motors.rail import (
    Rail as Rail,
    Switch as Switch,
    read_homing as read_homing,
)
from hotbed_motion.machine.motors.seek import Contact as Contact
from hotbed_motion.machine.movement._gcode_axis import _GcodeAxis as _GcodeAxis
from hotbed_motion.machine.movement.endstops import Endstops as Endstops
from hotbed_motion.machine.movement.gcode_move import GcodeMove as GcodeMove
from hotbed_motion.machine.movement.homing import Homing as Homing, named_axes as named_axes
from hotbed_motion.machine.movement.input_shaper import (
    InputShaper as InputShaper,
    ShaperOptions as ShaperOptions,
)
from hotbed_motion.machine.movement.stepper_enable import StepperEnable as StepperEnable
from hotbed_motion.machine.movement.toolhead import (
    PrinterOptions as PrinterOptions,
    Toolhead as Toolhead,
)
from hotbed_motion.machine.outputs._in_step import _PwmInStep as _PwmInStep
from hotbed_motion.machine.outputs.digipots import (
    Digipots as Digipots,
    ScaleOptions as ScaleOptions,
)
from hotbed_motion.machine.outputs.display_template import (
    DisplayTemplate as DisplayTemplate,
    DisplayTemplateOptions as DisplayTemplateOptions,
)
from hotbed_motion.machine.outputs.fan import FanDevice as FanDevice, FanOptions as FanOptions
from hotbed_motion.machine.outputs.following import Following as Following
from hotbed_motion.machine.outputs.levels import (
    CycleOptions as CycleOptions,
    LevelOptions as LevelOptions,
    read_levels as read_levels,
)
from hotbed_motion.machine.outputs.lights import (
    Colour as Colour,
    ColourOptions as ColourOptions,
    Lights as Lights,
    channel_order as channel_order,
    level_byte as level_byte,
)
from hotbed_motion.machine.outputs.pacing import LEAST_GAP_S as LEAST_GAP_S, Paced as Paced
from hotbed_motion.machine.printing.config_file import (
    ConfigFile as ConfigFile,
    check_section_name as check_section_name,
)
from hotbed_motion.machine.printing.disk import Disk as Disk
from hotbed_motion.machine.printing.display_status import DisplayStatus as DisplayStatus
from hotbed_motion.machine.printing.exclude_object import ExcludeObject as ExcludeObject
from hotbed_motion.machine.printing.idle_timeout import (
    IdleOptions as IdleOptions,
    IdleTimeout as IdleTimeout,
)
from hotbed_motion.machine.printing.pause_resume import (
    PauseOptions as PauseOptions,
    PauseResume as PauseResume,
)
from hotbed_motion.machine.printing.print_stats import Print as Print, PrintStats as PrintStats
from hotbed_motion.machine.printing.virtual_sdcard import (
    SdcardOptions as SdcardOptions,
    VirtualSdcard as VirtualSdcard,
)
from hotbed_motion.machine.sensing._either_bus import (
    _EitherBusChip as _EitherBusChip,
    _EitherBusOptions as _EitherBusOptions,
)
from hotbed_motion.machine.sensing._invensense import _InvenSenseChip as _InvenSenseChip
from hotbed_motion.machine.sensing._scale import (
    _LOAD_CELL_OPTIONS as _LOAD_CELL_OPTIONS,
    _Scale as _Scale,
)
from hotbed_motion.machine.sensing.accelerometer import (
    GRAVITY_MM_S2 as GRAVITY_MM_S2,
    MAX_RECORDING_S as MAX_RECORDING_S,
    Accelerometer as Accelerometer,
    AccelerometerChip as AccelerometerChip,
    MountingOptions as MountingOptions,
    Recording as Recording,
)
from hotbed_motion.machine.sensing.angle_chips import (
    AngleChip as AngleChip,
    Mt6816 as Mt6816,
    Mt6826s as Mt6826s,
    Tle5012b as Tle5012b,
)
from hotbed_motion.machine.sensing.bulk import Listener as Listener, Row as Row, widen16 as widen16
from hotbed_motion.machine.sensing.free_running import SampleClock as SampleClock
from hotbed_motion.machine.sensing.load_cell_chips import (
    LOAD_CELL_FULL_SCALE as LOAD_CELL_FULL_SCALE,
    Ads1220 as Ads1220,
    Ads1220Options as Ads1220Options,
    Hx71x as Hx71x,
    Hx71xOptions as Hx71xOptions,
    Hx711Options as Hx711Options,
    Hx717Options as Hx717Options,
)
from hotbed_motion.machine.sensing.offers import (
    offer_as_default as offer_as_default,
    offer_stream as offer_stream,
)
from hotbed_motion.machine.sensing.plot import plot as plot
from hotbed_motion.machine.sensing.recorder import Recorder as Recorder
from hotbed_motion.machine.sensing.results import (
    run_name as run_name,
    save_result as save_result,
    spectrum_csv as spectrum_csv,
)
from hotbed_motion.machine.sensing.shaking import (
    Direction as Direction,
    check_z_limits as check_z_limits,
    shake as shake,
    unshaped as unshaped,
)
from hotbed_motion.machine.switches._width import (
    _FlowCorrection as _FlowCorrection,
    _WidthOptions as _WidthOptions,
)
from hotbed_motion.machine.switches.debounce import (
    Debounce as Debounce,
    DebounceOptions as DebounceOptions,
)
from hotbed_motion.machine.switches.ladders import Ladders as Ladders
from hotbed_motion.machine.switches.runout import (
    FilamentSensor as FilamentSensor,
    RunoutOptions as RunoutOptions,
    _EventOptions as _EventOptions,
    _RunoutSensor as _RunoutSensor,
)
from hotbed_motion.machine.tmc import common as common, tmc220x as tmc220x
from hotbed_motion.machine.tmc.common import (
    COOLSTEP as COOLSTEP,
    COOLSTEP_OFF as COOLSTEP_OFF,
    STALLGUARD2 as STALLGUARD2,
)
from hotbed_motion.machine.tmc.currents import (
    CurrentSetting as CurrentSetting,
    by_global_scaler as by_global_scaler,
    by_vsense as by_vsense,
)
from hotbed_motion.machine.tmc.driver import (
    CurrentOptions as CurrentOptions,
    ThresholdOptions as ThresholdOptions,
    TmcDriver as TmcDriver,
    TmcModel as TmcModel,
    tuning_options as tuning_options,
)
from hotbed_motion.machine.tmc.registers import Layout as Layout, Register as Register
from hotbed_motion.machine.tmc.sensorless import (
    DiagOptions as DiagOptions,
    StallChip as StallChip,
    TwoDiagOptions as TwoDiagOptions,
)
from hotbed_motion.machine.tmc.spi import (
    TMC_SPI_SPEED as TMC_SPI_SPEED,
    ChainOptions as ChainOptions,
    Spi as Spi,
)
from hotbed_motion.machine.tmc.tmc220x import (
    SenseOptions as SenseOptions,
    read_scaler as read_scaler,
)
from hotbed_motion.machine.tmc.uart import Uart as Uart, UartOptions as UartOptions
from hotbed_motion.machine.wiring.analog_inputs import (
    AnalogInputs as AnalogInputs,
    divider_ohms as divider_ohms,
)
from hotbed_motion.machine.wiring.boards import McuOptions as McuOptions, Wiring as Wiring
from hotbed_motion.machine.wiring.buses import (
    I2cOptions as I2cOptions,
    SelectOptions as SelectOptions,
    SpiOptions as SpiOptions,
    i2c_device as i2c_device,
    spi_device as spi_device,
)
