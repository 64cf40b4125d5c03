"""The course of one migration, and what it tells the owner."""

import asyncio
import os
import socket
import sys
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import typer

from hotbed import data_folder, local_bus
from hotbed.commands._migrate import octoprint, printer_data, services
from hotbed.commands._migrate.bringing import Bringer
from hotbed.commands._migrate.drafts import write_text
from hotbed.commands._migrate.marks import ABSENT, Ledger, Verdict
from hotbed.commands._migrate.plan import Entry, Plan
from hotbed.commands._migrate.reading import or_leave, read_text
from hotbed.commands._migrate.settings_file import SettingsFile
from hotbed.display import printable
from hotbed.supervision import _control, printers
from hotbed.supervision.membership import find_membership
from hotbed.upkeep._upgrade import is_running
from hotbed_gateway.settings import GatewaySettings
from hotbed_motion.drivers.marlin.loading import DEFAULT_CONFIG
from hotbed_proto._imports import MARKS
from hotbed_proto.contract import check_name
from hotbed_proto.errors import Conflict, Forbidden, Invalid, Unsupported
from hotbed_proto.farm import OfPrinter
from hotbed_proto.kit.settings import Settings

FIRST_OWN_PORT = 7126

Answers = Mapping[str, bool | None]  # by flag; None if it was not given


def migrate(
    folder: Path, printer: str, data_dir: Path, driver: str, answers: Answers, is_dry: bool
) -> None:
    folder = folder.resolve()
    _check_data_folder(data_dir, folder)
    if driver:
        driver = printers.parse_flags([f"{printer}={driver}"])[printer]["driver"]
    settings = SettingsFile(data_dir)
    plan = _read(folder, check_name(printer), data_dir, driver or _driver_of(printer, data_dir))
    if not (driver or plan.why_driver):
        plan.why_driver = "The printer has it already"
    _say(f"{folder} is a folder of {plan.program}.")
    if is_dry:
        _agree(plan, settings, answers, may_ask=False)
        changed = _add_settings(plan, settings, Ledger({}), data_dir, is_known=False)
        _report(plan, settings, changed, None)
        return
    _agree(plan, settings, answers, may_ask=sys.stdin.isatty())
    data_folder.make(data_dir)
    with services.running(data_dir):
        changed, counts = asyncio.run(_carry_out(plan, settings, data_dir))
    try:
        _put_into_effect(plan, settings, data_dir, bool(changed), bool(counts["config"]))
    finally:
        _report(plan, settings, changed, counts)


def _check_data_folder(data_dir: Path, source: Path) -> None:
    if data_dir.is_relative_to(source):
        raise Invalid(f"the data folder must not lie in {source}, which is left unchanged")
    if data_dir.exists() and data_dir.stat().st_uid != os.geteuid():
        raise Forbidden(f"run this as {data_dir.owner()}, who owns {data_dir}, and without sudo")
    if find_membership(data_dir):
        raise Unsupported("this computer is only a node. Run this on the server, with a copy")


def _driver_of(printer: str, data_dir: Path) -> str:
    table = Settings(data_dir, environ={}).printers().get(printer)
    if table and table.driver.startswith("klipper:"):
        return f"klipper:{data_dir / printers.split_driver(printer, table.driver)[1]}"
    return table.driver if table else ""


def _read(folder: Path, printer: str, data_dir: Path, driver: str) -> Plan:
    if printer_data.is_printer_data(folder):
        return printer_data.read(folder, printer, data_dir, driver)
    if octoprint.is_octoprint(folder):
        return octoprint.read(folder, printer, data_dir, driver)
    raise Invalid(
        f"{folder} is neither a printer_data, with config/printer.cfg or config/moonraker.conf, "
        "nor OctoPrint's folder, with config.yaml"
    )


def _agree(plan: Plan, settings: SettingsFile, answers: Answers, may_ask: bool) -> None:
    for offer in plan.offers:
        answer = answers[offer.flag]
        if all(settings.get(entry.path) == entry.value for entry in offer.entries):
            answer = True
        elif answer is None and may_ask:
            answer = typer.confirm(printable(f"Bring {offer.what}? {offer.risk}"))
        if answer:
            plan.settings += offer.entries
        else:
            plan.leave(offer.what, f"give --{offer.flag} if you agree. {offer.risk}")


async def _carry_out(
    plan: Plan, settings: SettingsFile, data_dir: Path
) -> tuple[list[str], Counter[str]]:
    async with local_bus.connect(data_dir) as bus:
        ledger = Ledger(await bus.call(MARKS, OfPrinter(plan.printer)))
        is_known = plan.printer in await local_bus.printer_names(bus)
        bringer = Bringer(bus, plan, ledger, data_dir)
        await bringer.bring()
        changed = _add_settings(plan, settings, ledger, data_dir, is_known)
        bringer.counts["config"] = _write_marlin_config(plan, ledger, data_dir)
        settings.save()
        await ledger.save(bus, plan.printer)
        # Last, since a printer of the farm that hotbed.toml lacks would pass for a remote one.
        await bringer.bring_spool(is_known)
        await ledger.save(bus, plan.printer)
    return changed, bringer.counts


