"""Clients' settings, which the farm keeps for each printer."""

from typing import Any

from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.moonraker.registry import component, method
from hotbed_proto import farm
from hotbed_proto._upkeep import BACKUPS

Key = str | list[str]  # as text, with "." between its parts
ITEM = "/server/database/item"

component("database")


@method("server.database.list", http="GET", needs=Permission.VIEW)
async def list_namespaces(call: Call) -> dict[str, list[str]]:
    namespaces = await call.bus.call(farm.NAMESPACES, farm.OfPrinter(call.printer_name))
    backups = await call.bus.call(BACKUPS, farm.OfPrinter(call.printer_name))
    return {"namespaces": namespaces, "backups": backups}


@method("server.database.get_item", http=f"GET {ITEM}", needs=Permission.VIEW)
async def get_item(call: Call, namespace: str, key: Key | None = None) -> dict[str, Any]:
    found = await call.bus.call(farm.GET_SETTING, _setting(call, namespace, key))
    return {"namespace": namespace, "key": key, "value": found.value}


@method("server.database.post_item", http=f"POST {ITEM}", needs=Permission.VIEW)
async def post_item(call: Call, namespace: str, key: Key, value: Any) -> dict[str, Any]:
    await call.bus.call(farm.SET_SETTING, _setting(call, namespace, key, value))
    return {"namespace": namespace, "key": key, "value": value}


@method("server.database.delete_item", http=f"DELETE {ITEM}", needs=Permission.VIEW)
async def delete_item(call: Call, namespace: str, key: Key) -> dict[str, Any]:
    removed = await call.bus.call(farm.DELETE_SETTING, _setting(call, namespace, key))
    return {"namespace": namespace, "key": key, "value": removed.value}


def _setting(call: Call, namespace: str, key: Key | None, value: Any = None) -> farm.Setting:
    parts = [] if not key else key.split(".") if isinstance(key, str) else key
    # Clients write settings by themselves, but a viewer must not change a button that an operator
    # will press.
    owner = "" if call.may(Permission.OPERATE) else call.caller.user or "_viewers"
    return farm.Setting(call.printer_name, namespace, parts, value, owner)
