"""The real `hotbed up`, seen from outside."""

import asyncio
import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx

from harness.ports import free_port
from harness.waiting import PATIENCE_S, until
from harness.websocket import Websocket
from hotbed_sim import control

START_PATIENCE_S = 120
# The gateway closes an idle connection after 5 s, and no request should meet it doing so.
SHORT_KEEP_ALIVE = httpx.Limits(keepalive_expiry=2)
HOTBED = str(Path(sys.executable).with_name("hotbed"))


def clean_environ(**extra):
    """Ours, without whatever settings the person running the tests has for their own printers."""
    ours = {k: v for k, v in os.environ.items() if not k.startswith("HOTBED_")}
    # Their own data folder may hold another version, to which every command would hand over.
    ours["HOTBED_DATA"] = str(Path(sys.prefix, "no-data"))
    # Nor may a test reach this computer's real cameras, or announce itself on its network.
    return ours | {"HOTBED_NODE_WEBCAM_PORTS": "[]", "HOTBED_GATEWAY_DISCOVERY": "false"} | extra


def hotbed(*arguments, **environ):
    """Run a command to its end."""
    command = [HOTBED, *map(str, arguments)]
    return subprocess.run(
        command, capture_output=True, text=True, env=clean_environ(**environ), timeout=PATIENCE_S
    )


def is_running(pid):
    """False for a zombie too: in a container, nobody may collect an orphan."""
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True).stdout
    return state.strip()[:1] not in (b"", b"Z")


@contextmanager
def frozen(pid):
    """A process that hangs, and goes on afterwards."""
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


class Stack:
    """`http` carries the admin key. The helpers speak Moonraker's dialect to the first printer."""

    def __init__(self, data):
        self.data = data
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.key = self.process = None
        self.fed_before_mm = 0  # by earlier tests on a shared stack
        self.renew_client()
        self._output = data.with_name(f"{data.name}.out")
        self._websockets = []

    def renew_client(self):
        self.http = httpx.AsyncClient(
            base_url=self.url,
            headers={"X-Api-Key": self.key} if self.key else {},
            timeout=PATIENCE_S,
            trust_env=False,
            limits=SHORT_KEEP_ALIVE,
        )

    async def start(self, *flags, is_healthy=True, **environ):
        """Return once `up` says that it is up, and /health agrees."""
        command = [HOTBED, "up", "--data", self.data, "--port", str(self.port), *map(str, flags)]
        with self._output.open("w") as output:
            self.process = subprocess.Popen(  # noqa: ASYNC220 - it returns at once
                command, stdout=output, stderr=output, env=clean_environ(**environ)
            )
        await until(lambda: self.output, START_PATIENCE_S)
        assert self.output.startswith("hotbed is up"), self.output
        if is_healthy:
            await until(self.is_healthy)
        self.key = (self.data / "auth" / "admin.key").read_text().strip()
        self.http.headers["X-Api-Key"] = self.key
        return self

    async def stop(self):
        """End it as a service manager does, and return its exit status."""
        await self.close_websockets()
        self.process.terminate()
        return await asyncio.to_thread(self.process.wait)

    async def close_websockets(self):
        while self._websockets:
            await self._websockets.pop().close()

    async def wait_until_ready(self):
        async def mirror_is_ready():
            # Asking fills the gateway's mirror before the next heartbeat does.
            return (await self.get("/server/info"))["klippy_state"] == "ready"

        await self.wait_for("webhooks", state="ready")
        await until(mirror_is_ready)

    @property
    def output(self):
        return self._output.read_text()

    def logs(self):
        files = [self._output, *sorted(self.data.glob("**/*.log")), *self.data.glob("logs/*.out")]
        files = [file for file in files if file.name != "nats.out"]
        tails = {file: file.read_text(errors="replace")[-2500:] for file in files}
        return "\n".join(f"--- {file}\n{tail}" for file, tail in tails.items() if tail)

    def pids(self):
        found = {}
        for file in self.data.glob("run/[!.]*.pid"):  # a draft begins with a dot
            with suppress(FileNotFoundError):
                found[file.stem] = int(file.read_text())
        return found

    def no_restarts(self):
        """Hold the supervisor still, so that what is killed stays dead."""
        return frozen(self.process.pid)

    async def kill(self, *names):
        """`kill -9` some processes, and wait until they are gone."""
        pids = [self.pids()[name] for name in names]
        for pid in pids:
            os.kill(pid, signal.SIGKILL)
        await until(lambda: not any(map(is_running, pids)))

    async def board(self, verb, printer="sim1", **arguments):
        """Ask the simulated hardware itself, past the host: `await stack.board("report")`."""
        folder = self.data / "printers" / printer / "sim"
        return await asyncio.to_thread(control.ask, folder, verb, **arguments)

    async def websocket(self, path="/websocket", signed_in=True):
        headers = {"X-Api-Key": self.key} if signed_in else {}
        self._websockets.append(await Websocket.open(f"ws://127.0.0.1:{self.port}{path}", headers))
        return self._websockets[-1]

    async def is_healthy(self):
        with suppress(httpx.TransportError):
            return (await self.http.get("/health")).status_code == 200
        return False

    async def get(self, path, /, **params):
        return result(await self.http.get(path, params=params))

    async def post(self, path, /, **params):
        return result(await self.http.post(path, params=params))

    async def new_key(self, role, printer):
        wanted = {"name": f"{role} of {printer}", "role": role, "printers": [printer]}
        reply = await self.http.post(f"{self.url}/farm/keys", json=wanted)
        return reply.raise_for_status().json()["secret"]

    async def gcode(self, script):
        return await self.post("/printer/gcode/script", script=script)

    async def upload(self, name, content, **form):
        files = {"file": (name, content)}
        response = await self.http.post("/server/files/upload", files=files, data=form)
        assert response.is_success, response.text
        return response.json()

    async def status(self, name):
        """One status object, or nothing while the printer cannot be asked."""
        with suppress(httpx.TransportError):
            response = await self.http.get(f"/printer/objects/query?{name}")
            if response.is_success:
                return response.json()["result"]["status"].get(name, {})
        return {}

    async def wait_for(self, name, patience_s=PATIENCE_S, **fields):
        """Wait until a status object has these values, and return all of it."""
        seen = {}

        async def matches():
            seen.clear()
            seen.update(await self.status(name))
            return fields.items() <= seen.items()

        try:
            await until(matches, patience_s, poll_s=0.1)
        except AssertionError:
            raise AssertionError(f"{name} never had {fields}; it is {seen}") from None
        return seen


def result(response):
    assert response.is_success, f"{response.status_code} {response.text}"
    return response.json()["result"]
