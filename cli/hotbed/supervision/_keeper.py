"""What `hotbed up` does once its processes are planned: keeps them running, and replaces them.

It stays on its own version throughout, with the bus. So the code that goes back after a failed
upgrade is code that has worked, and no print depends on the new version until its node follows.
"""

import http.client
import os
import signal
import sqlite3
import ssl
import subprocess
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path
from typing import IO
from urllib.parse import urlsplit

import msgspec

from hotbed import data_folder
from hotbed.supervision import _control, _following, _way_back, health
from hotbed.supervision._control import Lineup, Order, Report, Switch
from hotbed.supervision.signals import Signals
from hotbed.supervision.supervisor import POLL_S, Child, Death, Stage, Supervisor
from hotbed_proto.contract import NODE_PREFIX
from hotbed_proto.errors import CommandFailed, HotbedError, Invalid

STEADY_S = 2.0  # a service that dies at its first request is not healthy
Tell = Callable[[str], None]


class Keeper:
    def __init__(self, order: Order, lineup: Lineup, bus: Sequence[Child], lock: IO[str]) -> None:
        self.signals = Signals()
        self._order = order
        self._data_dir = Path(order.data_dir)
        self._lineup = lineup
        children = [*bus, *(planned.child() for planned in lineup.children)]
        self.supervisor = Supervisor(self._data_dir, children, lineup.environ, lock)
        self._following = _following.Following(self._data_dir, self.supervisor, say)
        self._starting = [child for child in children if child.identities]
        for node in self._nodes():
            _following.held_back(self._data_dir, node)

    def run(self, welcome: str, idle_poll_s: float) -> None:
        """Until it is told to stop."""
        problems: list[str] = []
        with _control.listen(self._data_dir) as listeners:
            while not self.signals.told_to_stop:
                self._tend()
                if self._starting:
                    found = [(child, self._problem(child)) for child in self._starting]
                    self._starting = [child for child, problem in found if problem is None]
                    problems += [problem for _, problem in found if problem]
                    if not self._starting:
                        say("\n".join([welcome, *problems]))
                for listener in listeners:
                    _control.answer(listener, self._obey)
                poll_s = _following.LOOK_EVERY_S if self._following.is_watching else idle_poll_s
                poll_s = POLL_S if self._starting else poll_s
                wait_s = min(poll_s, self.supervisor.next_start_in_s())
                self.signals._wait_also_for(listeners, wait_s)

    def replace_services(self, request: Switch, tell: Tell) -> Lineup:
        """Restart the services on other code. Raises if they do not become healthy."""
        keys = {file: file.read_text() for file in self._data_dir.glob("bus/*/*.creds")}
        lineup = self._ask_for_lineup(request)
        tell(f"starting the services on {lineup.version}")
        self._restart_services(lineup, request, keys)
        self._lineup = lineup
        return lineup

    def _switch(self, request: Switch, tell: Tell) -> str:
        lineup = self.replace_services(request, tell)
        names = [node.removeprefix(NODE_PREFIX) for node in self._move_printers(lineup)]
        then = f" These printers follow once they are idle: {', '.join(names)}." if names else ""
        return f"hotbed runs {lineup.version}.{then}"

    def _obey(self, request: Switch, tell: Tell) -> Report:
        if not request.python and self._starting:
            return Report("hotbed is still starting", "failed")
        if not request.python:
            return Report(self._lineup.gateway_url, "done")
        self._starting = []  # new code may be just what a process that cannot start needs
        try:
            report = Report(self._switch(request, tell), "done")
        except Exception as error:  # whatever went wrong, the prints must go on
            report = Report(str(error) if isinstance(error, HotbedError) else repr(error), "failed")
        say(report.text)
        return report

    def _ask_for_lineup(self, request: Switch) -> Lineup:
        with ThreadPoolExecutor(1) as thread:
            asking = thread.submit(
                subprocess.run,
                [request.python, "-Pm", "hotbed.supervision._lineup"],
                input=msgspec.json.encode(self._order),
                capture_output=True,
                timeout=_control.HEALTHY_WITHIN_S,
                start_new_session=True,
            )
            while not asking.done():
                self._pause()
        try:
            done = asking.result()
            if not done.returncode:
                return msgspec.json.decode(done.stdout, type=Lineup)
            cause = "\n".join(done.stderr.decode(errors="replace").splitlines()[-6:])
        except (subprocess.TimeoutExpired, msgspec.DecodeError) as error:
            cause = str(error)
        raise Invalid(f"nothing was restarted, because it would not start again:\n{cause}")

    def _restart_services(self, lineup: Lineup, request: Switch, keys: dict[Path, str]) -> None:
        can_go_back = lineup.python != self._lineup.python
        self.supervisor._drop(self._services())
        try:
            if can_go_back:
                _way_back.prepare(self._data_dir, Path(request.version or request.python))
            self._start_services(lineup)
            failure = self._await_health(lineup, request.wait_s)
            if can_go_back and not failure:
                _way_back.give_up(self._data_dir, makes_current=bool(request.version))
        except (OSError, sqlite3.Error) as error:
            failure = str(error)
        if not failure:
            return
        if not can_go_back:
            raise CommandFailed(f"the services are not healthy: {failure}")
        self.supervisor._drop(self._services())
        try:
            restored = _way_back.take(self._data_dir)
            for file, content in keys.items():
                data_folder.write_private(file, content)
        finally:
            self._start_services(self._lineup)
        lines = [f"{lineup.version} did not become healthy: {failure}"]
        lines.append("hotbed has gone back to the version that it ran before.")
        if restored:
            lines.append(f"These databases are again as they were then: {', '.join(restored)}.")
        if relapse := self._await_health(self._lineup, _control.HEALTHY_WITHIN_S):
            lines.append(f"That version is not healthy either: {relapse}")
        raise CommandFailed("\n".join(lines))

    def _start_services(self, lineup: Lineup) -> None:
        self.supervisor._environ = lineup.environ
        planned = [each.child() for each in lineup.children]
        self.supervisor._add([child for child in planned if _is_service(child)])
        if lineup.gateway_url:
            with suppress(OSError):
                url_file = data_folder.url_file(self._data_dir, "gateway")
                data_folder.write_private(url_file, f"{lineup.gateway_url}\n")

    def _await_health(self, lineup: Lineup, wait_s: float) -> str:
        """Why the services are not healthy, or "" once they have been for a while."""
        deadline = time.monotonic() + wait_s
        healthy_at = None
        while services := self._services():
            if self.signals.told_to_stop:
                return "hotbed was told to stop"
            for death in self._pause():
                if death.child in services:
                    return _obituary(death, restarts=False)
            if healthy_at is not None:
                if time.monotonic() > healthy_at + STEADY_S:
                    break
            elif not (trouble := self._trouble(services, lineup.gateway_url)):
                healthy_at = time.monotonic()
            elif time.monotonic() > deadline:
                return f"after {wait_s:g} s, {trouble}"
        return ""

    def _trouble(self, services: list[Child], gateway_url: str) -> str:
        for service in services:
            if (problem := self._problem(service)) != "":
                return problem or f"{service.name} has not started"
        return _gateway_problem(gateway_url)

    def _move_printers(self, lineup: Lineup) -> list[str]:
        """Returns the nodes that will follow. A simulated board runs on, as a real one does."""
        running = {child.name: child for child in self.supervisor._children}
        planned = {each.name: each for each in lineup.children}
        nodes = self._nodes()
        self.supervisor._add([each.child() for each in lineup.children if each.name not in running])
        for name in planned.keys() & running.keys() - {node.name for node in nodes}:
            running[name].command = planned[name].command
        for node in nodes:
            if node.name in planned:
                self._following.move(node, planned[node.name].command)
            else:
                self._following.remove(node)
        return [node.name for node in nodes if node.name in planned]

    def _pause(self) -> list[Death]:
        self.signals.wait(2 * POLL_S)
        return self._tend()

    def _tend(self) -> list[Death]:
        deaths = self.supervisor.tend()
        for death in deaths:
            if death.status == os.EX_CONFIG and death.child in self._starting:
                raise Invalid(f"{death.child.name} cannot start:\n{death.last_words}")
            if death.child.stage is not Stage.NODE or not self._following.explains(death):
                say(_obituary(death))
        self._following.tend()
        return deaths

    def _services(self) -> list[Child]:
        return [child for child in self.supervisor._children if _is_service(child)]

    def _nodes(self) -> list[Child]:
        return [child for child in self.supervisor._children if child.stage is Stage.NODE]

    def _problem(self, child: Child) -> str | None:
        return health._problem(self._data_dir / "run" / f"{child.name}.monitor")


