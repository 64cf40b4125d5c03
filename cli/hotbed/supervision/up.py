"""`hotbed up`: the bus, the services and this machine's printers, each as a process."""

import asyncio
import os
import signal
import socket
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import msgspec

from hotbed import data_folder, extras
from hotbed.supervision import bus_setup, greeting, health, nats_server, printers
from hotbed.supervision.shell_door import ShellDoor
from hotbed.supervision.signals import Signals
from hotbed.supervision.supervisor import POLL_S, Child, Death, Stage, Supervisor, claim
from hotbed_gateway.settings import GatewaySettings
from hotbed_proto.contract import ALL_SERVICES, node_identity
from hotbed_proto.errors import Conflict, Invalid
from hotbed_proto.kit.settings import BusSettings, PrinterSettings, Section, Settings, Tables

SECTIONS = ("up", "bus", "log", "monitor", "printers", "node", "power", *ALL_SERVICES)
# only to limit the size of the children's output; a child's exit wakes us at once
IDLE_POLL_S = 5.0

Count = Annotated[int, msgspec.Meta(ge=0, le=200)]


class UpSettings(Section, frozen=True):
    compact: bool = False
    printers_only: bool = False
    sim: Count | None = None
    sim_marlin: Count = 0
    sim_if_no_printer: Count = 0
    sim_speed: Annotated[float, msgspec.Meta(ge=1, le=1000)] = 1.0


def up(data_dir: Path, flags: Tables) -> None:
    settings = Settings(data_dir, flags)
    check_settings(settings)
    options = settings.section("up", UpSettings)
    extras.require(["motion", *([] if options.printers_only else ALL_SERVICES)])
    data_folder.make(data_dir)
    with claim(data_dir) as lock:
        boards, simulated = _simulate(data_dir, settings.printers(), options)
        driven = [name for name, each in settings.printers().items() if each.driver]
        bus, bus_table, shell_url = _bus(data_dir, settings, [*driven, *simulated])
        for_children = {
            "printers": {**flags["printers"], **simulated},
            "bus": {**flags.get("bus", {}), **bus_table},
            "monitor": {"port": 0},
            "log": {"console_level": "error"},
        }
        settings = Settings(data_dir, {**flags, **for_children})
        everyone = settings.printers()
        services, welcome = (
            [],
            f"hotbed is up, with the printers {', '.join([*driven, *simulated])}",
        )
        if options.printers_only:
            from hotbed import local_bus

            asyncio.run(local_bus.enrol_when_up(data_dir, [*driven, *simulated]))
        else:
            check_ports(settings)
            url = greeting.gateway_url(settings)
            data_folder.write_private(data_folder.url_file(data_dir, "gateway"), f"{url}\n")
            services = _services(options.compact)
            welcome = greeting.compose(data_dir, url, list(everyone))
        data_folder.write_private(data_folder.url_file(data_dir, "bus"), f"{shell_url}\n")
        children = [*bus, *boards, *services, *_nodes(everyone)]
        environ = settings.variables() | {"HOTBED_DATA": str(data_dir)}
        _supervise(Supervisor(data_dir, children, environ, lock), children, data_dir, welcome)


def check_settings(settings: Settings) -> None:
    if unknown := set(settings.tables) - set(SECTIONS):
        raise Invalid(
            f"{settings.file}: unknown section [{min(unknown)}]; there are {', '.join(SECTIONS)}"
        )
    settings.section("gateway", GatewaySettings)
    has_bus = settings.section("bus", BusSettings).url
    if settings.section("up", UpSettings).printers_only and not has_bus:
        raise Invalid("--printers-only needs the farm's bus: set `url` under [bus]")
    printers.check_drivers(settings.file.parent, settings.printers())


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
    if count is None:
        count = 0 if driven or options.sim_marlin else options.sim_if_no_printer
    boards, tables = [], {}
    wanted = {f"sim{n + 1}": printers.simulate for n in range(count)}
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


def _bus(
    data_dir: Path, settings: Settings, driven: list[str]
) -> tuple[list[Child], dict[str, str], str]:
    """The bus server to run (if any), the children's bus settings, and the shell's address."""
    options = settings.section("bus", BusSettings)
    if options.url:
        return [], {}, options.url
    program = nats_server.find_nats_server()
    if address := options.listening_at():
        _check_port(*address)
    config, url = bus_setup.write_all(data_dir, options, driven)
    server = Child("nats", [program, "--config", str(config)], Stage.BUS)
    return (
        [server],
        {"url": url, "credentials": str(data_dir / "bus")},
        ShellDoor(data_dir, url).url,
    )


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


def _supervise(
    supervisor: Supervisor, children: Sequence[Child], data_dir: Path, welcome: str
) -> None:
    signals = Signals()
    starting = [child for child in children if child.identities]
    problems: list[str] = []
    try:
        while not signals.told_to_stop:
            for death in supervisor.tend():
                if death.status == os.EX_CONFIG and death.child in starting:
                    raise Invalid(f"{death.child.name} cannot start:\n{death.last_words}")
                _say(_obituary(death))
            if starting:
                found = [(child, _problem(data_dir, child)) for child in starting]
                starting = [child for child, problem in found if problem is None]
                problems += [problem for _, problem in found if problem]
                if not starting:
                    _say("\n".join([welcome, *problems]))
            signals.wait(min(POLL_S if starting else IDLE_POLL_S, supervisor.next_start_in_s()))
    finally:
        supervisor.stop()


def _problem(data_dir: Path, child: Child) -> str | None:
    return health._problem(data_dir / "run" / f"{child.name}.monitor")


def _obituary(death: Death) -> str:
    cause = signal.strsignal(-death.status) if death.status < 0 else f"status {death.status}"
    head = f"{death.child.name} ended ({cause}); starting it again in {death.delay_s:g} s"
    return "\n  ".join([head, *(death.last_words.splitlines() if death.status > 0 else [])])


def _say(text: str) -> None:
    with suppress(OSError):  # a closed pipe or a full disk is no reason to stop a print
        print(text, flush=True)
