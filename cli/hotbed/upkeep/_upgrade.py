"""`hotbed reload` and `hotbed upgrade`: new code, with no print stopped."""

import fcntl
import os
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from hotbed import _versions
from hotbed.supervision import _board, _control, _local_nodes, printers
from hotbed.supervision._control import Switch
from hotbed.supervision.membership import Membership, find_membership
from hotbed.upkeep import _install
from hotbed_proto.contract import node_identity
from hotbed_proto.errors import CommandFailed, Conflict, Forbidden, NotFound, Unavailable
from hotbed_proto.kit._release import restart_request
from hotbed_proto.kit.restoring import KEEPERS
from hotbed_proto.kit.settings import BusSettings, Settings
from hotbed_proto.printer import availability_of

IDLE_NODE_LEAVES_S = 10.0
POLL_S = 0.1


def reload(data_dir: Path, wait_s: float) -> None:
    _require_owner(data_dir)
    if member := find_membership(data_dir):
        _ask_node(data_dir, member)
        print(f"{member.printer}'s node restarts once it is idle.")
    elif link := _control.connect(data_dir):
        print(_control.ask(link, Switch(sys.executable, wait_s=wait_s), print))
    else:
        _require_stopped(data_dir)
        raise Unavailable(f"hotbed is not running on {data_dir}; start `hotbed up`")


def upgrade(
    data_dir: Path,
    source: str | None,
    plugins: Sequence[str] | None,
    backup: Path | None,
    backs_up: bool,
    wait_s: float,
) -> None:
    _require_owner(data_dir)
    url = _install.locate_source(source)
    member = find_membership(data_dir)
    if link := _control.connect(data_dir):
        link.close()
    elif not member:
        _require_stopped(data_dir)
    before = _versions.find(data_dir, _versions.CURRENT)
    with _sole_upgrade(data_dir):
        version = _install.new_folder(data_dir)
        try:
            print(f"installing into {version}; compiling takes some minutes", flush=True)
            name = _install.install(version, url, plugins or _install.installed_plugins())
            _check_configs(data_dir, member, version, name)
            if member:
                _upgrade_board(data_dir, member, version, name)
            else:
                if backs_up:
                    _back_up(data_dir, backup)
                _upgrade_server(
                    data_dir, Switch(_versions.python_of(version), str(version), wait_s)
                )
        except KeyboardInterrupt:  # `hotbed up` may be about to start it
            before = version
            raise
        finally:
            _install.prune(data_dir, keep=before)


def is_running(data_dir: Path) -> bool:
    """Whether `hotbed up` or `hotbed node`, of any version, runs on this folder."""
    for name in ("up.lock", "node.lock"):
        try:
            with open(data_dir / "run" / name) as lock:
                fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
        except FileNotFoundError:
            continue
    return False


def _require_owner(data_dir: Path) -> None:
    if not (data_dir / "run").is_dir():
        raise NotFound(f"{data_dir} holds no hotbed data; check --data")
    if data_dir.stat().st_uid != os.geteuid():
        raise Forbidden(f"run this as {data_dir.owner()}, who owns {data_dir}, and without sudo")


def _require_stopped(data_dir: Path) -> None:
    if is_running(data_dir):
        raise Conflict(
            "the hotbed that runs on this folder is still starting, or is too old to change its "
            "code while it runs. Stop an old one when nothing prints, and run `hotbed upgrade` then"
        )
    if Settings(data_dir).section("bus", BusSettings).url:
        raise Conflict(
            "this folder's bus is not hotbed's own, so start `hotbed up` first. Containers are "
            "upgraded by building their images again"
        )


@contextmanager
def _sole_upgrade(data_dir: Path) -> Iterator[None]:
    _versions.folder(data_dir).mkdir(exist_ok=True)
    with open(_versions.folder(data_dir) / "lock", "a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise Conflict(f"another upgrade of {data_dir} is under way") from None
        yield


def _check_configs(data_dir: Path, member: Membership | None, version: Path, name: str) -> None:
    """A config that this version runs must also run on the new one."""
    drivers = {printer: each.driver for printer, each in Settings(data_dir).printers().items()}
    for printer, driver in (drivers | ({member.printer: member.driver} if member else {})).items():
        if driver.startswith("klipper:"):
            config = str(data_dir / printers.split_driver(printer, driver)[1])
            new = _install.run_hotbed(_versions.python_of(version), "check", config)
            if (
                new.returncode
                and not _install.run_hotbed(sys.executable, "check", config).returncode
            ):
                raise CommandFailed(
                    f"{name} refuses the config of {printer}, so nothing has changed:\n"
                    f"{new.stdout}{new.stderr}".strip()
                )


def _back_up(data_dir: Path, file: Path | None) -> None:
    if not any((data_dir / name / f"{name}.db").exists() for name in KEEPERS):
        return  # only printers run here
    from hotbed.upkeep.backup import back_up

    earlier = []
    if file is None:
        (data_dir / "backups").mkdir(mode=0o700, exist_ok=True)
        earlier = list(data_dir.glob("backups/before-upgrade-*.zip"))
        file = data_dir / "backups" / time.strftime("before-upgrade-%Y%m%d-%H%M%S.zip")
    try:
        back_up(data_dir, file)
    except (OSError, CommandFailed) as error:
        raise CommandFailed(
            f"the backup failed, so nothing has changed: {error}\n"
            "--backup FILE writes it elsewhere, and --no-backup goes on without one."
        ) from None
    for old in earlier:
        old.unlink()


def _upgrade_server(data_dir: Path, request: Switch) -> None:
    if link := _control.connect(data_dir):
        print(_control.ask(link, request, print))
    else:
        from hotbed.supervision import up

        up._try_while_stopped(data_dir, request)
        print("Its services became healthy, and hotbed runs that version from its next start.")


def _ask_node(data_dir: Path, member: Membership) -> None:
    status = _local_nodes.status_of(data_dir, member.printer)
    if status is None:
        raise Unavailable(f"the node of {member.printer} is not running")
    if status and not availability_of(status):
        raise Unavailable(f"the node of {member.printer} is too old to restart by itself")
    restart_request(data_dir, node_identity(member.printer)).touch()


def _upgrade_board(data_dir: Path, member: Membership, version: Path, name: str) -> None:
    """The node tries the version by itself. If it does so now, wait for the outcome."""

    def has_role(role: str) -> bool:
        return _versions.find(data_dir, role) == version

    _board.failure_file(data_dir).unlink(missing_ok=True)
    _versions.appoint(data_dir, _versions.NEXT, version)
    try:
        _ask_node(data_dir, member)
    except Unavailable as error:
        print(f"{name} is installed, but {error}. It tries that version when it next starts.")
        return
    deadline = time.monotonic() + (0 if _local_nodes.printing(data_dir) else IDLE_NODE_LEAVES_S)
    while has_role(_versions.NEXT) and time.monotonic() < deadline:
        time.sleep(POLL_S)
    deadline = time.monotonic() + 2 * _control.HEALTHY_WITHIN_S
    while has_role(_versions.ON_TRIAL) and time.monotonic() < deadline:
        time.sleep(POLL_S)
    if has_role(_versions.NEXT) or has_role(_versions.ON_TRIAL):
        print(f"{name} is installed. {member.printer}'s node tries it once it is idle.")
    elif has_role(_versions.CURRENT):
        print(f"{member.printer}'s node runs {name}.")
    else:
        raise CommandFailed(_board.failure_file(data_dir).read_text().strip())
