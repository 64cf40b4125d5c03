"""A printer that reaches the farm through a NATS leaf node, as in docs/internals/scale.md."""

import shutil
import subprocess
from contextlib import ExitStack, contextmanager

import httpx

from harness.ports import free_port
from harness.stack import HOTBED, clean_environ, frozen
from harness.waiting import until
from hotbed.supervision.nats_server import find_nats_server


@contextmanager
def running(*command, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


async def test_a_leaf_carries_only_what_is_watched_and_obeys_a_revocation(stack, tmp_path):
    stack.data.mkdir(exist_ok=True)
    bus = f'[bus]\nlisten = "127.0.0.1:{free_port()}"\nleaf_port = {free_port()}\n'
    (stack.data / "hotbed.toml").write_text(bus)
    await stack.start("--compact", "--sim", 0)
    hall = shutil.copytree(stack.data / "bus/leaf", tmp_path / "hall")
    port, monitor = free_port(), free_port()
    flags = ["-c", "nats.conf", "-a", "127.0.0.1", "-p", str(port), "-m", str(monitor)]
    driver = f"klippy:{tmp_path}/absent.sock"
    added = await stack.http.post("/farm/printers", json={"name": "far", "driver": driver})
    ticket = added.json()["command"].split()[-1]
    joining = [HOTBED, "node", "--data", tmp_path / "board", "--driver", driver, "--join", ticket]

    async def is_connected():
        return (await stack.http.get("/farm/printers/far")).json()["now"]["state"] != "disconnected"

    async def is_gone():
        return not await is_connected()

    async with httpx.AsyncClient(base_url=f"http://127.0.0.1:{monitor}", trust_env=False) as leaf:

        async def wanted_beyond():
            links = (await leaf.get("/leafz?subs=1")).json()["leafs"]
            subjects = {each for link in links for each in link.get("subscriptions_list", ())}
            return {each.rpartition(".")[2] for each in subjects if ".printer.far." in each}

        async def has_no_client():
            connections = (await leaf.get("/connz")).json()["connections"]
            return all(each["kind"] != "Client" for each in connections)  # 2.15 lists links too

        async def only_summary_is_wanted():
            return await wanted_beyond() == {"summary", "console"}

        with ExitStack() as processes:
            server = processes.enter_context(running(find_nats_server(), *flags, cwd=hall))
            environ = clean_environ(HOTBED_BUS_URL=f"tls://127.0.0.1:{port}")
            processes.enter_context(running(*joining, env=environ))
            await until(is_connected)
            await until(only_summary_is_wanted)
            with frozen(server.pid):
                await until(is_gone)
            await until(is_connected)
            assert (await stack.get("/printers/far/server/info"))["klippy_connected"]
            assert "status" in await wanted_beyond()
            assert not await has_no_client()
            (await stack.http.delete("/farm/printers/far?force=true")).raise_for_status()
            await until(has_no_client)
