"""A printer's heat presets. They are kept with its clients' settings, so everyone has the same."""

from contextlib import suppress
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from hotbed_gateway.farm.control import PRINTER
from hotbed_gateway.farm.registry import api
from hotbed_gateway.kit.call import Call, Permission
from hotbed_proto import farm
from hotbed_proto._adjustments import Celsius
from hotbed_proto.errors import NotFound, TooLarge

NAMESPACE = "hotbed_presets"
MAX_PRESETS = 24
# A stored null hides one of these.
USUAL = {
    "PLA": {"extruder": 210.0, "heater_bed": 60.0},
    "PETG": {"extruder": 240.0, "heater_bed": 80.0},
    "ABS": {"extruder": 250.0, "heater_bed": 100.0},
}

PresetName = Annotated[str, Meta(min_length=1, max_length=40)]
Heater = Annotated[str, Meta(max_length=200)]  # its status object


class Preset(Struct):
    name: PresetName
    targets: Annotated[dict[Heater, Celsius], Meta(min_length=1, max_length=32)]


@api("GET", f"{PRINTER}/presets", needs=Permission.VIEW)
async def list_presets(call: Call) -> list[Preset]:
    """The heat presets. To use one, post its `targets` to `temperatures`."""
    stored = {}
    with suppress(NotFound):
        stored = (await call.bus.call(farm.GET_SETTING, _setting(call, []))).value
    presets = []
    for name, targets in (USUAL | (stored if isinstance(stored, dict) else {})).items():
        with suppress(msgspec.ValidationError):  # any client may write to a namespace
            presets.append(msgspec.convert({"name": name, "targets": targets}, Preset))
    return presets


@api("POST", f"{PRINTER}/presets", needs=Permission.OPERATE)
async def save_preset(call: Call, body: Preset) -> None:
    """Add a preset, or replace the one of that name."""
    if len({body.name, *(each.name for each in await list_presets(call))}) > MAX_PRESETS:
        raise TooLarge(f"A printer may have up to {MAX_PRESETS} presets")
    await call.bus.call(farm.SET_SETTING, _setting(call, [body.name], body.targets))


@api("DELETE", f"{PRINTER}/presets", needs=Permission.OPERATE)
async def delete_preset(call: Call, name: PresetName) -> None:
    """Delete a preset."""
    if name in USUAL:
        await call.bus.call(farm.SET_SETTING, _setting(call, [name]))
    else:
        await call.bus.call(farm.DELETE_SETTING, _setting(call, [name]))


def _setting(call: Call, key: list[str], value: Any = None) -> farm.Setting:
    return farm.Setting(call.printer_name, NAMESPACE, key, value)
