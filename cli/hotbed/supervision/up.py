"""`hotbed up`: the bus, the services and this machine's printers, each as a process."""

import asyncio
import os
import socket
import sys
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Annotated

import msgspec

from hotbed import data_folder, extras
from hotbed.supervision import _terminal, _way_back, bus_setup, greeting, nats_server, printers
from hotbed.supervision._control import Lineup, Order, Planned, Switch
from hotbed.supervision._keeper import Keeper, say
from hotbed.supervision.shell_door import ShellDoor
from hotbed.supervision.supervisor import Child, Stage, claim
from hotbed_farm._links.settings import read_links
from hotbed_farm._releases import UpdateSettings
from hotbed_farm._timelapse.settings import TimelapseSettings
from hotbed_gateway.settings import GatewaySettings
from hotbed_proto._network import is_by_address
from hotbed_proto.contract import ALL_SERVICES, node_identity
from hotbed_proto.errors import Conflict, Invalid
from hotbed_proto.kit.settings import BusSettings, PrinterSettings, Section, Settings, Tables

_LINKS = ("spoolman", "notifiers", "mqtt", "sensors", "timelapse", "updates")
SECTIONS = ("up", "bus", "log", "monitor", "printers", "node", "power", *_LINKS, *ALL_SERVICES)
# only to limit the size of the children's output; a child's exit wakes us at once
IDLE_POLL_S = 5.0

Count = Annotated[int, msgspec.Meta(ge=0, le=200)]
_Simulate = Callable[[Path, str, float], tuple[Child, printers.Table]]


class UpSettings(Section, frozen=True):
    compact: bool = False
    printers_only: bool = False
    sim: Count | None = None
    sim_marlin: Count = 0
    sim_if_no_printer: Count = 0
    sim_speed: Annotated[float, msgspec.Meta(ge=1, le=1000)] = 1.0
    sim_config: str = ""


def up(data_dir: Path, flags: Tables) -> None:
    settings = Settings(data_dir, flags)
    check_settings(settings)
    options = settings.section("up", UpSettings)
    extras.require(extras.needed_by([] if options.printers_only else ALL_SERVICES))
    data_folder.make(data_dir)
    with claim(data_dir) as lock:
        if restored := _way_back.take(data_dir):
            say(f"An upgrade was cut off, so these databases were put back: {', '.join(restored)}")
        bus, order, shell_url = _bus(data_dir, settings, flags)
        lineup = _line_up(order, is_first=True)
        welcome = f"hotbed is up, with the printers {', '.join(lineup.printers)}"
        if url := lineup.gateway_url:
            check_ports(settings)
            data_folder.write_private(data_folder.url_file(data_dir, "gateway"), f"{url}\n")
            welcome = greeting.compose(data_dir, url, lineup.printers)
        data_folder.write_private(data_folder.url_file(data_dir, "bus"), f"{shell_url}\n")
        keeper = Keeper(order, lineup, bus, lock)
        _terminal.guard(data_dir)
        try:
            keeper.run(welcome, IDLE_POLL_S)
        finally:
            keeper.supervisor.stop()


