"""The manual's list of settings agrees with the code."""

import re
from pathlib import Path
from typing import get_args

import pytest

from hotbed.supervision.up import UpSettings
from hotbed_auth.settings import AuthSettings
from hotbed_farm._links.settings import MqttSettings, NotifierSettings, SpoolmanSettings
from hotbed_files.settings import FilesSettings
from hotbed_gateway.settings import GatewaySettings
from hotbed_motion.node.settings import AnySwitchSettings, NodeSettings
from hotbed_proto.kit.settings import BusSettings, LogSettings, MonitorSettings, PrinterSettings
from hotbed_slicer.engine import SlicerSettings

REFERENCE = Path(__file__).parents[2] / "docs/reference"
TABLES = {
    "auth": [AuthSettings],
    "bus": [BusSettings],
    "files": [FilesSettings],
    "gateway": [GatewaySettings],
    "log": [LogSettings],
    "monitor": [MonitorSettings],
    "node": [NodeSettings],
    "power.PRINTER.DEVICE": get_args(AnySwitchSettings),
    "printers.NAME": [PrinterSettings],
    "slicer": [SlicerSettings],
    "up": [UpSettings],
}


def first_column(page, heading):
    """The quoted names in the first column of the table under a heading."""
    text = (REFERENCE / page).read_text().partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    return set(re.findall(r"`(.+?)`", " ".join(re.findall(r"(?m)^\| (.*?) \|", text))))


@pytest.mark.parametrize("table", TABLES)
def test_the_settings_page_has_every_option_and_no_other(table):
    options = {name for kind in TABLES[table] for name in kind.__struct_fields__}
    tags = {kind.__struct_config__.tag_field for kind in TABLES[table]} - {None}
    assert first_column("settings.md", f"`[{table}]`") == options | tags


def test_the_settings_page_has_every_option_of_the_links():
    tables = {
        "spoolman": SpoolmanSettings,
        "notifiers.NAME": NotifierSettings,
        "mqtt": MqttSettings,
    }
    for table, kind in tables.items():
        described = first_column("settings.md", f"`[{table}]`") | {"printers"}  # in the text
        assert described == set(kind.__struct_fields__)
