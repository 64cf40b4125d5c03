"""Puts OctoPrint's virtual printer on a pseudo-terminal, with its default settings and faults.

Run it with the Python that has OctoPrint: `python -P octoprint_bridge.py FOLDER`. The port is
FOLDER/tty. OctoPrint's server and its other plugins are never started.
"""

import os
import sys
import threading
import tty
from pathlib import Path
from unittest.mock import Mock

from octoprint.plugins.virtual_printer import VirtualPrinterPlugin, virtual


class Defaults:
    def __init__(self, folder):
        self._values, self._folder = VirtualPrinterPlugin().get_settings_defaults(), folder
        # This one counts its line as received and never runs it, whatever the host does.
        self._values["simulated_errors"].remove("105:resend_with_timeout")

    def get(self, path, **_):
        value = self._values
        for key in path:
            value = value.get(key)
        return value

    get_int = get_float = get_boolean = get

    def global_get_basefolder(self, _name):
        (self._folder / "card").mkdir(exist_ok=True)
        return str(self._folder / "card")


def main(folder):
    virtual.plugin_manager = lambda: Mock(get_hooks=lambda _name: {})
    printer = virtual.VirtualPrinter(Defaults(folder), Mock(), str(folder))
    near, far = os.openpty()
    tty.setraw(far)
    (folder / "tty").symlink_to(os.ttyname(far))

    def to_printer():
        with open(near, "rb", closefd=False) as lines:
            for data in lines:
                while data:
                    data = data[printer.write(data) :]

    threading.Thread(target=to_printer, daemon=True).start()
    while True:
        if line := printer.readline():
            os.write(near, line.rstrip(b"\n") + b"\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
