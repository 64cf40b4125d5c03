"""What a printer has beyond heaters and axes: macros, prompts, outputs, objects and Z offset."""

from typing import Annotated

from msgspec import Meta

from hotbed_gateway.farm.control import PRINTER, Meant
from hotbed_gateway.farm.registry import api
from hotbed_gateway.kit import _macros, controls
from hotbed_gateway.kit._macros import quoted
from hotbed_gateway.kit.call import Call, Permission
from hotbed_proto._current_print import READ_LAYER, LayerText
from hotbed_proto._operations import decimal
from hotbed_proto._prompts import ANSWER_PROMPT, PromptAnswer
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Conflict, Invalid, NotFound
from hotbed_proto.printer import GCODE_SCRIPT, RunScript, Status
from hotbed_proto.status_objects import ConfigFile, PrintStats, Toolhead

Name = Annotated[str, Meta(min_length=1, max_length=500)]
Level = Annotated[float, Meta(ge=0, le=1)]
_CHANNELS = ("RED", "GREEN", "BLUE", "WHITE")


class MacroCall(Meant):
    name: Name
    parameters: Annotated[
        dict[Name, Annotated[str, Meta(max_length=1000)]], Meta(max_length=_macros.MAX_PARAMETERS)
    ] = {}  # noqa: RUF012 - msgspec copies it


class Output(Meant):
    """A light takes a `colour`, or a `level` for all of its channels. The others take a `level`."""

    name: Name  # its status object: a fan, a pin, a light, or a filament sensor to turn on or off
    level: Level | None = None
    colour: Annotated[list[Level], Meta(min_length=3, max_length=4)] | None = None  # R, G, B, W


class Exclusion(Meant):
    name: Name


class ZStep(Meant):
    adjust: Annotated[float, Meta(ge=-1, le=1)]  # mm; below zero, towards the bed


@api("GET", f"{PRINTER}/macros", needs=Permission.VIEW)
async def list_macros(call: Call) -> list[_macros.Macro]:
    """The config's macros, with the parameters that each reads."""
    await call.printer.connect()
    return _macros.macros(call.printer.status)


@api("POST", f"{PRINTER}/macros", needs=Permission.OPERATE)
async def run_macro(call: Call, body: MacroCall) -> None:
    """Run a macro. Each value reaches it as it is, whatever characters it has."""
    name = body.name.upper()
    if all(macro.name != name for macro in _macros.macros(await _status(call))):
        raise NotFound(f'This printer has no macro "{body.name[:80]}"')
    await _run(call, _macros.call_of(name, body.parameters), body)


@api("POST", f"{PRINTER}/prompt", needs=Permission.OPERATE)
async def answer_prompt(call: Call, body: PromptAnswer) -> None:
    """Press a button of the prompt in the status object `prompt`, or close it."""
    await call.printer.call(ANSWER_PROMPT, body)


@api("POST", f"{PRINTER}/outputs", needs=Permission.OPERATE)
async def set_output(call: Call, body: Output) -> None:
    """Set a fan, a pin or a light, or turn a filament sensor on or off."""
    await call.printer.connect()
    if body.name in (fans := controls.fans(call.printer.status)) and body.level is not None:
        await controls.set_fan(call.printer, body.level, fans.index(body.name), _print=body.print)
    else:
        await _run(call, _setting(body, await _status(call)), body)


@api("POST", f"{PRINTER}/exclude", needs=Permission.OPERATE)
async def exclude_object(call: Call, body: Exclusion) -> None:
    """Leave an object out of the rest of the print."""
    objects = (await _status(call)).get("exclude_object", {}).get("objects") or ()
    if all(each["name"] != body.name.upper() for each in objects):
        raise NotFound(f'The print has no object "{body.name[:80]}"')
    await _run(call, f"EXCLUDE_OBJECT NAME={quoted(body.name)}", body)


@api("POST", f"{PRINTER}/z-offset", needs=Permission.OPERATE)
async def adjust_z_offset(call: Call, body: ZStep) -> None:
    """Raise or lower the nozzle for all that follows."""
    status = await _status(call)
    if PrintStats(status).state == "paused":
        raise Conflict("Resume would undo it: change the Z offset while the print runs")
    move = " MOVE=1" if set("xyz") <= set(Toolhead(status).homed_axes) else ""
    await _run(call, f"SET_GCODE_OFFSET Z_ADJUST={decimal(body.adjust)}{move}", body)


@api("GET", f"{PRINTER}/layer", needs=Permission.VIEW)
async def get_layer(call: Call) -> LayerText:
    """The G-code of the layer that is being printed, up to 1 MiB of it."""
    return await call.printer.call(READ_LAYER, Empty())


def _setting(output: Output, status: Status) -> str:
    kind, name = output.name.partition(" ")[0], quoted(output.name.rpartition(" ")[2])
    level = output.level
    if output.name not in status:
        raise NotFound(f'This printer has no "{output.name[:80]}"')
    if "color_data" in status[output.name] and (output.colour or level is not None):
        colour = zip(_CHANNELS, output.colour or [level or 0.0] * 4, strict=False)
        return f"SET_LED LED={name} {' '.join(f'{c}={decimal(v)}' for c, v in colour)} SYNC=0"
    if level is None:
        raise Invalid("Give a `level`, from 0 to 1")
    if kind in ("output_pin", "pwm_tool", "pwm_cycle_time"):
        scale = ConfigFile(status).settings.get(output.name.lower(), {}).get("scale") or 1
        return f"SET_PIN PIN={name} VALUE={decimal(level * scale)}"
    if "filament_detected" in status[output.name]:
        return f"SET_FILAMENT_SENSOR SENSOR={name} ENABLE={int(level > 0)}"
    raise Invalid(f'"{output.name[:80]}" can\'t be set by hand')


async def _status(call: Call) -> Status:
    return await controls._status(call.printer, "gcode")


async def _run(call: Call, script: str, meant: Meant) -> None:
    await call.printer.call(GCODE_SCRIPT, RunScript(script, meant.print))