def _add_settings(
    plan: Plan, settings: SettingsFile, ledger: Ledger, data_dir: Path, is_known: bool
) -> list[str]:
    """Returns the labels of those that are new."""
    table, entries = ("printers", plan.printer), plan.settings
    changed = []
    is_listed = settings.get(table) is not ABSENT
    has_run_here = (data_dir / "printers" / plan.printer / "logs").exists()
    has_driver = settings.get((*table, "driver")) is not ABSENT
    # A flag of `up` gives such a printer its driver, or its node is on another computer.
    if is_known and not has_driver and (has_run_here or not is_listed):
        if not has_run_here:
            for entry in (each for each in entries if each.path[0] == "power"):
                plan.leave(entry.label, "it belongs in hotbed.toml on the printer's own computer")
            entries = [each for each in entries if each.path[0] != "power"]
    elif plan.driver:
        driver = Entry((*table, "driver"), plan.driver)
        if plan.driver != _driver_of(plan.printer, data_dir) and settings.replace(driver, plan):
            changed.append(driver.label)
    elif not is_listed:
        entries = [Entry(table, {}), *entries]
    if plan.web_client and not ledger.knows(("hotbed.toml", *table, "web_client")):
        if settings.get((*table, "port")) is ABSENT:
            entries = [*entries, Entry((*table, "port"), _free_port(data_dir))]
        entries = [*entries, Entry((*table, "web_client"), str(plan.web_client))]
    return changed + [entry.label for entry in entries if settings.add(entry, plan, ledger)]


def _free_port(data_dir: Path) -> int:
    settings = Settings(data_dir)
    taken = {each.port for each in settings.printers().values()}
    taken.add(settings.section("gateway", GatewaySettings).port)
    for port in range(FIRST_OWN_PORT, 2**16):
        with suppress(OSError), socket.socket() as probe:
            probe.bind(("127.0.0.1", port))
            if port not in taken:
                return port
    raise Conflict("no port is free for the web client")


def _write_marlin_config(plan: Plan, ledger: Ledger, data_dir: Path) -> bool:
    if not plan.marlin_config:
        return False
    file, name = data_dir / "printers" / plan.printer / "config" / "printer.cfg", ("printer.cfg",)
    with or_leave(plan, "the printer's size and G-code scripts"):
        if plan.driver and not plan.driver.startswith("marlin:"):
            raise Unsupported("they are only for the marlin driver")
        text = read_text(file) if file.exists() else None
        ours = ABSENT if text in (None, DEFAULT_CONFIG.read_text()) else text
        verdict = ledger.judge(name, plan.marlin_config, ours)
        if verdict is Verdict.KEEP_OURS:
            write_text(file.with_name("from-octoprint.cfg"), plan.marlin_config)
            raise Conflict(f"{file} has been edited, so they are in from-octoprint.cfg beside it")
        if verdict is Verdict.BRING:
            write_text(file, plan.marlin_config)
            ledger.note(name, plan.marlin_config)
            return True
    return False


def _put_into_effect(
    plan: Plan, settings: SettingsFile, data_dir: Path, has_new_settings: bool, has_new_config: bool
) -> None:
    """Reload a running hotbed, or say what remains for the owner to do."""
    driver = str(settings.get(("printers", plan.printer, "driver")))
    is_up = is_running(data_dir)
    if has_new_config and (data_dir / "run" / f"motion-{plan.printer}.pid").exists():
        _say("The printer reads its new printer.cfg at the next RESTART.")
    if not has_new_settings:
        return
    command = "hotbed reload" if is_up else "hotbed up"
    if driver.startswith("klipper:") and _is_listening(plan.klipper_socket):
        _say(f"Klipper still has the printer. Stop it and Moonraker, and then run `{command}`.")
    elif link := _control.connect(data_dir):
        _say(_control.ask(link, _control.Switch(sys.executable), lambda _: None))
    else:
        _say("The new settings take effect when hotbed next starts.")


def _is_listening(address: Path | None) -> bool:
    with suppress(OSError):
        return b" " + os.fsencode(f"{address}\n") in Path("/proc/net/unix").read_bytes()
    return False


def _report(
    plan: Plan, settings: SettingsFile, changed: list[str], counts: Counter[str] | None
) -> None:
    """`counts` is None in a dry run."""
    if plan.driver and settings.get(("printers", plan.printer, "driver")) == plan.driver:
        _say(f"The driver is {plan.driver}. {plan.why_driver or 'It was given'}.")
    if plan.doubled:
        titles = ", ".join(f"[{title}]" for title in plan.doubled)
        _say(f"If you keep Moonraker, take {titles} out of its config, or both will do those jobs.")
    found = {
        "files": sum(not source.is_dir() for source in plan.files.values()),
        "videos": sum(not source.is_dir() for source in plan.videos.values()),
        "prints": len(plan.jobs),
        "settings": len(plan.notes) + sum(map(len, plan.namespaces.values())),
        "cameras": len(plan.cameras),
        "users": len(plan.users),
        "spool": plan.spool is not None,
        "config": bool(plan.marlin_config),
    }
    labels = {
        "settings": "clients' settings",
        "spool": "active spool",
        "config": "printer.cfg",
    }
    _say("\nFound, in a dry run that has changed nothing:" if counts is None else "\nBrought:")
    for kind, number in found.items():
        if number:
            amount = f"{number:d}" if counts is None else f"{counts[kind]:d} new, of {number:d}"
            _say(f"  {labels.get(kind, kind):<19}{amount}")
    if totals := plan.totals:
        hours, metres = totals.total_print_time / 3600, totals.total_filament_used / 1000
        _say(f"  {'lifetime totals':<19}{totals.total_jobs} prints, {hours:.1f} h, {metres:.1f} m")
    for label in changed:
        _say(f"  {'hotbed.toml':<19}{label}")
    _say("\nNot brought:" if plan.left else "\nNothing is left behind.")
    for line in plan.left:
        _say(f"  - {line}")


def _say(text: str) -> None:
    """Names come from the other program's files, and must not control the terminal."""
    print("\n" * text.startswith("\n") + printable(text.removeprefix("\n")), flush=True)
