"""Starts hotbed in an empty network namespace, and prints what two client libraries find there.

Run it as `unshare --net python discovery_trial.py DATA`. Its only adapter gets two more addresses.
"""

import asyncio
import json
import subprocess
import sys
from pathlib import Path

from async_upnp_client.aiohttp import AiohttpRequester
from async_upnp_client.client_factory import UpnpFactory
from async_upnp_client.search import async_search
from zeroconf.asyncio import AsyncServiceBrowser, AsyncZeroconf

from harness.stack import Stack
from harness.waiting import until

SERVER, CLIENT = "192.0.2.1", "192.0.2.2"
KINDS = ["_moonraker._tcp.local.", "_octoprint._tcp.local."]


def make_network():
    for command in (
        "link set lo up multicast on",
        f"address add {SERVER}/24 dev lo",
        f"address add {CLIENT}/24 dev lo",
        "route add 224.0.0.0/4 dev lo",
    ):
        subprocess.run(["ip", *command.split()], check=True)


async def by_ssdp():
    places = set()

    async def hear(headers):
        places.add(headers["location"])

    await async_search(hear, timeout=1, search_target="upnp:rootdevice", source=(CLIENT, 0))
    devices = [await UpnpFactory(AiohttpRequester()).async_create_device(each) for each in places]
    found = {each.udn: each.presentation_url for each in devices}
    return found if len(found) == 2 else None


async def main(data):
    data.mkdir(mode=0o700)
    stack, names, report = Stack(data), set(), {}
    (data / "hotbed.toml").write_text("[printers.sim2]\nport = 7200\n")

    def note(service_type, name, state_change, **_):
        (names.discard if state_change.name == "Removed" else names.add)((service_type, name))

    async with AsyncZeroconf(interfaces=[CLIENT]) as client:
        AsyncServiceBrowser(client.zeroconf, KINDS, handlers=[note])
        flags = ("--host", "0.0.0.0", "--sim", 2, "--compact")
        await stack.start(*flags, HOTBED_GATEWAY_DISCOVERY="true")
        try:
            await until(lambda: len(names) == 4)
            for kind, name in sorted(names):
                info = await client.async_get_service_info(kind, name)
                report[name] = info.decoded_properties | {"port": info.port}
                report["addresses"] = sorted(info.parsed_addresses())
            report["ssdp"] = await until(by_ssdp)
            settings = (await stack.http.get("/printers/sim1/api/settings")).json()
            report |= {"port": stack.port, "uuid": settings["plugins"]["discovery"]["upnpUuid"]}
        finally:
            await stack.stop()
        await until(lambda: not names)  # it says goodbye
    print(json.dumps(report))


if __name__ == "__main__":
    make_network()
    asyncio.run(main(Path(sys.argv[1])))
