"""Every kind of driver, built in or from a plugin. A node imports only the one that it runs."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

from hotbed_motion import _plugins
from hotbed_motion.clock import Clock, LockstepClock, RealClock
from hotbed_motion.driver import Driver, Host
from hotbed_proto.enrolment import _BY_ADDRESS, _DRIVER_PLUGINS
from hotbed_proto.errors import Invalid, Unsupported


class Request(NamedTuple):
    """What the operator asked for."""

    printer: str
    target: str  # what follows the colon
    data_dir: Path
    clock_socket: str
    cleanup: ExitStack  # closed when the node ends
    key: str = ""  # of a printer on the network

    def locate(self, path: str) -> Path:
        return (self.data_dir / Path(path).expanduser()).absolute()

    @property
    def folder(self) -> Path:
        return self.locate(f"printers/{self.printer}")

    @property
    def own_config(self) -> Path:
        """For a driver that is not given a printer.cfg. Clients expect its folder to exist."""
        (folder := self.folder / "config").mkdir(parents=True, exist_ok=True)
        return folder / "printer.cfg"


class Prepared(NamedTuple):
    config_file: Path  # its folder is the printer's `config` root
    make_driver: Callable[[Host], Driver]


def _klipper(request: Request) -> Prepared:
    from hotbed_motion.drivers.klipper.driver import KlipperDriver

    config = request.locate(request.target)
    clock: Clock = RealClock()
    if request.clock_socket:
        lockstep = LockstepClock(request.locate(request.clock_socket))
        clock = request.cleanup.enter_context(closing(lockstep))
    return Prepared(config, lambda host: KlipperDriver(config, host, clock))


def _marlin(request: Request) -> Prepared:
    from hotbed_motion.drivers.marlin.address import parse_address
    from hotbed_motion.drivers.marlin.driver import MarlinDriver

    name, baud = parse_address(request.target)
    port, config = str(request.locate(name)), request.own_config
    return Prepared(config, lambda host: MarlinDriver(port, baud, config, host, request.folder))


def _klippy(request: Request) -> Prepared:
    from hotbed_motion.drivers.klippy.driver import KlippyDriver

    socket, memory = request.locate(request.target), request.folder / "klipper-files-v1.json"
    return Prepared(request.own_config, partial(KlippyDriver, socket, _memory=memory))


def _network(kind: str, request: Request) -> Prepared:
    from hotbed_motion.drivers.network._driver import make_driver
    from hotbed_motion.drivers.network._kinds import access_to, remote_of

    access, remote = access_to(f"{kind}:{request.target}", request.key), remote_of(kind)
    return Prepared(request.own_config, partial(make_driver, kind, remote, access, request.folder))


def _plugin(kind: str, request: Request) -> Prepared:
    def make_driver(host: Host) -> Driver:
        try:
            build = _plugins.load(_DRIVER_PLUGINS, kind)
            driver: Driver = build(request.target, request.folder, host)
        except (_plugins.PluginError, ValueError) as error:
            raise Invalid(f"printer {request.printer}, driver {kind}: {error}") from error
        return driver

    return Prepared(request.own_config, make_driver)


BUILT_IN: dict[str, Callable[[Request], Prepared]]
BUILT_IN = {"klipper": _klipper, "marlin": _marlin, "klippy": _klippy}
BUILT_IN |= {kind: partial(_network, kind) for kind in _BY_ADDRESS}


def prepare(kind: str, request: Request) -> Prepared:
    if kind in BUILT_IN:
        return BUILT_IN[kind](request)
    if kind in (plugins := _plugins.names(_DRIVER_PLUGINS)):
        return _plugin(kind, request)
    known = ", ".join([*BUILT_IN, *plugins])
    raise Unsupported(f'printer {request.printer}: the drivers are {known}, not "{kind}"')
