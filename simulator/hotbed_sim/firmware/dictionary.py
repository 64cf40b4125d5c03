"""The compressed JSON in which a board tells the host its messages, pins and constants."""

import json
import re
import zlib
from collections.abc import Iterable
from typing import Any

from hotbed_sim.firmware.analog_in import _BATCH_FORMS, _SINGLE_FORMS, ADC_MAX
from hotbed_sim.firmware.board import _Resident
from hotbed_sim.firmware.messages import COMMANDS, ENUMERATIONS, RESPONSES
from hotbed_sim.firmware.outputs import PWM_MAX
from hotbed_sim.firmware.reasons import REASON_IDS
from hotbed_sim.hardware.circuit import PINS_PER_PORT, PORTS, Circuit

_OF_RESIDENTS = ("beacon_", "cartographer_")
# The messages of I²C and of sensors that Klipper has dropped since 0.13.0, and those it has added.
_DROPPED = re.compile(r"i2c_write|i2c_read|ldc1612_setup_home|ldc1612_home_state")
_ADDED = re.compile(r"i2c_transfer|i2c_response|trigger_analog|sos_filter|ads131m0x")


def build_dictionary(
    circuit: Circuit,
    single_adc_reports: bool = False,
    klipper_0_13: bool = False,
    _resident: _Resident | None = None,
) -> bytes:
    forms = [each.form for each in COMMANDS.values()] + [each.form for each in RESPONSES]
    absent = {form for form in forms if (_ADDED if klipper_0_13 else _DROPPED).search(form)}
    absent.update(_BATCH_FORMS if single_adc_reports else _SINGLE_FORMS)
    ranges = {f"{port}0": [n * PINS_PER_PORT, PINS_PER_PORT] for n, port in enumerate(PORTS)}
    single_pins = list(_numbered(circuit.pins).items())[len(PORTS) * PINS_PER_PORT :]
    dictionary: dict[str, Any] = {
        "app": "hotbed_sim",
        "version": "hotbed-sim",
        "build_versions": "simulated",
        "commands": {each.form: each.id for each in COMMANDS.values() if each.form not in absent},
        "responses": {each.form: each.id for each in RESPONSES if each.form not in absent},
        "config": {
            "MCU": circuit.chip.name,
            "CLOCK_FREQ": circuit.chip.clock_hz,
            "ADC_MAX": ADC_MAX,
            "PWM_MAX": PWM_MAX,
            "STATS_SUMSQ_BASE": 256,
            "STEPPER_STEP_BOTH_EDGE": 1,
        },
        "enumerations": {
            "pin": {**ranges, **dict(single_pins)},
            "spi_bus": _numbered(circuit.spi_buses),
            "i2c_bus": _numbered(circuit.i2c_buses),
            "static_string_id": REASON_IDS,
            **{parameter: _numbered(names) for parameter, names in ENUMERATIONS.items()},
        },
    }
    for part in ("commands", "responses"):
        dictionary[part] = _of_this_board(dictionary[part], _resident)
    if _resident:
        dictionary["version"] = _resident.version
        dictionary["config"] |= _resident.constants
        dictionary["enumerations"] |= {k: _numbered(v) for k, v in _resident.enumerations.items()}
    return zlib.compress(json.dumps(dictionary, separators=(",", ":")).encode(), 9)


def _of_this_board(messages: dict[str, int], resident: _Resident | None) -> dict[str, int]:
    kept = {}
    for form, number in messages.items():
        if resident and (form in resident.lacks or form.partition(" ")[0] in resident.lacks):
            continue
        if resident and form.startswith(resident.PREFIX):
            kept[resident.prefix + form.removeprefix(resident.PREFIX)] = number
        elif not form.startswith(_OF_RESIDENTS):
            kept[form] = number
    return kept


def _numbered(names: Iterable[str]) -> dict[str, int]:
    return {name: number for number, name in enumerate(names)}
