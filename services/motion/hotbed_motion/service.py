"""The motion service: one printer's node, with the driver that its settings name."""

from contextlib import ExitStack, closing
from pathlib import Path

from hotbed_motion.clock import Clock, LockstepClock, RealClock
from hotbed_motion.node.node import run_node
from hotbed_proto.errors import Invalid, Unsupported
from hotbed_proto.kit.service import Context
from hotbed_proto.kit.settings import PrinterSettings


async def run(context: Context) -> None:
    settings = context.settings.printers().get(context.printer)
    if settings is None or not settings.driver:
        raise Invalid(f"printer {context.printer} has no driver: give --printer NAME=klipper:CFG")
    kind, _, target = settings.driver.partition(":")
    if kind not in DRIVERS:
        known = ", ".join(DRIVERS)
        raise Unsupported(f'printer {context.printer}: the drivers are {known}, not "{kind}"')
    await DRIVERS[kind](context, target, settings)


async def _run_klipper(context: Context, target: str, settings: PrinterSettings) -> None:
    from hotbed_motion.drivers.klipper.driver import KlipperDriver

    config_file = _locate(context, target)
    with ExitStack() as stack:
        clock: Clock = RealClock()
        if settings.clock_socket:
            lockstep = LockstepClock(_locate(context, settings.clock_socket))
            clock = stack.enter_context(closing(lockstep))
        await run_node(context, config_file, lambda host: KlipperDriver(config_file, host, clock))


async def _run_marlin(context: Context, target: str, _settings: PrinterSettings) -> None:
    from hotbed_motion.drivers.marlin.address import parse_address
    from hotbed_motion.drivers.marlin.driver import MarlinDriver

    name, baud = parse_address(target)
    port = str(_locate(context, name))
    config_file = _locate(context, f"printers/{context.printer}/config/printer.cfg")
    state = config_file.parent.parent
    await run_node(
        context, config_file, lambda host: MarlinDriver(port, baud, config_file, host, state)
    )


async def _run_klippy(context: Context, target: str, _settings: PrinterSettings) -> None:
    from hotbed_motion.drivers.klippy.driver import KlippyDriver

    config_file = _locate(context, f"printers/{context.printer}/config/printer.cfg")
    config_file.parent.mkdir(parents=True, exist_ok=True)  # for clients; Klipper has its own
    await run_node(context, config_file, lambda host: KlippyDriver(_locate(context, target), host))


# A node imports only its own driver.
DRIVERS = {"klipper": _run_klipper, "marlin": _run_marlin, "klippy": _run_klippy}


def _locate(context: Context, path: str) -> Path:
    return (context.data_dir / Path(path).expanduser()).absolute()
