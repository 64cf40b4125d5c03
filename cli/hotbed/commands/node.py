"""`hotbed node`: one printer's motion service, on the printer's own computer."""

import argparse
import fcntl
import os
import sys
import time
from pathlib import Path
from typing import IO, NoReturn

import msgspec

from hotbed import _versions, data_folder
from hotbed.commands import serve
from hotbed.supervision import _terminal
from hotbed.supervision.membership import Membership, find_membership, membership_file
from hotbed_proto.contract import node_identity
from hotbed_proto.enrolment import DEFAULT_DRIVER, Enrolment
from hotbed_proto.errors import NotFound
from hotbed_proto.kit._release import collect_request, restart_request
from hotbed_proto.kit.settings import Settings, Tables

ACTIONS = ("status", "print", "pause", "resume", "cancel", "stop")
LOOK_EVERY_S = 1.0


def main(arguments: list[str]) -> None:
    options = _parse(arguments)
    data_dir = data_folder.locate(options.data)
    if options.action:
        from hotbed.commands import node_shell

        printer = options.printer or _membership(data_dir).printer
        node_shell.act(data_dir / "printers" / printer, options.action, options.file)
        return
    data_folder.make(data_dir)
    if options.join or options.driver:
        _join(data_dir, options.join, options.driver)
    with open(data_dir / "run" / "node.lock", "a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            changed = "Saved. If the node's service ran a printer before, restart it."
            print(changed if options.join or options.driver else "The node runs already.")
            return
        while options.wait and not membership_file(data_dir).exists():
            time.sleep(LOOK_EVERY_S)
        member = _membership(data_dir)
        bus = {"credentials": str(data_dir / "bus")}
        if "HOTBED_BUS_URL" not in os.environ:
            bus["url"] = member.url
        flags: Tables = {"bus": bus, "printers": {member.printer: {"driver": member.driver}}}
        _run(data_dir, member.printer, flags, lock)


def _run(data_dir: Path, printer: str, flags: Tables, lock: IO[str]) -> NoReturn:
    """Run the node until it is stopped. To restart, it replaces this process, and keeps its id."""
    identity = node_identity(printer)
    left_in = collect_request(data_dir, identity)
    if _versions.find(data_dir, _versions.NEXT) or _versions.find(data_dir, _versions.ON_TRIAL):
        from hotbed.supervision import _board

        environ = Settings(data_dir, flags).variables()
        if not _board.try_version(data_dir, printer, environ, lock, was_ready=left_in == "ready"):
            sys.exit(0)
    else:
        _terminal.guard(data_dir)
        status = serve.run(["motion"], printer, data_dir, flags)
        request = restart_request(data_dir, identity)
        if status or not (request.exists() and request.read_text()):
            sys.exit(status)
    os.execv(sys.executable, [sys.executable, "-Pm", "hotbed", "node", "--data", str(data_dir)])


def _parse(arguments: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "hotbed node", description="Run a printer's node or, with an ACTION, command the one here."
    )
    parser.add_argument(
        "action", nargs="?", choices=ACTIONS, metavar="ACTION", help=", ".join(ACTIONS)
    )
    parser.add_argument("file", nargs="?", metavar="FILE", help="for print: its name in gcodes")
    parser.add_argument(
        "--join",
        metavar="TICKET",
        help="the ticket from `hotbed printer add`, or - to read it from standard input",
    )
    parser.add_argument(
        "--driver",
        help="klipper:CFG, marlin:PORT[@BAUD], klippy:SOCKET, or one such as moonraker:URL",
    )
    parser.add_argument(
        "--wait",
        action="store_true",
        help="wait for a --join if there has been none, as the system service does",
    )
    parser.add_argument(
        "--printer",
        metavar="NAME",
        help="the printer, for an ACTION on a node that `hotbed up` runs",
    )
    parser.add_argument("--data", type=Path, metavar="DIR", help="the data folder")
    options = parser.parse_args(arguments)
    if (options.action == "print") != bool(options.file):
        parser.error("`print` needs a FILE, and no other action takes one")
    return options


def _join(data_dir: Path, ticket: str | None, driver: str | None) -> None:
    from hotbed.supervision.printers import parse_flags

    enrolment = None
    if ticket:
        enrolment = Enrolment.from_ticket(sys.stdin.read() if ticket == "-" else ticket)
        before = (
            _membership(data_dir).driver if membership_file(data_dir).exists() else DEFAULT_DRIVER
        )
        member = Membership(enrolment.printer, enrolment.url, before)
    else:
        member = _membership(data_dir)
    flag = f"{member.printer}={driver or member.driver}"
    member.driver = parse_flags([flag])[member.printer]["driver"]
    if enrolment:
        identity = node_identity(member.printer)
        data_folder.write_identity(data_dir, identity, enrolment.credentials, enrolment.certificate)
    data_folder.write_private(membership_file(data_dir), msgspec.json.encode(member).decode())
    os.sync()  # a board is often unplugged soon after


def _membership(data_dir: Path) -> Membership:
    if member := find_membership(data_dir):
        return member
    raise NotFound(
        f"{data_dir} has joined no farm: run `hotbed printer add NAME` on the server, and then "
        "the command that it prints here"
    )
