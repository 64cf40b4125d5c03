"""Joins a node to a printer that another host runs: that host's folders, and its macros' calls."""

from pathlib import Path

from hotbed_motion._abilities import ForeignFiles, Guest
from hotbed_motion.node.doors.endpoints import Endpoints
from hotbed_motion.node.doors.remote_methods import RemoteMethods
from hotbed_motion.node.storage.roots import Roots


def join(driver: Guest, endpoints: Endpoints, roots: Roots, methods: RemoteMethods) -> None:
    own_folder = endpoints.config_file.parent
    has_own_files = any(own_folder.iterdir())

    def show(files: ForeignFiles) -> None:
        if files.log_file:
            endpoints.log_file = Path(files.log_file)
            roots._show_log(endpoints.log_file)
        if files.config_file and has_own_files:
            endpoints.console.respond(
                f"// The config files shown are those in {own_folder}. To see Klipper's instead,"
                " move them away and restart hotbed."
            )
        elif files.config_file:
            endpoints.config_file = Path(files.config_file)
            roots._show_config(endpoints.config_file.parent)

    driver.report_files_to(show)
    methods._tell_names_to(driver.expect_calls)
