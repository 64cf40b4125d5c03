"""A farm whose every part can fail: three bus servers, S3, and a board behind a cable."""

import asyncio
import os
import resource
import secrets
import shutil
import signal
import subprocess
from contextlib import asynccontextmanager, closing, suppress
from functools import partial

from harness.ports import free_port
from harness.stack import HOTBED, clean_environ
from harness.waiting import until
from hotbed.supervision.nats_server import find_nats_server
from hotbed_proto.kit.bus import Bus

# No test may set the machine's clock, so Python's is moved, by the size of a file.
SHIFTED_CLOCK = """\
import os, time
real = time.time
time.time = lambda: real() + os.stat({file!r}).st_size - 10**6
"""


class Cluster:
    def __init__(self, folder):
        self.folder = folder
        self.ports = [free_port() for _ in range(3)]
        self._routes = [f"nats://127.0.0.1:{free_port()}" for _ in self.ports]
        self._processes = {}

    def start(self, *numbers):
        for n in numbers:
            command = [find_nats_server(), "-a", "127.0.0.1", "-p", str(self.ports[n]), "-js"]
            command += ["-n", f"n{n}", "-sd", self.folder / f"store{n}", "--cluster_name", "farm"]
            command += ["--cluster", self._routes[n], "--routes", ",".join(self._routes)]
            command += ["--no_advertise", "-l", self.folder / f"nats{n}.out"]
            self._processes[n] = subprocess.Popen(command)

    def kill(self, *numbers):
        for n in numbers:
            self._processes[n].kill()
            self._processes[n].wait()

    def close(self):
        self.kill(*self._processes)


class Cable:
    """Relays to ports. While it is cut, bytes wait and nothing is refused, as on a real network."""

    def __init__(self):
        self.whole = asyncio.Event()
        self.whole.set()
        self._servers = []

    async def lead_to(self, port):
        async def relay(reader, writer):
            with closing(writer), suppress(OSError, asyncio.CancelledError):
                far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port)
                await asyncio.gather(self._pump(reader, far_writer), self._pump(far_reader, writer))

        self._servers.append(await asyncio.start_server(relay, "127.0.0.1"))
        return self._servers[-1].sockets[0].getsockname()[1]

    @asynccontextmanager
    async def cut(self):
        self.whole.clear()
        yield
        self.whole.set()

    async def _pump(self, reader, writer):
        with closing(writer), suppress(OSError):
            while chunk := await reader.read(65536):
                await self.whole.wait()
                writer.write(chunk)

    def close(self):
        for server in self._servers:
            server.close()