def _is_service(child: Child) -> bool:
    return child.stage is Stage.SERVICE and bool(child.identities)


def _gateway_problem(url: str) -> str:
    """The gateway asks the others over the bus, so this also shows that their keys work."""
    address = urlsplit(url)
    gateway = http.client.HTTPConnection(address.netloc, timeout=5)
    if address.scheme == "https":  # its certificate names the machine as others know it
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        gateway = http.client.HTTPSConnection(address.netloc, timeout=5, context=context)
    try:
        with closing(gateway):
            gateway.request("GET", "/health", headers={"Host": "localhost"})
            response = gateway.getresponse()
            text = response.read(1000).decode(errors="replace")
    except (OSError, http.client.HTTPException) as error:
        return f"{url}/health does not answer: {error}"
    return "" if response.status == http.client.OK else f"{url}/health answers {text}"


def _obituary(death: Death, restarts: bool = True) -> str:
    cause = signal.strsignal(-death.status) if death.status < 0 else f"status {death.status}"
    then = f"; starting it again in {death.delay_s:g} s" if restarts else ""
    head = f"{death.child.name} ended ({cause}){then}"
    return "\n  ".join([head, *(death.last_words.splitlines() if death.status > 0 else [])])


def say(text: str) -> None:
    with suppress(OSError):  # a closed pipe or a full disk is no reason to stop a print
        print(text, flush=True)
