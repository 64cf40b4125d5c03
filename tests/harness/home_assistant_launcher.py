"""Runs Home Assistant's core with only its MQTT integration, in Home Assistant's own Python.

Arguments: a folder, and the broker's settings as JSON. It keeps the states of all entities in
`states.json` there, and presses each button whose entity id comes on a line of its input.
"""

import asyncio
import json
import sys
from pathlib import Path
from types import MappingProxyType

from homeassistant import bootstrap, config_entries, core, loader


async def main(folder, broker):
    (folder / "configuration.yaml").touch()
    hass = core.HomeAssistant(str(folder))
    loader.async_setup(hass)
    hass.config.skip_pip = True
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    # These would listen on a port, and look for this machine's address on the network.
    hass.config.components.update({"http", "file_upload", "websocket_api"})

    @core.callback
    def save(_event):
        states = {each.entity_id: each.state for each in hass.states.async_all()}
        (folder / "new.json").write_text(json.dumps(states))
        (folder / "new.json").replace(folder / "states.json")

    hass.bus.async_listen("state_changed", save)
    await hass.async_start()
    entry = config_entries.ConfigEntry(
        domain="mqtt",
        title="broker",
        data={"broker": broker.pop("address"), **broker},
        options={},
        source="user",
        version=1,
        minor_version=2,
        unique_id=None,
        discovery_keys=MappingProxyType({}),
        subentries_data=None,
    )
    await hass.config_entries.async_add(entry)
    while button := (await asyncio.to_thread(sys.stdin.readline)).strip():
        await hass.services.async_call("button", "press", {"entity_id": button}, blocking=True)
    await hass.async_stop()


if __name__ == "__main__":
    asyncio.run(main(Path(sys.argv[1]), json.loads(sys.argv[2])))
