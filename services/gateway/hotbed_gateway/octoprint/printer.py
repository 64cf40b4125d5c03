"""`/api/printer`: temperatures, the head, the tools, the card and plain commands."""

import time

from msgspec import Struct
from starlette.requests import Request
from starlette.responses import Response

from hotbed_gateway.kit import controls
from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.kit.queued_commands import promptly
from hotbed_gateway.kit.wire import json_response
from hotbed_gateway.octoprint import _profiles, card, views
from hotbed_gateway.octoprint.registry import (
    done,
    is_true,
    operational,
    parse,
    read_object,
    route,
    unknown,
)
from hotbed_gateway.octoprint.views import Json
from hotbed_proto._adjustments import SET_HEAT_OFFSETS, SetOffsets
from hotbed_proto.errors import Conflict, Invalid
from hotbed_proto.printer import (
    GCODE_SCRIPT,
    TEMPERATURE_STORE,
    RunScript,
    TemperatureQuery,
    after_stop,
)

HISTORY_POINTS = 300
LARGEST_FRACTION = 3  # a factor up to this is a fraction, not a percentage


class Command(Struct):
    """The fields of all the commands here."""

    command: str = ""
    commands: list[str] = []
    x: float | None = None
    y: float | None = None
    z: float | None = None
    absolute: bool = False
    speed: float | bool | None = None  # mm/min
    axes: list[str] | str = []
    factor: float | None = None
    targets: dict[str, float] = {}
    target: float | None = None
    tool: str = ""
    amount: float | None = None
    offsets: dict[str, float] = {}
    offset: float | None = None

    @property
    def speed_mm_s(self) -> float | None:
        return self.speed / 60 if self.speed and self.speed is not True else None

    @property
    def percent(self) -> float:
        factor = _given(self.factor, "factor")
        return factor * 100 if factor <= LARGEST_FRACTION else factor


@route("GET", "/api/printer", needs=Permission.VIEW)
async def get_printer(call: Call, request: Request) -> Response:
    state = views.state(await operational(call))
    parts = {
        "temperature": await _temperatures(call, request, ""),
        "sd": {"ready": state["flags"]["sdReady"]},
        "state": state,
    }
    excluded = request.query_params.get("exclude", "").replace(" ", "").split(",")
    return json_response({name: part for name, part in parts.items() if name not in excluded})


@route("POST", "/api/printer/printhead", needs=Permission.OPERATE)
async def command_head(call: Call, request: Request) -> Response:
    command, printer = await _read(call, request), call.printer
    match command.command:
        case "jog":
            distances = {
                axis: mm for axis in controls.AXES if (mm := getattr(command, axis)) is not None
            }
            speed = command.speed_mm_s or await _profiles.jog_speed_mm_s(call, list(distances))
            work = controls.jog(printer, distances, speed, absolute=command.absolute)
        case "home":
            work = controls.home(printer, command.axes)
        case "feedrate":
            work = controls.set_speed_factor(printer, command.percent)
        case other:
            raise unknown(other, "jog", "home", "feedrate")
    await promptly(call, work)
    return done()


@route("POST", "/api/printer/tool", needs=Permission.OPERATE)
async def command_tool(call: Call, request: Request) -> Response:
    command, printer = await _read(call, request), call.printer
    match command.command:
        case "target" if command.targets:
            work = controls.set_temperatures(
                printer, {_heater(call, key): c for key, c in command.targets.items()}
            )
        case "target":
            raise Invalid('Give targets, such as {"tool0": 200}')
        case "select":
            _heater(call, command.tool)
            if not command.tool.startswith("tool"):
                raise Invalid("A tool is named as tool0 is")
            work = controls.select_tool(printer, int(command.tool.removeprefix("tool")))
        case "extrude":
            work = controls.extrude(printer, _given(command.amount, "amount"), command.speed_mm_s)
        case "flowrate":
            work = controls.set_flow_factor(printer, command.percent)
        case "offset" if command.offsets:
            work = _set_offsets(call, command.offsets)
        case "offset":
            raise Invalid('Give offsets, such as {"tool0": 5}')
        case other:
            raise unknown(other, "target", "offset", "select", "extrude", "flowrate")
    await promptly(call, work)
    return done()


