"""The motion service: one printer's node, with the driver that its settings name."""

from contextlib import ExitStack, closing
from pathlib import Path

from hotbed_motion.clock import Clock, LockstepClock, RealClock
from hotbed_motion.klipper.driver import KlipperDriver
from hotbed_motion.node.node import run_node
from hotbed_proto.errors import Invalid, Unsupported
from hotbed_proto.service import Context


async def run(context: Context) -> None:
    settings = context.settings.printers().get(context.printer)
    if settings is None or not settings.driver:
        raise Invalid(f"printer {context.printer} has no driver: give --printer NAME=klipper:CFG")
    kind, _, target = settings.driver.partition(":")
    if kind != "klipper":
        raise Unsupported(f'printer {context.printer}: the only driver is "klipper", not "{kind}"')
    config_file = _locate(context, target)
    with ExitStack() as stack:
        clock: Clock = RealClock()
        if settings.clock_socket:
            lockstep = LockstepClock(_locate(context, settings.clock_socket))
            clock = stack.enter_context(closing(lockstep))
        await run_node(context, config_file, lambda host: KlipperDriver(config_file, host, clock))


def _locate(context: Context, path: str) -> Path:
    return (context.data_dir / Path(path).expanduser()).absolute()