class FragileFarm:
    """Each of `faults()` is a context, in which that part is broken."""

    def __init__(self, stack, minio):
        self.stack, self.minio = stack, minio
        self.board = stack.data.with_name("board")
        self.cluster, self.cable = Cluster(stack.data.parent), Cable()
        self._clock = stack.data.with_name("clock")
        self._nodes = None

    async def start(self, bucket, *board_flags):
        self._clock.touch()
        self._shift_clock(0)
        self._clock.with_name("sitecustomize.py").write_text(
            SHIFTED_CLOCK.format(file=str(self._clock))
        )
        self.cluster.start(0, 1, 2)
        shared = {"PYTHONPATH": str(self._clock.parent)}
        far = _urls([await self.cable.lead_to(port) for port in self.cluster.ports])
        command = [HOTBED, "up", "--printers-only", "--sim=2", "--sim-speed=5", *board_flags]
        command += ["--data", self.board]
        self._nodes = await asyncio.create_subprocess_exec(
            *command, env=clean_environ(HOTBED_BUS_URL=far, **shared)
        )
        s3 = {f"HOTBED_FILES_{k.upper()}": v for k, v in self.minio.settings(bucket).items()}
        await self.stack.start(HOTBED_BUS_URL=_urls(self.cluster.ports), **s3, **shared)

    async def aclose(self):
        if self._nodes:
            self._nodes.terminate()
            await self._nodes.wait()
        self.cable.close()
        self.cluster.close()

    def node_pid(self, printer):
        return int((self.board / f"run/motion-{printer}.pid").read_text())

    def faults(self, chance):
        services = ("auth", "farm", "files", "gateway", "metadata", "slicer")
        return {
            **{f"kill -9 of {name}": self._killed(name) for name in services},
            "a restart of the bus": self._bus_away([0, 1, 2]),
            "one server of three lost": self._bus_away([chance.randrange(3)]),
            "JetStream's store lost": self._bus_away([0, 1, 2], wipe=True),
            "the board cut off": self.cable.cut(),
            "a full disk": self._disk_full(),
            "S3 away": self._s3_away(),
            "a jump of the clock": self._clock_off(chance.choice([-86_400, 86_400])),
        }

    def wider_faults(self, workshop):
        faults = {
            "kill -9 of network": self._killed("network"),
            "the printers on the network cut off": workshop.cable.cut(),
            "the leader of the scans lost": self._leader_of_scans_away(),
        }
        if "klippy" in workshop.machines:  # Klipper prints on without it
            faults["kill -9 of the klippy node"] = self._node_killed("klippy")
        return faults

    @asynccontextmanager
    async def _node_killed(self, printer):
        os.kill(self.node_pid(printer), signal.SIGKILL)
        yield

    @asynccontextmanager
    async def _leader_of_scans_away(self):
        """It stays away until a new file has been scanned."""
        http, name = self.stack.http, f"{secrets.token_hex(4)}.gcode"

        async def is_uploaded():
            files = {"file": (name, f"; {name}\nG28\n; layer_height = 0.25\n")}
            return (await http.post("/printers/sim2/server/files/upload", files=files)).is_success

        async def is_scanned():
            reply = await http.get(f"/printers/sim2/server/files/metadata?filename={name}")
            return reply.is_success and reply.json()["result"].get("layer_height") == 0.25

        async with Bus(_urls(self.cluster.ports), "owner") as bus:
            leader = await until(partial(leader_of_three, bus, "jobs-metadata"), 90, 0.5)
        async with self._bus_away([int(leader)]):
            await until(is_uploaded, poll_s=0.2)
            await until(is_scanned, poll_s=0.2)
            yield

    @asynccontextmanager
    async def _killed(self, name):
        await until(lambda: name in self.stack.pids())
        await self.stack.kill(name)
        yield

    @asynccontextmanager
    async def _bus_away(self, numbers, wipe=False):
        self.cluster.kill(*numbers)
        for n in numbers if wipe else ():
            shutil.rmtree(self.cluster.folder / f"store{n}")
        yield
        self.cluster.start(*numbers)

    @asynccontextmanager
    async def _disk_full(self):
        """Every write of the services and the nodes fails."""
        nodes = [int(file.read_text()) for file in self.board.glob("run/motion-*.pid")]
        pids = [*self.stack.pids().values(), *nodes]
        limit = resource.getrlimit(resource.RLIMIT_FSIZE)
        for pid in pids:
            resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, limit[1]))
        yield
        for pid in pids:
            resource.prlimit(pid, resource.RLIMIT_FSIZE, limit)

    @asynccontextmanager
    async def _s3_away(self):
        self.minio.kill()
        try:
            yield
        finally:
            await asyncio.to_thread(self.minio.start)

    @asynccontextmanager
    async def _clock_off(self, seconds):
        self._shift_clock(seconds)
        yield
        self._shift_clock(0)

    def _shift_clock(self, seconds):
        os.truncate(self._clock, 10**6 + seconds)


async def leader_of_three(bus, stream):
    """Its server's number, as a text, once the stream and its consumer are on all three servers."""
    with suppress(Exception):  # the cluster may be choosing a leader
        jetstream = bus.connection.client.jetstream()
        infos = [await jetstream.stream_info(stream)]
        infos.append(await jetstream.consumer_info(stream, "workers"))
        if all([each.current for each in info.cluster.replicas] == [True, True] for info in infos):
            return infos[0].cluster.leader.removeprefix("n")
    return None


def _urls(ports):
    return ",".join(f"nats://127.0.0.1:{port}" for port in ports)