def _try_while_stopped(data_dir: Path, request: Switch) -> None:
    """Start a new version's services once, where no client and no printer can reach them."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    flags: Tables = {
        "gateway": {"host": "127.0.0.1", "port": port},
        "up": {"compact": True},
        "bus": {"listen": ""},
    }
    with claim(data_dir) as lock:
        _way_back.take(data_dir)
        bus, order, _ = _bus(data_dir, Settings(data_dir, flags), flags)
        keeper = Keeper(order, Lineup(sys.executable, [], dict(os.environ), "", []), bus, lock)
        try:
            keeper.replace_services(request, print)
        finally:
            keeper.supervisor.stop()


def _line_up(order: Order, is_first: bool) -> Lineup:
    """Plan the processes from the settings as they are now, and give each its key to the bus."""
    data_dir, flags = Path(order.data_dir), order.flags
    settings = Settings(data_dir, flags)
    options = settings.section("up", UpSettings)
    boards, simulated = _simulate(data_dir, settings.printers(), options)
    for_children = {
        "printers": {**flags.get("printers", {}), **simulated},
        "monitor": {"port": 0},
        "log": {"console_level": "error"},
    }
    settings = Settings(data_dir, {**flags, **for_children})
    everyone = settings.printers()
    driven = [name for name, each in everyone.items() if each.driver]
    # The network service runs the others.
    alone = [n for n in driven if options.printers_only or not is_by_address(everyone[n].driver)]
    if order.runs_bus:
        bus_setup._write_identities(data_dir, settings.section("bus", BusSettings), alone)
    if options.printers_only:
        from hotbed import local_bus

        keyless = [name for name in driven if not (data_dir / "bus" / node_identity(name)).exists()]
        asyncio.run(local_bus.enrol_when_up(data_dir, driven if is_first else keyless))
    services = [] if options.printers_only else _services(options.compact)
    return Lineup(
        sys.executable,
        [
            Planned(child.name, list(child.command), child.stage, list(child.identities))
            for child in (*boards, *services, *_nodes({name: everyone[name] for name in alone}))
        ],
        settings.variables() | {"HOTBED_DATA": str(data_dir)},
        greeting.gateway_url(settings) if services else "",
        list(everyone) if services else driven,
    )


def check_settings(settings: Settings) -> None:
    if unknown := set(settings.tables) - set(SECTIONS):
        raise Invalid(
            f"{settings.file}: unknown section [{min(unknown)}]; there are {', '.join(SECTIONS)}"
        )
    settings.section("gateway", GatewaySettings)
    read_links(settings)
    settings.section("timelapse", TimelapseSettings)
    settings.section("updates", UpdateSettings)
    has_bus = settings.section("bus", BusSettings).url
    if settings.section("up", UpSettings).printers_only and not has_bus:
        raise Invalid("--printers-only needs the farm's bus: set `url` under [bus]")
    printers.check_drivers(settings.file.parent, settings.printers())
    if any(is_by_address(each.driver) for each in settings.printers().values()):
        extras.require(["network"])


def check_ports(settings: Settings) -> None:
    gateway = settings.section("gateway", GatewaySettings)
    for port in (gateway.port, *(each.port for each in settings.printers().values() if each.port)):
        _check_port(gateway.host, port)


def _simulate(
    data_dir: Path, named: Mapping[str, PrinterSettings], options: UpSettings
) -> tuple[list[Child], dict[str, printers.Table]]:
    """The simulated boards, and the settings of their nodes."""
    driven = [name for name, printer in named.items() if printer.driver]
    count = options.sim
    if count is None and options.sim_config:
        count = 1
    elif count is None:
        count = 0 if driven or options.sim_marlin else options.sim_if_no_printer
    boards, tables = [], {}
    klipper: _Simulate = partial(printers.simulate, _source=options.sim_config)
    wanted = {f"sim{n + 1}": klipper for n in range(count)}
    wanted |= {f"marlin{n + 1}": printers.simulate_marlin for n in range(options.sim_marlin)}
    for name, simulate in wanted.items():
        if name in driven:
            raise Conflict(f"{name} is the name of a simulated printer; give yours another")
        board, tables[name] = simulate(data_dir, name, options.sim_speed)
        boards.append(board)
    return boards, tables


def _check_port(host: str, port: int) -> None:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise Conflict(
            f"cannot listen on {host}:{port}: {cause}. Choose another --host or --port, or stop "
            "the program that has it."
        ) from None


def _bus(data_dir: Path, settings: Settings, flags: Tables) -> tuple[list[Child], Order, str]:
    """The bus server to run (if any), the order for every lineup, and the shell's address."""
    options = settings.section("bus", BusSettings)
    # The bus outlives a reload, so its settings are fixed from here on.
    table = msgspec.structs.asdict(options)
    del table["leaf_port"]  # only the bus's server needs it, and an older version would refuse it
    order = Order(str(data_dir), {name: dict(each) for name, each in flags.items()}, False)
    order.flags["bus"] = table
    if options.url:
        return [], order, options.url
    program = nats_server.find_nats_server()
    if address := options.listening_at():
        _check_port(*address)
    config, url = bus_setup.write_all(data_dir, options, [])
    table |= {"url": url, "credentials": str(data_dir / "bus")}
    order.runs_bus = True
    server = Child("nats", [program, "--config", str(config)], Stage.BUS, _is_small_bus=not address)
    return [server], order, ShellDoor(data_dir, url).url


def _serve(*arguments: str) -> list[str]:
    return [sys.executable, "-Pm", "hotbed", "serve", *arguments]


def _services(compact: bool) -> list[Child]:
    if compact:
        return [Child("server", _serve(*ALL_SERVICES), Stage.SERVICE, ALL_SERVICES)]
    return [Child(name, _serve(name), Stage.SERVICE, [name]) for name in ALL_SERVICES]


def _nodes(everyone: Mapping[str, PrinterSettings]) -> list[Child]:
    names = {node_identity(name): name for name, p in everyone.items() if p.driver}
    return [
        Child(identity, _serve("motion", "--printer", name), Stage.NODE, [identity])
        for identity, name in names.items()
    ]
