"""OpenGB's methods. Each that only acts answers `true`."""

from collections.abc import Callable
from contextlib import suppress
from datetime import datetime

from hotbed_gateway.kit import controls
from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.kit.methods import H, Method
from hotbed_gateway.kit.progress import progress
from hotbed_gateway.kit.uploads import require_to_write
from hotbed_gateway.opengb import views
from hotbed_gateway.opengb.views import Json
from hotbed_proto import files, print_aids, printer, usage
from hotbed_proto.contract import Empty, PrinterEndpoint
from hotbed_proto.errors import HotbedError, Invalid, NotFound, TooLarge
from hotbed_proto.farm import OfPrinter
from hotbed_proto.kit.transfer import Sender, read_file
from hotbed_proto.roots import GCODES, Delete, Entry, ListFolder, Offset, Place, clean_path
from hotbed_proto.status_objects import Toolhead

MAX_CONTENT_BYTES = 4 * 2**20  # a client that is further behind than twice this is dropped
MOTORS = ("x1", "x2", "y1", "y2", "z1", "z2")

METHODS: dict[str, Method] = {}


def method(needs: Permission) -> Callable[[H], H]:
    def declare(handler: H) -> H:
        METHODS[handler.__name__] = Method(handler, needs)
        return handler

    return declare


operate, view = method(Permission.OPERATE), method(Permission.VIEW)


@operate
async def set_temp(
    call: Call, bed: float | None = None, nozzle1: float | None = None, nozzle2: float | None = None
) -> None:
    """Clients always send all three targets, so those for missing heaters are ignored."""
    await call.printer.connect()
    names, given = (
        views.heater_names(call.printer.status),
        {"bed": bed, "nozzle1": nozzle1, "nozzle2": nozzle2},
    )
    targets = {name: c for key, c in given.items() if c is not None and (name := names[key])}
    if not targets and call.printer.state == "ready":
        raise Invalid("Name a heater that this printer has")
    await controls.set_temperatures(call.printer, targets)


@operate
async def move_head_relative(
    call: Call, x: float = 0, y: float = 0, z: float = 0, rate: float | None = None
) -> None:
    distances = {axis: mm for axis, mm in zip("xyz", (x, y, z), strict=True) if mm} or {"x": 0}
    await controls.jog(call.printer, distances, rate and rate / 60)


@operate
async def move_head_absolute(
    call: Call,
    x: float | None = None,
    y: float | None = None,
    z: float | None = None,
    rate: float | None = None,
) -> None:
    target = {axis: mm for axis, mm in zip("xyz", (x, y, z), strict=True) if mm is not None}
    await controls.jog(
        call.printer, target, rate / 60 if rate else controls.TRAVEL_MM_S, absolute=True
    )


@operate
async def home_head(call: Call, x: bool = True, y: bool = True, z: bool = True) -> None:
    if axes := [axis for axis, wanted in zip("xyz", (x, y, z), strict=True) if wanted]:
        await controls.home(call.printer, axes)


@operate
async def retract_filament(call: Call, head: int = 0, length: float = 5, rate: float = 300) -> None:
    await unretract_filament(call, head, -length, rate)


@operate
async def unretract_filament(
    call: Call, head: int = 0, length: float = 5, rate: float = 300
) -> None:
    await call.printer.connect()
    status = call.printer.status
    if controls.extruders(status)[head : head + 1] != [Toolhead(status).extruder]:
        await controls.select_tool(call.printer, head)
    await controls.extrude(call.printer, length, rate / 60)


@operate
async def set_extrude_override(call: Call, percent: float) -> None:
    await controls.set_flow_factor(call.printer, percent)


@operate
async def set_speed_override(call: Call, percent: float) -> None:
    await controls.set_speed_factor(call.printer, percent)


@operate
async def set_fan_speed(call: Call, fan: int, percent: float) -> None:
    """Its clients count from 0 or from 1, so a printer's only fan answers to both."""
    await call.printer.connect()
    number = 0 if fan == 1 and len(controls.fans(call.printer.status)) == 1 else fan
    await controls.set_fan(call.printer, percent / 100, number)


@operate
async def enable_steppers(call: Call) -> None:
    await controls._set_motors(call.printer, on=True)


@operate
async def disable_steppers(call: Call) -> None:
    await controls._set_motors(call.printer, on=False)


def _declare_action(name: str, endpoint: PrinterEndpoint[Empty, Empty]) -> None:
    async def act(call: Call) -> None:
        await call.printer.call(endpoint, Empty())

    METHODS[name] = Method(act, Permission.OPERATE)


