"""`hotbed service`: runs hotbed under systemd, for the whole system or for one user."""

import grp
import os
import pwd
import shlex
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from hotbed import _versions, data_folder
from hotbed.supervision import _control, _local_nodes
from hotbed.supervision.membership import find_membership
from hotbed.upkeep import _unit
from hotbed.upkeep._upgrade import is_running
from hotbed_proto.contract import check_name
from hotbed_proto.enrolment import DEFAULT_DRIVER
from hotbed_proto.errors import CommandFailed, Conflict, Forbidden, Invalid, NotFound, Unsupported
from hotbed_proto.kit.settings import Settings

SYSTEM_UNITS = Path("/etc/systemd/system")
SERIAL_GROUPS = ("dialout", "uucp", "tty")  # Debian's, Arch's, and a Linux-process MCU's
POLL_S = 0.25


@dataclass(frozen=True)
class Service:
    name: str
    is_users: bool

    @property
    def file(self) -> Path:
        config = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config")
        folder = config / "systemd" / "user" if self.is_users else SYSTEM_UNITS
        return folder / f"{check_name(self.name, 'service')}.service"

    def command(self, program: str, *words: str) -> list[str]:
        return [program, *(["--user"] if self.is_users else []), *words]

    def hint(self, program: str, *words: str) -> str:
        sudo = [] if self.is_users else ["sudo"]
        return f"`{shlex.join([*sudo, *self.command(program, *words, self.file.name)])}`"

    def do(self, *words: str) -> None:
        _succeed(self.command("systemctl", *words))

    def state(self, question: str) -> str:
        """These questions exit with an error for any answer but the best one."""
        done = _run(self.command("systemctl", question, self.file.name))
        if not done.stdout.strip():
            raise CommandFailed(f"systemctl cannot say: {done.stderr.strip()}")
        return done.stdout.strip()

    def facts(self) -> _unit.Facts:
        if not self.file.exists():
            raise NotFound(f"no service is installed: there is no {self.file}")
        if not (facts := _unit.read(self.file)):
            raise Conflict(f"hotbed did not write {self.file}: remove it, or give another --name")
        return facts

    def require_rights(self) -> None:
        if not self.is_users and os.geteuid():
            raise Forbidden("a service of the system needs sudo; --user makes one of your own")


_KLIPPER = Service("klipper", is_users=False)


def find(name: str, is_users: bool) -> Service:
    """The system's service, unless only this user has one of that name."""
    own, system = Service(name, True), Service(name, False)
    return own if is_users or (own.file.exists() and not system.file.exists()) else system


def choose_account(service: Service, run_as: str | None) -> _unit.Account | None:
    """Also makes `~` and the default data folder mean that user's, and not root's."""
    if service.is_users:
        if run_as:
            raise Invalid("--run-as is for a service of the system, so it cannot go with --user")
        return None
    name = run_as or os.environ.get("SUDO_USER") or pwd.getpwuid(os.geteuid()).pw_name
    try:
        user = pwd.getpwnam(name)
    except KeyError:
        raise NotFound(f"there is no user {name!r}") from None
    if user.pw_uid != os.geteuid():
        os.environ["HOME"] = user.pw_dir
        os.environ.pop("XDG_DATA_HOME", None)
    existing = {group.gr_name for group in grp.getgrall()}
    return _unit.Account(name, [group for group in SERIAL_GROUPS if group in existing])


def replaces_klipper(settings: Settings, data_dir: Path, is_node: bool) -> bool:
    """Whether it will drive a Klipper board itself, and needs no running Klipper."""
    if is_node:
        membership = find_membership(data_dir)
        drivers = [membership.driver if membership else DEFAULT_DRIVER]
    else:
        drivers = [printer.driver or "" for printer in settings.printers().values()]
    kinds = {driver.partition(":")[0] for driver in drivers}
    return "klipper" in kinds and "klippy" not in kinds


def compose(
    data_dir: Path,
    is_node: bool,
    flags: Sequence[str],
    account: _unit.Account | None,
    replaces_klipper: bool = False,
) -> str:
    python = sys.executable
    if Path(python).is_relative_to(_versions.folder(data_dir)):  # a later upgrade removes that one
        python = _versions.python_of(_versions.folder(data_dir) / _versions.CURRENT)
    facts = _unit.Facts(str(data_dir), is_node, replaces_klipper)
    return _unit.write(facts, python, flags, os.pathsep.join(os.get_exec_path()), account)


