"""Many printing printers, a full queue and many clients, with TLS and keys everywhere.

    python benchmarks/scale.py --printers 2000 --clients 200
    python benchmarks/scale.py --printers 200 --clients 1000

One gateway has all the clients, and a second has none. The clients are first Moonraker's. Then half
of them give way to the dashboard's pages for the same printers, and at last its grid is opened too.
That is held for --minutes, also beside a client that has stopped reading.
With --dashboard, Chromium then opens the dashboard, with 10,000 files in the library.
"""

import argparse
import asyncio
import gc
import os
import resource
import shutil
import sqlite3
import ssl
import sys
import tempfile
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import httpx
import orjson
import psutil
import uvloop
from kit import HOTBED, call, cpu_ms, free_port, hotbed, ready_host, running
from stand_ins import name_of
from web_clients import Client, percentile
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed

from hotbed_auth.bus_certificate import ensure_certificate
from hotbed_farm.queue import _store
from hotbed_proto.farm_queue import NewJob

SETTLE_S = 20  # longer than a gateway stays subscribed for a client that has left
QUEUED_FILES = 20
FILES = 10_000
PRINT = "G28\nM140 S60\nM109 S200\nM83\n" + "G1 X50 Y50 E1 F3000\nG1 X150 Y90 E1\n" * 5000
# The gaps between animation frames over five seconds, while the page scrolls.
FRAMES = """() => new Promise((done) => {
  const gaps = [], start = performance.now();
  let last = start;
  const step = () => {
    const now = performance.now();
    gaps.push(now - last), (last = now), scrollBy(0, 12);
    now - start < 5000 ? requestAnimationFrame(step) : done(gaps);
  };
  requestAnimationFrame(step);
})"""


SETTINGS = """\
[bus]
{bus}
[gateway]
port = {port}
tls_certificate = "{pem}"
tls_key = "{pem}"
[log]
console_level = "error"
"""


def fill_queue(data: Path) -> None:
    with hotbed(data) as client:
        for number in range(QUEUED_FILES):
            path, content = f"library/{number}.gcode", f"G28\nG1 X{number}\n"
            client.put("/farm/files/content", params={"path": path}, content=content)
        client.post("/server/files/upload", files={"file": ("a.gcode", PRINT)}).raise_for_status()
    with closing(sqlite3.connect(data / "farm/farm.db")) as db, db:
        for number in range(_store.MAX_WAITING_COPIES):
            _store.add(db, NewJob(f"library/{number % QUEUED_FILES}.gcode"), None, None)


