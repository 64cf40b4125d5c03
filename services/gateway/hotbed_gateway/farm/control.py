"""One printer's buttons, console and readings."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from hotbed_gateway.farm.registry import api
from hotbed_gateway.kit import controls
from hotbed_gateway.kit.call import Call, Permission
from hotbed_proto import _current_print, printer
from hotbed_proto._current_print import CURRENT_PRINT, ForPrint, PrintId, current_print
from hotbed_proto._plates import Plate
from hotbed_proto.config_versions import RESTART_AFTER_PRINT, RestartLater
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Conflict
from hotbed_proto.status_objects import ConfigFile, PrintStats

PRINTER = "/farm/printers/{printer}"

Axis = Literal["x", "y", "z"]


class Meant(Struct, kw_only=True):
    """With `print`, the answer is 409 unless it is still `now.print` of the printer."""

    print: PrintId | None = None


_ANY_PRINT = Meant()


class Script(Meant):
    script: str


class NewPrint(Struct):
    path: Annotated[str, Meta(min_length=1)]
    force: bool = False  # start even if preflight is certain that the print will fail
    plate: Plate | None = None  # of a 3MF; the first, if none is named
    slots: printer._Slots | None = None  # for each of the file's filaments, the slot that feeds it


class Restart(Meant):
    firmware: bool = False  # also reset the boards
    after_print: bool = False  # if a print is running, wait until it has ended


class Targets(Meant):
    targets: Annotated[dict[str, float], Meta(min_length=1)]  # °C, by a heater's status object


class Jog(Meant):
    distances: dict[Axis, float]  # mm
    speed: float | None = None  # mm/s


class Home(Meant):
    axes: list[Axis] = []  # all, if none is named


class Extrude(Meant):
    length: float  # mm; below zero, it retracts
    speed: float | None = None  # mm/s


class Tuning(Meant):
    """Factors in percent. Those that are left out stay as they are."""

    speed: Annotated[float, Meta(gt=0)] | None = None
    flow: Annotated[float, Meta(gt=0)] | None = None
    fan: Annotated[float, Meta(ge=0, le=100)] | None = None


@api("GET", f"{PRINTER}/status", needs=Permission.VIEW)
async def get_status(call: Call) -> dict[str, dict[str, Any]]:
    """Every status object, as it is now."""
    return (await call.printer.call(printer.OBJECTS_SUBSCRIBE, printer.Subscribe())).status


@api("GET", f"{PRINTER}/temperatures", needs=Permission.VIEW)
async def get_temperatures(call: Call) -> dict[str, dict[str, list[float | None]]]:
    """By sensor, the last 20 minutes: a reading a second, oldest first."""
    return await call.printer.call(printer.TEMPERATURE_STORE, printer.TemperatureQuery())


@api("POST", f"{PRINTER}/temperatures", needs=Permission.OPERATE)
async def set_temperatures(call: Call, body: Targets) -> None:
    """Set heaters' targets. Zero turns a heater off."""
    await controls.set_temperatures(call.printer, body.targets, _print=body.print)


@api("GET", f"{PRINTER}/console", needs=Permission.VIEW)
async def get_console(
    call: Call, count: Annotated[int, Meta(ge=0, le=1000)] = 200
) -> list[printer.ConsoleEntry]:
    """The latest commands and responses, oldest first."""
    return (await call.printer.call(printer.GCODE_STORE, printer.ConsoleQuery(count))).gcode_store


@api("POST", f"{PRINTER}/gcode", needs=Permission.OPERATE)
async def run_gcode(call: Call, body: Script) -> None:
    """Run G-code. The reply comes when it has run."""
    await call.printer.call(printer.GCODE_SCRIPT, printer.RunScript(body.script, body.print))


@api("POST", f"{PRINTER}/print", needs=Permission.OPERATE)
async def start_print(call: Call, body: NewPrint) -> printer.PrintStarted:
    """Print a file now, bypassing the queue."""
    start = printer.StartPrint(
        body.path, user=call.caller.user, force=body.force, plate=body.plate, slots=body.slots
    )
    return await call.printer.call(printer.PRINT_START, start)


@api("POST", f"{PRINTER}/pause", needs=Permission.OPERATE)
async def pause(call: Call, body: Meant = _ANY_PRINT) -> None:
    """Pause the print."""
    await _act(call, body, printer.PAUSE, _current_print.PAUSE_PRINT)


@api("POST", f"{PRINTER}/resume", needs=Permission.OPERATE)
async def resume(call: Call, body: Meant = _ANY_PRINT) -> None:
    """Resume the print."""
    await _act(call, body, printer.RESUME, _current_print.RESUME_PRINT)


@api("POST", f"{PRINTER}/cancel", needs=Permission.OPERATE)
async def cancel(call: Call, body: Meant = _ANY_PRINT) -> None:
    """Cancel the print."""
    await _act(call, body, printer.CANCEL, _current_print.CANCEL_PRINT)


