"""`server.*`: what the server says of itself, a socket's identity, and stored readings."""

from contextlib import suppress
from importlib.metadata import version
from typing import Any

from hotbed_gateway.kit.call import Call, Gateway, Permission
from hotbed_gateway.kit.sockets import Socket
from hotbed_gateway.listeners import check_takeover
from hotbed_gateway.moonraker._agents import Agents
from hotbed_gateway.moonraker._links import KnownLinks, roots_of
from hotbed_gateway.moonraker.clients import Clients
from hotbed_gateway.moonraker.registry import COMPONENTS, component, method
from hotbed_gateway.web_client import WebClients
from hotbed_proto import printer
from hotbed_proto._agents import Agent
from hotbed_proto.auth import Credential
from hotbed_proto.errors import Invalid, Unavailable
from hotbed_proto.roots import ROOTS

API_VERSION = (1, 5, 0)
# This is not a semantic version, which clients would compare with Moonraker's and warn about.
VERSION = f"hotbed-{version('hotbed')}"
TEMPERATURE_STORE_SIZE = 1200
GCODE_STORE_SIZE = 1000

component("data_store")
component("websockets")


@method("server.info", http="GET", needs=Permission.VIEW)
async def info(call: Call) -> dict[str, Any]:
    with suppress(Unavailable):
        await call.printer.connect()
    links = await call.gateway.part(KnownLinks).of(call.printer_name)
    components = sorted({*COMPONENTS, *links.components})
    return {
        "klippy_connected": call.printer.connected,
        "klippy_state": call.printer.state,
        "components": components,
        "plugins": components,
        "failed_components": links.failed,
        "registered_directories": [*ROOTS, *roots_of(links)],
        "warnings": links.warnings,
        "missing_klippy_requirements": [],
        "websocket_count": len(call.gateway.part(Clients).sockets(call.printer_name)),
        "moonraker_version": VERSION,
        "api_version": API_VERSION,
        "api_version_string": ".".join(map(str, API_VERSION)),
    }


@method("server.config", http="GET", needs=Permission.VIEW, printer=False, anywhere=True)
async def config(call: Call) -> dict[str, Any]:
    """Those of Moonraker's options that have a meaning here. There is no moonraker.conf."""
    # Never a printer's own port: Mainsail takes a port that is named here to have no `/webcam/`,
    # and looks on port 80. With no `ssl_port`, it would do so for 7130 too.
    host, port = call.gateway.settings.host, call.gateway.settings.port
    sections = {
        "server": {"host": host, "port": port, "ssl_port": port},
        "authorization": {"force_logins": False, "enable_api_key": True},
        "data_store": {
            "temperature_store_size": TEMPERATURE_STORE_SIZE,
            "gcode_store_size": GCODE_STORE_SIZE,
        },
    }
    links = await call.gateway.part(KnownLinks).of("")
    if links.spoolman_url:
        sections["spoolman"] = {"server": links.spoolman_url}  # clients link to it
    # Mainsail's timelapse page fails without this section.
    written: dict[str, Any] = {"timelapse": {}} if "timelapse" in links.components else {}
    return {"config": sections | written, "orig": written, "files": []}


@method("server.restart", http="POST", needs=Permission.ADMIN, printer=False)
async def restart(call: Call) -> str:
    """Restart this gateway alone, and only if its settings can be used."""
    old = call.gateway
    new = Gateway(old.bus, old.printers, old.data_dir, old.source.reread())
    new.part(WebClients)
    check_takeover(old, new)
    if not old.successor.done():
        old.successor.set_result(new)
    return "ok"


@method("server.connection.identify", http=None, needs=Permission.PUBLIC)
async def identify(
    call: Call,
    access_token: str | None = None,
    api_key: str | None = None,
    client_name: Any = "",
    version: Any = "",
    type: Any = "",
    url: Any = "",
) -> dict[str, int]:
    socket, credentials = _socket(call), call.gateway.credentials
    async with socket._identifying:
        if access_token:
            socket.caller = await credentials.check(Credential("access_token", access_token))
        elif api_key:
            socket.caller = await credentials.check(Credential("key", api_key))
        call.require(Permission.VIEW)  # the refusal is what brings up Fluidd's login form
        # With a viewer's key, an agent can still watch, as any client can.
        if str(type).lower() == "agent" and call.may(Permission.OPERATE):
            agent = Agent(call.printer_name, socket.id, str(client_name), str(version), str(url))
            await call.gateway.part(Agents).admit(socket, agent)
    socket.identified = True
    return {"connection_id": socket.id}


@method("server.websocket.id", http=None, needs=Permission.VIEW)
async def websocket_id(call: Call) -> dict[str, int]:
    return {"websocket_id": _socket(call).id}


@method("server.temperature_store", http="GET", needs=Permission.VIEW)
async def temperature_store(call: Call, include_monitors: bool = False) -> dict[str, Any]:
    query = printer.TemperatureQuery(include_monitors)
    return await call.printer.call(printer.TEMPERATURE_STORE, query)


@method("server.gcode_store", http="GET", needs=Permission.VIEW)
async def gcode_store(call: Call, count: int | None = None) -> printer.ConsoleHistory:
    return await call.printer.call(printer.GCODE_STORE, printer.ConsoleQuery(count))


def _socket(call: Call) -> Socket:
    if call.socket is None:
        raise Invalid("This method works only on a websocket")
    return call.socket