class Farm:
    def __init__(self, stack: ExitStack, count: int) -> None:
        self.folder = folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.port, bus, data = free_port(), f"127.0.0.1:{free_port()}", folder / "data"
        self.names = [name_of(number) for number in range(count)]
        fill_queue(data)
        ensure_certificate(folder)
        pem = folder / "auth/bus.pem"
        self.tls = ssl.create_default_context(cafile=pem)
        self.tls.check_hostname = False
        (data / "hotbed.toml").write_text(
            SETTINGS.format(bus=f'listen = "{bus}"', port=self.port, pem=pem)
            + "".join(f"[printers.{name}]\n" for name in self.names)
        )
        joining = f'url = "nats://{bus}"\ncredentials = "{data / "bus"}"'
        (folder / "hotbed.toml").write_text(SETTINGS.format(bus=joining, port=free_port(), pem=pem))
        up = stack.enter_context(running(HOTBED, "up", "--data", data, "--sim=1"))
        ready_host(socket := data / "printers/sim1/klippy.sock", subscribe=False)
        self._model = socket
        self.key = (data / "auth/admin.key").read_text().strip()
        self.http = httpx.Client(
            base_url=f"https://127.0.0.1:{self.port}",
            headers={"X-Api-Key": self.key},
            verify=self.tls,
            trust_env=False,
            timeout=120,
        )
        self.wait_for("standby", 1)
        spare = stack.enter_context(running(HOTBED, "serve", "gateway", "--data", folder))
        call(socket, "print/start", filename="a.gcode")
        self.wait_for("printing", 1)
        script = Path(__file__).with_name("stand_ins.py")
        crowd = stack.enter_context(running(sys.executable, script, data, "sim1", str(count)))
        self.wait_for("printing", count + 1)
        children = psutil.Process(up.pid).children()
        pids = {"nats": next(each.pid for each in children if each.name() == "nats-server")}
        for name in ("gateway", "farm", "auth", "files"):
            pids[name] = int((data / f"run/{name}.pid").read_text())
        pids["gateway 2"] = spare.pid
        self.processes = {name: psutil.Process(pid) for name, pid in pids.items()}
        self.crowd = psutil.Process(crowd.pid)
        self.delays: list[float] = []
        self.disconnections = 0  # as the dashboard's pages saw them
        self._reading: list[asyncio.Task[None]] = []

    def wait_for(self, state: str, count: int) -> None:
        for _ in range(60):
            with suppress(httpx.HTTPError):
                listed = self.http.get("/farm/printers").raise_for_status().json()
                if sum(each["now"]["state"] == state for each in listed) >= count:
                    return
            time.sleep(10 if count > 200 else 3)
        raise SystemExit(f"{count} printers did not reach the state {state}")

    async def client(self, number: int) -> Client:
        url = f"wss://127.0.0.1:{self.port}/printers/{self.name(number)}/websocket"
        client = await Client.open(url, self.key, ssl=self.tls)
        client.on_update = lambda sent: self.delays.append(1000 * (time.monotonic() - sent))
        return await client.subscribe()

    def name(self, number: int) -> str:
        return self.names[number * 7 % len(self.names)]  # not all from the first groups

    async def page(self, printer: str | None) -> ClientConnection:
        """What the dashboard asks for on a printer's page or, with None, on the grid."""

        async def read() -> None:
            with suppress(ConnectionClosed):
                while True:
                    text = await socket.recv(decode=False)
                    self.disconnections += text.count(b'"state":"disconnected"')

        socket = await connect(
            f"wss://127.0.0.1:{self.port}/farm/live?only=true",
            additional_headers={"X-Api-Key": self.key},
            ssl=self.tls,
            proxy=None,
            max_size=None,
        )
        await socket.recv()
        path = f"/farm/printers/{printer}" if printer else "/farm/records"
        (await asyncio.to_thread(self.http.get, path)).raise_for_status()
        await socket.send(orjson.dumps({"watch": printer, "only": bool(printer)}), text=True)
        self._reading.append(asyncio.create_task(read()))
        return socket

    async def report(self, title: str, seconds: float) -> None:
        await asyncio.sleep(SETTLE_S)
        gc.freeze()  # a collection here would count as the server's delay
        before = {name: cpu_ms(process) for name, process in self.processes.items()}
        crowd_before = cpu_ms(self.crowd)
        self.delays.clear()
        self.disconnections = 0
        await asyncio.sleep(seconds)
        cpu = {n: (cpu_ms(p) - before[n]) / seconds for n, p in self.processes.items()}
        sizes = {n: p.memory_info().rss / 2**20 for n, p in self.processes.items()}
        stats = call(self._model, "objects/query", objects={"print_stats": None})
        if stats["status"]["print_stats"]["state"] != "printing":
            raise SystemExit(f"the real print has ended, so this machine may be too busy: {stats}")
        print(f"{title}: {sum(cpu.values()):.0f} ms/s, {sum(sizes.values()):.0f} MiB")
        print("  " + ", ".join(f"{n} {cpu[n]:.0f} ms/s {sizes[n]:.0f} MiB" for n in cpu))
        if self.delays:
            print(
                f"  {len(self.delays) / seconds:.0f} updates/s, delay p50",
                f"{percentile(self.delays, 0.5):.1f} ms,",
                f"p99 {percentile(self.delays, 0.99):.1f} ms,",
                f"{self.disconnections} printers shown as disconnected",
            )
        crowd = (cpu_ms(self.crowd) - crowd_before) / seconds
        print(f"  the stand-ins {crowd:.0f} ms/s, load {os.getloadavg()[0]:.1f}", flush=True)