def install(service: Service, text: str, data_dir: Path, account: _unit.Account | None) -> None:
    service.require_rights()
    if service.file.exists():
        service.facts()
    if account and data_dir.exists() and (owner := data_dir.owner()) != account.user:
        raise Conflict(f"{data_dir} belongs to {owner}, not {account.user}: give --run-as {owner}")
    service.do("daemon-reload")  # fails where there is no systemd, before anything is written
    if service.is_users:  # or it would end at logout, and not start at boot
        _succeed(["loginctl", "enable-linger", pwd.getpwuid(os.geteuid()).pw_name])
    service.file.parent.mkdir(parents=True, exist_ok=True)
    data_folder.write_private(service.file, text)
    service.file.chmod(0o644)
    service.do("daemon-reload")
    service.do("enable", service.file.name)
    os.sync()  # a board is often unplugged soon after
    print(f"Wrote {service.file}. hotbed now starts at boot.")
    if service.state("is-active") == "active":
        restart = service.hint("systemctl", "restart")
        print(f"It runs already. To apply changed flags, run {restart} when nothing prints.")
    elif is_running(data_dir):
        start = service.hint("systemctl", "start")
        print(f"Another hotbed runs on {data_dir}. Stop it when nothing prints, and run {start}.")
    elif service.facts().replaces_klipper and _KLIPPER.state("is-active") == "active":
        stop, start = (
            _KLIPPER.hint("systemctl", "disable", "--now"),
            service.hint("systemctl", "start"),
        )
        print(f"Klipper runs, and may be printing. When it is not, run {stop} and {start}.")
    else:
        service.do("restart", service.file.name)
        _await_start(service)


def status(service: Service) -> bool:
    """True if it runs."""
    facts = service.facts()
    active, enabled = service.state("is-active"), service.state("is-enabled")
    boot = "yes" if enabled == "enabled" else f"no, it is {enabled}"
    if service.is_users and enabled == "enabled" and not _lingers():
        boot = "no, and it ends when you log out: run `loginctl enable-linger`"
    rows = {
        "Unit": str(service.file),
        "Runs": "a printer's node" if facts.is_node else "the server",
        "Data": facts.data,
        "State": active,
        "At boot": boot,
        "Log": service.hint("journalctl", "--unit").strip("`"),
    }
    for label, value in rows.items():
        print(f"{label:<9}{value}")
    return active == "active"


def remove(service: Service, ends_prints: bool) -> None:
    facts = service.facts()
    service.require_rights()
    is_active = service.state("is-active") == "active"
    if is_active and not ends_prints and (names := _local_nodes.printing(Path(facts.data))):
        raise Conflict(f"a print is under way on {', '.join(names)}; --end-print ends it")
    service.do("disable", "--now", service.file.name)
    service.file.unlink()
    service.do("daemon-reload")
    print(f"Stopped hotbed, and removed {service.file}. Its data stays in {facts.data}.")


def _await_start(service: Service) -> None:
    facts = service.facts()
    deadline = time.monotonic() + _control.HEALTHY_WITHIN_S
    while service.state("is-active") == "active" and time.monotonic() < deadline:
        if news := _news(Path(facts.data), facts.is_node):
            print(news)
            return
        time.sleep(POLL_S)
    log = service.hint("journalctl", "--unit")
    raise CommandFailed(f"the service is installed, but has not started: {log} says why")


def _news(data_dir: Path, is_node: bool) -> str:
    """What to tell the user once it has started."""
    if not is_node:
        with suppress(CommandFailed):
            if link := _control.connect(data_dir):
                url = _control.ask(link, _control.Switch(), print)
                sign_in = f" at {url}. `hotbed key --link` prints a link to sign in"
                return f"hotbed is up{sign_in if url else ''}."
    elif member := find_membership(data_dir):
        if _local_nodes.status_of(data_dir, member.printer):
            return f"The node of {member.printer} runs."
    elif (data_dir / "run" / "node.lock").exists():
        return "The node waits to join a farm: run `hotbed printer add NAME` on the server."
    return ""


def _lingers() -> bool:
    question = ["loginctl", "show-user", str(os.geteuid()), "--property=Linger", "--value"]
    return _run(question).stdout.strip() == "yes"


def _succeed(command: list[str]) -> None:
    if (done := _run(command)).returncode:
        raise CommandFailed(f"`{shlex.join(command)}` failed: {done.stderr.strip()}")


def _run(command: list[str]) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(command, capture_output=True, text=True, errors="replace")
    except FileNotFoundError:
        raise Unsupported(f"this needs systemd, and there is no {command[0]}") from None