def _declare_heater(key: str) -> None:
    @route("GET", f"/api/printer/{key}", needs=Permission.VIEW)
    async def get_heater(call: Call, request: Request) -> Response:
        await operational(call)
        if key != "tool":
            _heater(call, key, Conflict)
        return json_response(await _temperatures(call, request, key))

    async def command_heater(call: Call, request: Request) -> Response:
        command, name = await _read(call, request), _heater(call, key, Conflict)
        if command.command == "offset":
            await _set_offsets(call, {key: _given(command.offset, "offset")})
            return done()
        if command.command != "target":
            raise unknown(command.command, "target", "offset")
        await promptly(
            call, controls.set_temperatures(call.printer, {name: _given(command.target, "target")})
        )
        return done()

    if key != "tool":
        route("POST", f"/api/printer/{key}", needs=Permission.OPERATE)(command_heater)


for _key in ("tool", "bed", "chamber"):
    _declare_heater(_key)


@route("GET", "/api/printer/sd", needs=Permission.VIEW)
async def get_card(call: Call, _: Request) -> Response:
    await card.require_card(call)
    return json_response({"ready": views.state(call.printer.status)["flags"]["sdReady"]})


@route("POST", "/api/printer/sd", needs=Permission.OPERATE)
async def command_card(call: Call, request: Request) -> Response:
    command = (await _read(call, request)).command
    await card.require_card(call)
    scripts = {
        "init": "M21\nBOARD_SD_LIST",
        "refresh": "BOARD_SD_LIST",
        "release": "BOARD_SD_RELEASE",
    }
    if command not in scripts:
        raise unknown(command, *scripts)
    await promptly(call, card.run(call, scripts[command]))
    return done()


@route("POST", "/api/printer/command", needs=Permission.OPERATE)
async def run_commands(call: Call, request: Request) -> Response:
    command = parse(await read_object(request), Command)
    if bool(command.command) == bool(command.commands):
        raise Invalid('Give either "command" or "commands"')
    script = command.command or "\n".join(command.commands)
    running = call.printer.call(GCODE_SCRIPT, RunScript(script))
    if after_stop(script) is not None:
        await running  # a stop is answered only once it is confirmed
    else:
        await promptly(call, running)
    return done()


@route("GET", "/api/printer/command/custom", needs=Permission.VIEW)
async def list_controls(_call: Call, _: Request) -> Response:
    return json_response({"controls": []})


async def _read(call: Call, request: Request) -> Command:
    command = parse(await read_object(request), Command)
    await operational(call)
    return command


async def _set_offsets(call: Call, offsets: dict[str, float]) -> None:
    by_heater = {_heater(call, key): offset for key, offset in offsets.items()}
    await call.printer.call(SET_HEAT_OFFSETS, parse({"offsets": by_heater}, SetOffsets))


def _given(value: float | None, name: str) -> float:
    if value is None:
        raise Invalid(f'"{name}" is missing')
    return value


def _heater(call: Call, key: str, refusal: type[Exception] = Invalid) -> str:
    if name := views.heater_names(call.printer.status).get(key):
        return name
    raise refusal(f'This printer has no heater "{key[:40]}"')


async def _temperatures(call: Call, request: Request, prefix: str) -> Json:
    status = call.printer.status
    shown = {key: now for key, now in views.temperatures(status).items() if key.startswith(prefix)}
    if not is_true(request.query_params.get("history")):
        return shown
    limit = parse(request.query_params.get("limit", HISTORY_POINTS), int)
    return shown | {"history": await history(call, list(shown), limit)}


async def history(call: Call, keys: list[str], limit: int = HISTORY_POINTS) -> list[Json]:
    """Oldest first, a second apart."""
    store, names = (
        await call.printer.call(TEMPERATURE_STORE, TemperatureQuery()),
        views.heater_names(call.printer.status),
    )
    series = {
        key: store[names[key]] for key in keys if "targets" in store.get(names.get(key, ""), ())
    }
    count, now = min([limit, *(len(each["targets"]) for each in series.values())]), int(time.time())
    return [
        {"time": now - age + 1}
        | {
            key: {"actual": each["temperatures"][-age], "target": each["targets"][-age]}
            for key, each in series.items()
        }
        for age in range(count if series else 0, 0, -1)
    ]