async def stop_reading(farm: Farm) -> None:
    client, start = await farm.client(0), time.monotonic()
    client.connection.transport.pause_reading()
    port = client.connection.local_address[1]
    gateway = farm.processes["gateway"]
    while any(link.raddr and link.raddr.port == port for link in gateway.net_connections()):  # noqa: ASYNC110
        await asyncio.sleep(5)
    print(f"a client that stopped reading was dropped within {time.monotonic() - start:.0f} s")
    client.connection.transport.abort()
    await client.connection.wait_closed()


async def look_at_dashboard(farm: Farm) -> None:
    from playwright.async_api import async_playwright

    url, headers = f"https://127.0.0.1:{farm.port}", {"X-Api-Key": farm.key}
    async with httpx.AsyncClient(
        base_url=url, headers=headers, verify=farm.tls, trust_env=False
    ) as http:
        for n in range(FILES):
            reply = await http.put(f"/farm/files/content?path=library/{n}.gcode", content="G28\n")
            reply.raise_for_status()
    async with async_playwright() as playwright:
        flags = [
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-gpu",
            "--no-proxy-server",
        ]
        browser = await playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=flags
        )
        page = await browser.new_page(
            viewport={"width": 1500, "height": 1000}, ignore_https_errors=True
        )
        await page.request.post(
            f"{url}/access/sign-in", form={"password": farm.key}, headers={"Origin": url}
        )
        for place, last in (("printers", f"[aria-label={farm.names[-1]}]"), ("library", ".pager")):
            start = time.monotonic()
            await page.goto(f"{url}/#/{place}")
            await page.wait_for_selector(last)
            shown, gaps = time.monotonic() - start, await page.evaluate(FRAMES)
            print(
                f"{place}: shown in {shown:.2f} s; {len(gaps) / 5:.0f} frames/s,",
                f"p99 {percentile(gaps, 0.99):.0f} ms",
            )


async def measure(farm: Farm, options: argparse.Namespace) -> None:
    count, seconds = options.clients, options.seconds
    await farm.report(f"{len(farm.names)} printers, no client", seconds)
    clients = [await farm.client(n) for n in range(count)]
    await farm.report(f"{count} of Moonraker's clients", seconds)
    await asyncio.gather(*(client.connection.close() for client in clients[count // 2 :]))
    sockets = [client.connection for client in clients[: count // 2]]
    sockets += [await farm.page(farm.name(n)) for n in range(count // 2, count)]
    await farm.report("half of them the dashboard's pages", seconds)
    sockets.append(await farm.page(None))
    await farm.report("and its grid", seconds)
    if options.minutes:
        beside = farm.report("beside a client that does not read", 60)
        await asyncio.gather(stop_reading(farm), beside)
    for minute in range(5, options.minutes + 1, 5):
        await farm.report(f"after {minute} minutes", 300 - SETTLE_S)
    if lost := sum(socket.close_code is not None for socket in sockets):
        raise SystemExit(f"{lost} clients were dropped")
    await asyncio.gather(*(socket.close() for socket in sockets))
    for path in ("/farm/printers", "/farm/queue?limit=100"):
        took = farm.http.get(path).raise_for_status().elapsed.total_seconds()
        print(f"GET {path} took {took:.2f} s")
    if options.dashboard:
        await look_at_dashboard(farm)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--printers", type=int, default=2000)
    parser.add_argument("--clients", type=int, default=200)
    parser.add_argument("--seconds", type=int, default=30, help="of each measurement")
    parser.add_argument("--minutes", type=int, default=0)
    parser.add_argument("--dashboard", action="store_true")
    options = parser.parse_args()
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    with ExitStack() as stack:
        uvloop.run(measure(Farm(stack, options.printers), options))


if __name__ == "__main__":
    main()
