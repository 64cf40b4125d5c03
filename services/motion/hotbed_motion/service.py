"""The motion service: one printer's node, with the driver that its settings name."""

from contextlib import ExitStack
from functools import partial

from hotbed_motion.drivers._registry import BUILT_IN, Request, prepare
from hotbed_motion.node.node import run_node
from hotbed_proto.errors import Invalid
from hotbed_proto.kit.service import Context
from hotbed_proto.kit.settings import PrinterSettings


async def run(context: Context) -> None:
    settings = context.settings.printers().get(context.printer)
    if settings is None or not settings.driver:
        raise Invalid(f"printer {context.printer} has no driver: give --printer NAME=klipper:CFG")
    kind, _, target = settings.driver.partition(":")
    await DRIVERS.get(kind, partial(_run, kind))(context, target, settings)


async def _run(kind: str, context: Context, target: str, settings: PrinterSettings) -> None:
    with ExitStack() as cleanup:
        name, data_dir = context.printer, context.data_dir
        key = settings._read_key(name, data_dir)
        request = Request(name, target, data_dir, settings.clock_socket, cleanup, key)
        await run_node(context, *prepare(kind, request))


DRIVERS = {kind: partial(_run, kind) for kind in BUILT_IN}
