"""Reads the `printer_data` folder of Klipper and Moonraker."""

import re
from pathlib import Path

from hotbed.commands._migrate.moonraker_conf import Options, Secrets, read_sections
from hotbed.commands._migrate.moonraker_database import read_database
from hotbed.commands._migrate.moonraker_sections import Translator
from hotbed.commands._migrate.plan import Entry, Offer, Plan
from hotbed.commands._migrate.reading import list_files, or_leave, read_text
from hotbed_kernel.config.reader import read_config
from hotbed_motion import offline
from hotbed_motion.core.config_files import DiskFiles

WEB_CLIENTS = ("mainsail", "fluidd")
DONE_BY_BOTH = ("spoolman", "notifier", "power", "mqtt")
KLIPPY_COPIES = "hotbed-printing"  # what the klippy driver puts into Klipper's folder


def is_printer_data(folder: Path) -> bool:
    signs = ("config/printer.cfg", "config/moonraker.conf", "database/moonraker-sql.db")
    return any((folder / sign).exists() for sign in signs)


def read(folder: Path, printer: str, data_dir: Path, driver: str) -> Plan:
    plan = Plan(printer, "Klipper and Moonraker", driver)
    sections: dict[str, Options] = {}
    with or_leave(plan, "moonraker.conf"):
        sections = read_sections(folder / "config" / "moonraker.conf", plan)
    # Older installations name their folders in moonraker.conf.
    old_place = sections.get("database", {}).get("database_path", "")
    _read_database(_first_that_exists(folder / "database", old_place), plan)
    secrets = Secrets()
    old_place = sections.get("secrets", {}).get("secrets_path", "")
    if (file := _first_that_exists(folder / "moonraker.secrets", old_place)).exists():
        with or_leave(plan, file.name):
            secrets = Secrets(read_text(file))
    stored, plan.cameras = plan.cameras, []
    Translator(plan, sections, secrets).translate()
    # As in Moonraker, the config's cameras come first, and hide stored ones of their names.
    configured = {camera["name"] for camera in plan.cameras}
    plan.cameras += [camera for camera in stored if camera["name"] not in configured]
    if "spoolman" not in sections:
        plan.spool = None

    address = sections.get("server", {}).get("klippy_uds_address", "")
    plan.klipper_socket = _socket(folder, address)
    _choose_driver(folder / "config" / "printer.cfg", plan)
    if plan.driver.startswith("klippy:"):
        plan.doubled = [title for title in sections if title.split()[0] in DONE_BY_BOTH]
    with or_leave(plan, "the folder gcodes"):
        plan.files = list_files(folder / "gcodes", data_dir, [KLIPPY_COPIES])
    if "timelapse" in sections:
        with or_leave(plan, "the timelapse videos"):
            place = sections["timelapse"].get("output_path", "~/timelapse")
            plan.videos = list_files(_in_owners_home(folder, place), data_dir)
    # Installers put the web clients beside printer_data. The one that has settings was in use.
    clients = sorted(WEB_CLIENTS, key=lambda name: name not in plan.namespaces)
    found = (folder.parent / name for name in clients)
    plan.web_client = next((each for each in found if (each / "index.html").is_file()), None)
    return plan


def _first_that_exists(usual: Path, configured: str) -> Path:
    return Path(configured).expanduser() if configured and not usual.exists() else usual


def _in_owners_home(folder: Path, place: str) -> Path:
    """printer_data lies in its owner's home, which may have been copied here with it."""
    near = folder.parent / re.sub(r"^(~|/home/[^/]+)/", "", place)
    return near if near.exists() else folder / Path(place).expanduser()


def _read_database(folder: Path, plan: Plan) -> None:
    what = "Moonraker's history, users and clients' settings"
    if (file := folder / "moonraker-sql.db").exists():
        with or_leave(plan, what):
            read_database(file, plan)
    elif (folder / "data.mdb").exists():
        plan.leave(what, "they are in its old format. Update Moonraker and start it once")
    else:
        plan.leave(what, f"there is no {file}")


def _socket(folder: Path, address: str) -> Path:
    usual = folder / "comms" / "klippy.sock"
    # The folder may have been moved since its path was written down.
    if not address or address.endswith("/comms/klippy.sock"):
        return usual
    return folder / Path(address.replace("{data_path}", str(folder))).expanduser()


def _choose_driver(config: Path, plan: Plan) -> None:
    if plan.driver and not plan.driver.startswith("klipper:"):
        return
    if plan.driver:
        config = Path(plan.driver.removeprefix("klipper:"))
    report = offline.check(config)
    if report.errors and not plan.driver:
        plan.driver = f"klippy:{plan.klipper_socket}"
        first = report.errors[0]
        # The advice that follows is to use this very driver.
        problem = first.message.partition(". This printer")[0].partition(". If it comes")[0]
        plan.why_driver = (
            "Klipper must keep running, because `hotbed check` refuses the config: "
            f"{Path(first.file).name}:{first.line}: {problem}"
        )
        return
    if not plan.driver:
        plan.driver, plan.why_driver = f"klipper:{config}", "`hotbed check` finds no error"
    for found in (*report.errors, *report.warnings):
        if "allow_shell_commands" not in found.message:
            plan.leave(f"{Path(found.file).name}:{found.line}", found.message)
    if commands := read_config(str(config), DiskFiles()).of_kind("gcode_shell_command"):
        what = f"the shell commands {', '.join(section.label for section in commands)}"
        risk = "Whoever can edit a printer.cfg on this computer can then run any program on it."
        entry = Entry(("node", "allow_shell_commands"), True)
        plan.offers.append(Offer("allow-shell-commands", what, risk, [entry]))
