"""Finds the code for a type of section: a module in devices/, or a plugin."""

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, update_wrapper
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hotbed_kernel.config.problems import ConfigError
from hotbed_kernel.config.sections import Section
from hotbed_motion import _plugins
from hotbed_motion.board.errors import PinError
from hotbed_motion.core.device import Device

if TYPE_CHECKING:
    from hotbed_motion.core.machine import Machine

log = logging.getLogger(__name__)
Loader = Callable[[Section, "Machine"], Device]
ENTRY_POINT_GROUP = "hotbed.devices"
_NUMBERED = re.compile(r"(extruder)\d+|(stepper)_[a-z]\d*|(dual_carriage)\d+")
_NAMED_MOTORS = ("stepper_arm", "stepper_bed", "stepper_left", "stepper_right")
# The sections that hotbed has always supported in full. Never add to them: an owner may have
# installed a plugin for any other section, and an upgrade must not take it away.
_NEVER_FROM_PLUGINS = frozenset(
    """
    ad5206 adc_scaled adc_temperature adxl345 angle axis_twist_compensation bed_mesh bed_screws
    bed_tilt bltouch board_pins configfile controller_fan dac084s085 delayed_gcode
    delta_calibrate display_status display_template dotstar duplicate_pin_override endstop_phase
    exclude_object extruder extruder_stepper fan fan_generic filament_motion_sensor
    filament_switch_sensor firmware_retraction force_move gcode_arcs gcode_button gcode_macro
    heater_bed heater_fan heater_generic homing_heaters homing_override idle_timeout
    input_shaper led lis2dw load_cell manual_stepper mcp4018 mcp4451 mcp4728 mcu multi_pin
    neopixel output_pin pause_resume pca9533 pca9632 printer probe pwm_cycle_time
    quad_gantry_level resonance_tester respond safe_z_home save_variables screws_tilt_adjust
    sdcard_loop servo skew_correction static_digital_output stepper temperature_fan
    temperature_sensor thermistor tmc2130 tmc2208 tmc2209 tmc2240 tmc2660 tmc5160 verify_heater
    virtual_sdcard z_tilt
    """.split()  # noqa: SIM905
)


@cache
def built_in_kinds() -> frozenset[str]:
    modules = (Path(__file__).parents[1] / "devices").glob("[a-z]*.py")
    return frozenset(module.stem for module in modules)


@cache
def find_loader(kind: str) -> Loader | None:
    if _is_from_plugin(kind):
        return _plugin_loader(kind)
    name = "stepper" if kind in _NAMED_MOTORS else _module_name(kind)
    if name not in built_in_kinds():
        return None
    loader: Loader = import_module(f"hotbed_motion.devices.{name}").load
    return loader


def _module_name(kind: str) -> str:
    numbered = _NUMBERED.fullmatch(kind)
    return numbered[1] or numbered[2] or numbered[3] if numbered else kind.lower()


def _is_from_plugin(kind: str) -> bool:
    is_ours = _module_name(kind) in _NEVER_FROM_PLUGINS
    return not is_ours and kind in _plugins.names(ENTRY_POINT_GROUP)


def _plugin_loader(kind: str) -> Loader:
    def load(section: Section, machine: "Machine") -> Device:
        with _from_plugin(ENTRY_POINT_GROUP, kind, section) as loader:
            update_wrapper(load, loader, updated=())  # its module may list OPTIONS
            device: Device = loader(section, machine)
        return device

    return load


@contextmanager
def _from_plugin(group: str, name: str, section: Section) -> Iterator[Any]:
    """Makes a bug in a plugin an error of its section, and not a crash of the node."""
    try:
        yield _plugins.load(group, name)
    except (ConfigError, PinError):
        raise
    except _plugins.PluginError as error:
        raise section.error(str(error)) from None
    except Exception as error:
        log.exception("the plugin %s failed", name)
        raise section.error(str(_plugins.failure(name, error))) from None