@api("POST", f"{PRINTER}/emergency-stop", needs=Permission.OPERATE)
async def emergency_stop(call: Call) -> None:
    """Shut the printer down now.

    If this returns an error, the stop is still retried until the printer answers.
    """
    await call.printer.emergency_stop()


@api("POST", f"{PRINTER}/restart", needs=Permission.OPERATE)
async def restart(call: Call, body: Restart) -> None:
    """Read the config again and reconnect, which also ends a shutdown."""
    if body.print is not None:
        found = await call.printer.call(printer.OBJECTS_QUERY, printer.Query({CURRENT_PRINT: None}))
        if (now := current_print(found.status)) and now.id != body.print:
            raise Conflict("Nothing was done: a print has begun or ended since you asked")
    if body.after_print:
        await call.printer.call(RESTART_AFTER_PRINT, RestartLater(body.firmware))
    else:
        endpoint = printer.FIRMWARE_RESTART if body.firmware else printer.GCODE_RESTART
        await call.printer.call(endpoint, Empty())


@api("POST", f"{PRINTER}/jog", needs=Permission.OPERATE)
async def jog(call: Call, body: Jog) -> None:
    """Move the toolhead by some distance. Like all manual moves, it is refused during a print."""
    await controls.jog(
        call.printer,
        {str(axis): mm for axis, mm in body.distances.items()},
        body.speed,
        _print=body.print,
    )


@api("POST", f"{PRINTER}/home", needs=Permission.OPERATE)
async def home(call: Call, body: Home) -> None:
    """Home some axes, or all. To home Z towards a paused print, name the `print`."""
    paused = await _unnamed_pause(call, body) if "z" in (body.axes or "z") else None
    if paused and _may_home_into_part(paused):
        raise _refusal(paused, "Homing Z may drive the nozzle into the part")
    await controls.home(call.printer, body.axes, _print=body.print)


@api("POST", f"{PRINTER}/motors-off", needs=Permission.OPERATE)
async def release_motors(call: Call, body: Meant) -> None:
    """Turn the motors off. To do so during a pause, name the `print`."""
    if paused := await _unnamed_pause(call, body):
        raise _refusal(paused, "With its motors off, the printer loses its place")
    await controls._set_motors(call.printer, on=False, _print=body.print)


@api("POST", f"{PRINTER}/extrude", needs=Permission.OPERATE)
async def extrude(call: Call, body: Extrude) -> None:
    """Push filament through the nozzle, or pull it back."""
    await controls.extrude(call.printer, body.length, body.speed, _print=body.print)


@api("POST", f"{PRINTER}/tuning", needs=Permission.OPERATE)
async def tune(call: Call, body: Tuning) -> None:
    """Set the speed factor, the flow factor or the part's fan."""
    if body.speed is not None:
        await controls.set_speed_factor(call.printer, body.speed, _print=body.print)
    if body.flow is not None:
        await controls.set_flow_factor(call.printer, body.flow, _print=body.print)
    if body.fan is not None:
        await controls.set_fan(call.printer, body.fan / 100, _print=body.print)


async def _act(
    call: Call,
    meant: Meant,
    on_any_print: printer.Command[Empty, Empty],
    on_that_print: printer.Command[ForPrint, Empty],
) -> None:
    if meant.print is None:
        await call.printer.call(on_any_print, Empty())
    else:
        await call.printer.call(on_that_print, ForPrint(meant.print))


async def _unnamed_pause(call: Call, meant: Meant) -> printer.Status | None:
    """The printer's status, if it has paused a print that the request does not name."""
    if meant.print is not None:
        return None
    wanted = {CURRENT_PRINT: None, PrintStats.NAME: None, ConfigFile.NAME: ["settings"]}
    status = (await call.printer.call(printer.OBJECTS_QUERY, printer.Query(wanted))).status
    return status if current_print(status) and PrintStats(status).state == "paused" else None


def _may_home_into_part(status: printer.Status) -> bool:
    settings = ConfigFile(status).settings
    if "kinematics" not in settings.get("printer", {}):
        return True  # only Klipper's config tells which way Z homes, and most home towards the bed
    rail = settings.get("stepper_z") or settings.get("stepper_a") or {}
    # A print that is resumed after a power cut counts its filament from zero, but not its layers.
    now = current_print(status)
    has_part = PrintStats(status).filament_used > 0 or bool(now and (now.layer or 0) > 1)
    return has_part and not rail.get("homing_positive_dir")


def _refusal(status: printer.Status, danger: str) -> Conflict:
    print_id = status[CURRENT_PRINT]["id"]
    return Conflict(f'A print is paused. {danger}. To go ahead, send "print": "{print_id}"')
