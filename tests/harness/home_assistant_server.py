"""Runs Home Assistant with its REST API, on loopback, in Home Assistant's own Python.

Arguments: its folder, and a port. Once it is up, it writes an admin's access token to `token` in
that folder. It has one helper to switch, `input_boolean.plug`, and it discovers nothing.
"""

import asyncio
import logging
import sys
from datetime import timedelta
from pathlib import Path

from aiohttp import ThreadedResolver
from homeassistant import auth, bootstrap, config_entries, core, core_config, loader, setup
from homeassistant.components.network import util as network
from homeassistant.helpers import aiohttp_client


class Resolver(ThreadedResolver):
    real_close = ThreadedResolver.close


def keep_to_loopback():
    """It would look up its route to the internet, and resolve names by multicast."""
    network.async_get_source_ip = lambda _target: "127.0.0.1"
    aiohttp_client._async_make_resolver = lambda _hass: Resolver()


async def main(folder, port):
    hass = core.HomeAssistant(str(folder))
    loader.async_setup(hass)
    hass.config.skip_pip = True
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await loader.async_get_custom_components(hass)
    await bootstrap.async_load_base_functionality(hass)
    await core_config.async_process_ha_core_config(hass, {})
    config = {
        "homeassistant": {},
        "http": {"server_host": "127.0.0.1", "server_port": port},
        "api": {},
        "config": {},
        "input_boolean": {"plug": {}},
    }
    for domain in config:
        assert await setup.async_setup_component(hass, domain, config), domain
    await hass.async_start()
    user = await hass.auth.async_create_user("owner", group_ids=["system-admin"])
    login = await hass.auth.async_create_refresh_token(
        user,
        client_name="tests",
        token_type=auth.models.TOKEN_TYPE_LONG_LIVED_ACCESS_TOKEN,
        access_token_expiration=timedelta(days=1),
    )
    (folder / "token").write_text(hass.auth.async_create_access_token(login))
    await asyncio.Event().wait()


if __name__ == "__main__":
    logging.basicConfig(level=logging.WARNING)
    keep_to_loopback()
    asyncio.run(main(Path(sys.argv[1]), int(sys.argv[2])))