_declare_action("filament_swap_begin", print_aids.BEGIN_SWAP)
_declare_action("filament_swap_complete", print_aids.COMPLETE_SWAP)
_declare_action("pause_print", printer.PAUSE)
_declare_action("resume_print", printer.RESUME)
_declare_action("cancel_print", printer.CANCEL)


@operate
async def emergency_stop(call: Call) -> None:
    await call.printer.emergency_stop()


@operate
async def print_gcode_file(call: Call, id: Offset, force: bool = False) -> None:
    start = printer.StartPrint((await _find(call, id)).path, user=call.caller.user, force=force)
    await call.printer.call(printer.PRINT_START, start)


@operate
async def put_gcode_file(call: Call, name: str, payload: str) -> Json:
    place, content = _place(call, clean_path(name)), payload.encode()
    if not files.is_gcode_name(place.path):
        raise Invalid(f"A G-code file's name ends in one of {', '.join(files.PLAIN_SUFFIXES)}")
    require_to_write(call, place)
    async with Sender(call.bus, size_hint=len(content)) as upload:
        await upload.write(content)
        return _described((await upload.commit(place)).entry)


@view
async def get_gcode_file(call: Call, id: Offset, content: bool = False) -> Json:
    entry = await _find(call, id)
    if not content:
        return _described(entry)
    if entry.size > MAX_CONTENT_BYTES:
        raise TooLarge(f"Over {MAX_CONTENT_BYTES} bytes, fetch it from /server/files/gcodes/")
    chunks = [
        chunk async for chunk in read_file(call.bus, _place(call, entry.path), entry, 0, entry.size)
    ]
    return _described(entry) | {"content": b"".join(chunks).decode(errors="replace")}


@view
async def get_gcode_files(call: Call) -> Json:
    entries = (
        await call.bus.call(files.LIST, ListFolder(_place(call, ""), recursive=True))
    ).entries
    return {
        "gcode_files": [
            _described(entry) for entry in sorted(filter(_is_gcode, entries), key=lambda e: e.id)
        ]
    }


@operate
async def delete_gcode_file(call: Call, id: Offset) -> None:
    place = _place(call, (await _find(call, id)).path)
    require_to_write(call, place)
    await call.bus.call(files.DELETE, Delete(place))


@view
async def get_counters(call: Call) -> Json:
    counted = await call.bus.call(usage.USAGE, OfPrinter(call.printer_name))
    sources = {
        "printer_up_mins": usage.UP,
        "printer_print_mins": usage.PRINTING,
        "bed_up_mins": "heater_bed",
        "nozzle_1_up_mins": "extruder",
        "nozzle_2_up_mins": "extruder1",
        **{f"motor_{motor}_up_mins": usage.MOTORS for motor in MOTORS},
    }
    minutes = {name: int(counted.lifetime.get(source, 0) // 60) for name, source in sources.items()}
    return {
        "counters": minutes
        | {"printer_up_mins_session": int(counted.this_run.get(usage.UP, 0) // 60)}
    }


@view
async def get_filesystem_utilization(call: Call) -> Json:
    """Of the disk that holds the G-code."""
    disk = (await call.bus.call(files.BROWSE, files.Browse(_place(call, ""), limit=1))).disk
    percent = round(100 * disk.used / disk.total, 1) if disk.total else 0.0
    return {
        "/": {
            "free_bytes": disk.free,
            "total_bytes": disk.total,
            "utilized_bytes": disk.used,
            "utilized_percent": percent,
        }
    }


@view
async def get_status(call: Call) -> Json:
    lines, now = await count_lines(call), views.snapshot(call.printer.status)
    return {"status": now | {"state": views.STATES[now["state"]], "progress": lines}}


async def count_lines(call: Call) -> print_aids.Lines:
    if progress(call.printer.status).is_active:
        with suppress(HotbedError):
            return await call.printer.call(print_aids.PRINT_LINES, Empty())
    return print_aids.Lines()


def _place(call: Call, path: str) -> Place:
    return Place(call.printer_name, GCODES, path)


def _is_gcode(entry: Entry) -> bool:
    return not entry.is_folder and files.is_gcode_name(entry.path)


async def _find(call: Call, id: int) -> Entry:
    for entry in filter(
        _is_gcode, await call.bus.call(files.FIND, files.Find(call.printer_name, [], [id]))
    ):
        return entry
    raise NotFound(f"There is no G-code file with the id {id}")


def _described(entry: Entry) -> Json:
    uploaded = datetime.fromtimestamp(entry.modified).isoformat(" ", "microseconds")
    return {"id": entry.id, "name": entry.path, "size": entry.size, "uploaded": uploaded}
