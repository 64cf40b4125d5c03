"""Many printing printers, with five websocket clients each, through two gateways.

    python benchmarks/scale.py [--printers 20 100 200] [--minutes 60] [--dashboard]

Each size is also measured beside a client that has stopped reading. The last is held for --minutes.
With --dashboard, Chromium then opens the dashboard on it, with 10,000 files in the library.
"""

import argparse
import asyncio
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import httpx
import psutil
import uvloop
from kit import HOTBED, call, cpu_ms, free_port, ready_host, running
from web_clients import Client, percentile

from hotbed.supervision.nats_server import find_nats_server

CLIENTS_EACH = 5
WINDOW_S = 30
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


class Farm:
    def __init__(self, stack: ExitStack, count: int) -> None:
        self.folder = folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.ports, bus, data = [free_port(), free_port()], free_port(), folder / "data"
        url = os.environ["HOTBED_BUS_URL"] = f"nats://127.0.0.1:{bus}"
        nats = (
            find_nats_server(),
            "-a",
            "127.0.0.1",
            f"-p={bus}",
            "-js",
            "-sd",
            folder,
            "-l",
            folder / "log",
        )
        pids = {"nats": stack.enter_context(running(*nats)).pid}
        stack.enter_context(
            running(HOTBED, "up", "--data", data, f"--port={self.ports[0]}", "--sim=1")
        )
        (folder / "hotbed.toml").write_text(
            f"[gateway]\nport = {self.ports[1]}\n[log]\nconsole_level = 'error'"
        )
        pids["gateway 2"] = stack.enter_context(
            running(HOTBED, "serve", "gateway", "--data", folder)
        ).pid
        ready_host(socket := data / "printers/sim1/klippy.sock", subscribe=False)
        time.sleep(5)
        (folder / "in").mkdir()
        (folder / "in/a.gcode").write_text(PRINT)
        subprocess.run(
            [HOTBED, "import", folder / "in", "--data", data], check=True, stdout=subprocess.DEVNULL
        )
        call(socket, "print/start", filename="a.gcode")
        crowd = Path(__file__).with_name("stand_ins.py")
        stack.enter_context(running(sys.executable, crowd, url, "sim1", str(count)))
        for name in ("gateway", "farm", "auth", "files"):
            pids[name] = int((data / f"run/{name}.pid").read_text())
        self.processes = {name: psutil.Process(pid) for name, pid in pids.items()}
        self.key = (data / "auth/admin.key").read_text().strip()
        self.names = [f"p{n:03}" for n in range(count)]
        self.delays: list[float] = []

    async def client(self, number: int) -> Client:
        name, port = self.names[number % len(self.names)], self.ports[number // len(self.names) % 2]
        client = await Client.open(f"ws://127.0.0.1:{port}/printers/{name}/websocket", self.key)
        client.on_update = lambda sent: self.delays.append(1000 * (time.monotonic() - sent))
        return await client.subscribe()

    async def report(self, title: str, seconds: float) -> None:
        before = {name: cpu_ms(process) for name, process in self.processes.items()}
        self.delays.clear()
        await asyncio.sleep(seconds)
        cpu = {n: (cpu_ms(p) - before[n]) / seconds for n, p in self.processes.items()}
        sizes = {n: p.memory_info().rss / 2**20 for n, p in self.processes.items()}
        print(
            f"{title}: {sum(cpu.values()):.0f} ms/s, {sum(sizes.values()):.1f} MiB, "
            f"{len(self.delays) / seconds:.0f} updates/s, delay p50 "
            f"{percentile(self.delays, 0.5):.1f} ms, p99 {percentile(self.delays, 0.99):.1f} ms;",
            ", ".join(f"{name} {cpu[name]:.1f} ms/s {sizes[name]:.1f} MiB" for name in cpu),
            flush=True,
        )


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

    url, headers = f"http://127.0.0.1:{farm.ports[0]}", {"X-Api-Key": farm.key}
    async with httpx.AsyncClient(base_url=url, headers=headers, trust_env=False) as http:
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
        page = await browser.new_page(viewport={"width": 1500, "height": 1000})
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


async def measure(farm: Farm, minutes: int, dashboard: bool) -> None:
    await asyncio.sleep(WINDOW_S)
    clients = [await farm.client(n) for n in range(CLIENTS_EACH * len(farm.names))]
    await farm.report(f"{len(farm.names)} printers, {len(clients)} clients", WINDOW_S)
    await asyncio.gather(stop_reading(farm), farm.report("beside a client that does not read", 60))
    for minute in range(5, minutes + 1, 5):
        await farm.report(f"after {minute} minutes", 300)
    if lost := sum(client.connection.close_code is not None for client in clients):
        raise SystemExit(f"{lost} clients were dropped")
    await asyncio.gather(*(client.connection.close() for client in clients))
    if dashboard:
        await look_at_dashboard(farm)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--printers", type=int, nargs="+", default=[20, 100, 200])
    parser.add_argument("--minutes", type=int, default=60)
    parser.add_argument("--dashboard", action="store_true")
    options = parser.parse_args()
    for count in options.printers:
        is_last = count == options.printers[-1]
        with ExitStack() as stack:
            uvloop.run(
                measure(
                    Farm(stack, count), options.minutes * is_last, options.dashboard and is_last
                )
            )


if __name__ == "__main__":
    main()
