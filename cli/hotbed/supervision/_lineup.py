"""A running `hotbed up` runs this module of a version, to learn which processes that wants.

It reads an `Order` and prints a `Lineup`. Code that does not import and settings that are wrong
fail here, while everything still runs.
"""

import importlib
import sys
from contextlib import redirect_stdout
from pathlib import Path

import msgspec

from hotbed import extras
from hotbed.supervision import up
from hotbed.supervision._control import Lineup, Order
from hotbed_motion.node.settings import NodeSettings, switches_of
from hotbed_proto.contract import ALL_SERVICES
from hotbed_proto.errors import HotbedError
from hotbed_proto.kit._release import version
from hotbed_proto.kit.settings import LogSettings, MonitorSettings, Settings


def _checked_lineup(order: Order) -> Lineup:
    settings = Settings(Path(order.data_dir), order.flags)
    up.check_settings(settings)
    has_services = not settings.section("up", up.UpSettings).printers_only
    for service in ("motion", *(ALL_SERVICES if has_services else ())):
        importlib.import_module(extras.module_of(service))
    settings.section("log", LogSettings)
    settings.section("monitor", MonitorSettings)
    settings.section("node", NodeSettings)
    for printer in settings.printers():
        switches_of(printer, settings)
    if has_services:
        _check_services(settings)
    lineup = up._line_up(order, is_first=False)
    lineup.version = version()
    return lineup


def _check_services(settings: Settings) -> None:
    from hotbed_auth.settings import AuthSettings
    from hotbed_files.settings import FilesSettings
    from hotbed_slicer.engine import SlicerSettings

    settings.section("auth", AuthSettings)
    settings.section("files", FilesSettings)
    settings.section("slicer", SlicerSettings)


if __name__ == "__main__":
    try:
        with redirect_stdout(sys.stderr):
            _answer = _checked_lineup(msgspec.json.decode(sys.stdin.buffer.read(), type=Order))
    except HotbedError as error:
        sys.exit(str(error))
    sys.stdout.buffer.write(msgspec.json.encode(_answer))
