"""Runs one or more services in a process, with its log, /metrics, /health and shutdown."""

import asyncio
import faulthandler
import logging
import os
import signal
from collections.abc import Mapping
from contextlib import ExitStack, closing
from pathlib import Path

from hotbed_proto.errors import HotbedError, Invalid
from hotbed_proto.kit import metrics_server, restoring
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.logs import log_file, start_logging
from hotbed_proto.kit.service import Context, Entry, run_service
from hotbed_proto.kit.settings import BusSettings, LogSettings, Settings

try:
    from uvloop import new_event_loop
except ImportError:  # it is optional, for 32-bit boards
    from asyncio import new_event_loop  # type: ignore[assignment]

STOP_LIMIT_S = 20

log = logging.getLogger(__name__)


def run_process(name: str, entries: Mapping[str, Entry], data_dir: Path, settings: Settings) -> int:
    """Run the services, by identity, until a signal comes or one fails. Returns the exit status."""
    levels = settings.section("log", LogSettings)
    start_logging(log_file(data_dir, name), levels.level, levels.console_level, in_background=True)
    status = 0
    stop_signals = [signal.SIGTERM]
    # `hotbed node` has a handler of its own, which asks before it ends a print.
    if signal.getsignal(signal.SIGINT) in (signal.default_int_handler, signal.SIG_IGN):
        stop_signals.append(signal.SIGINT)
    try:
        with asyncio.Runner(loop_factory=new_event_loop) as runner:
            runner.run(_run(name, entries, data_dir, settings, stop_signals))
    except* HotbedError as refusals:
        log.error("%s", _first(refusals))
        status = os.EX_CONFIG  # it takes a person to mend this
    except* Exception as failures:
        log.error("%s failed", name, exc_info=_first(failures))
        status = 1
    return status


def _first(error: BaseException) -> BaseException:
    return _first(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error


async def _run(
    name: str,
    entries: Mapping[str, Entry],
    data_dir: Path,
    settings: Settings,
    stop_signals: list[signal.Signals],
) -> None:
    stop = asyncio.Event()
    for number in stop_signals:
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    contexts = [Context(_make_bus(identity, settings), data_dir, settings) for identity in entries]
    kept = [data_dir / identity for identity in entries if identity in restoring.KEEPERS]
    with ExitStack() as held:
        for folder in kept:
            held.enter_context(restoring.using(folder))
        held.enter_context(closing(await metrics_server.listen(name, contexts)))
        async with asyncio.TaskGroup() as group:
            services = [
                group.create_task(run_service(entries[context.bus.identity], context))
                for context in contexts
            ]
            services.append(group.create_task(metrics_server.report_on_bus(contexts)))
            if kept:
                services.append(group.create_task(restoring.wait_for_backup(kept)))
            for service in services:
                service.add_done_callback(lambda _: stop.set())
            try:
                await stop.wait()
            # also after a failure, because the supervisor never replaces a process that hangs
            finally:
                faulthandler.dump_traceback_later(STOP_LIMIT_S, exit=True)
            log.info("stopping")
            for service in services:
                service.cancel()


def _make_bus(identity: str, settings: Settings) -> Bus:
    bus = settings.section("bus", BusSettings)
    if not bus.url:
        raise Invalid("no bus is set: give HOTBED_BUS_URL, or `url` under [bus] in hotbed.toml")
    return Bus(bus.url, identity, bus.credentials_of(identity))
