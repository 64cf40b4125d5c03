"""The services that store what is brought. If hotbed is stopped, they run for that time only."""

import fcntl
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hotbed import data_folder
from hotbed.supervision import _control, _way_back, health, up
from hotbed.supervision.supervisor import POLL_S, Child, Stage, Supervisor, claim
from hotbed.upkeep._upgrade import is_running
from hotbed_proto.errors import CommandFailed, Conflict
from hotbed_proto.kit.settings import BusSettings, Settings, Tables

# With no gateway and no node, no client gets in and no printer is touched.
KEEPERS = ("auth", "files", "metadata", "farm")


@contextmanager
def running(data_dir: Path) -> Iterator[None]:
    with open(data_dir / "run" / "migrate.lock", "a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise Conflict(f"another `hotbed migrate` is at work on {data_dir}") from None
        if is_running(data_dir) or Settings(data_dir).section("bus", BusSettings).url:
            yield
        else:
            with _started(data_dir):
                yield


@contextmanager
def _started(data_dir: Path) -> Iterator[None]:
    flags: Tables = {"bus": {"listen": ""}, "monitor": {"host": "127.0.0.1", "port": 0}}
    with claim(data_dir) as lock:
        _way_back.take(data_dir)
        bus, order, shell_url = up._bus(data_dir, Settings(data_dir, flags), flags)
        environ = Settings(data_dir, order.flags).variables() | {"HOTBED_DATA": str(data_dir)}
        server = Child("server", up._serve(*KEEPERS), Stage.SERVICE, KEEPERS)
        supervisor = Supervisor(data_dir, [*bus, server], environ, lock)
        data_folder.write_private(data_folder.url_file(data_dir, "bus"), f"{shell_url}\n")
        try:
            _await_start(supervisor, data_dir / "run" / f"{server.name}.monitor")
            yield
        finally:
            supervisor.stop()


def _await_start(supervisor: Supervisor, monitor: Path) -> None:
    deadline = time.monotonic() + _control.HEALTHY_WITHIN_S
    while (problem := health._problem(monitor)) != "":
        for death in supervisor.tend():
            problem = death.last_words or f"{death.child.name} ended with status {death.status}"
        if problem or time.monotonic() > deadline:
            raise CommandFailed(f"the services did not start: {problem or 'they do not answer'}")
        time.sleep(POLL_S)
