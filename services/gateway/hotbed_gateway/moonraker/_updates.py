"""`machine.update.*`: a view of the farm's upgrades. The only thing to update is hotbed."""

from contextlib import suppress
from typing import Any

from msgspec.structs import replace

from hotbed_gateway.kit.bus_events import relay
from hotbed_gateway.kit.call import Call, Gateway, Permission
from hotbed_gateway.kit.permissions import Reach
from hotbed_gateway.moonraker.clients import broadcast, watched_printers
from hotbed_gateway.moonraker.registry import background, method
from hotbed_proto import _upkeep
from hotbed_proto._upkeep import UPDATE_STATUS, UpdateQuery, UpdateStatus, UpgradeOrder
from hotbed_proto.contract import Empty, node_identity
from hotbed_proto.errors import HotbedError, NotFound, Unavailable, Unsupported
from hotbed_proto.kit._release import version
from hotbed_proto.monitoring import health_of

NAME = "hotbed"
REFRESH_WITHIN_S = 40.0
UNKNOWN = "?"  # as Moonraker has it


@method("machine.update.status", http="GET", needs=Permission.VIEW)
async def status(call: Call, refresh: bool = False) -> dict[str, Any]:
    try:
        found = await _ask(call, refresh and call.may(Permission.ADMIN, Reach.FARM))
    except Unavailable as error:  # Mainsail never finishes loading after an error from this
        found = UpdateStatus(version(), "", "", False, [error.message])
    return await _view(call.gateway, call.printer_name, found)


@method("machine.update.refresh", http="POST", needs=Permission.ADMIN)
async def refresh(call: Call, name: str | None = None) -> dict[str, Any]:
    call.require(Permission.ADMIN, Reach.FARM)
    _check(name)
    return await _view(call.gateway, call.printer_name, await _ask(call, refresh=True))


@method("machine.update.upgrade", http="POST", needs=Permission.ADMIN, printer=False)
@method("machine.update.client", http="POST", needs=Permission.ADMIN, printer=False)
@method("machine.update.full", http="POST", needs=Permission.ADMIN, printer=False)
@method("machine.update.klipper", http="POST", needs=Permission.ADMIN, printer=False)
@method("machine.update.moonraker", http="POST", needs=Permission.ADMIN, printer=False)
async def upgrade(call: Call, name: str | None = None) -> str:
    """The reply comes once the upgrade has begun, because this gateway will not see its end."""
    _check(name)
    await call.bus.call(_upkeep.UPGRADE, UpgradeOrder("newest"))
    return "ok"


@method("machine.update.rollback", http="POST", needs=Permission.ADMIN, printer=False)
async def roll_back(call: Call, name: str) -> str:
    _check(name)
    await call.bus.call(_upkeep.UPGRADE, UpgradeOrder("previous"))
    return "ok"


@method("machine.update.recover", http="POST", needs=Permission.ADMIN, printer=False)
async def recover(call: Call) -> None:
    raise Unsupported("There is nothing to recover: an upgrade that fails goes back by itself")


@method("machine.update.system", http="POST", needs=Permission.ADMIN, printer=False)
async def update_system(call: Call) -> None:
    raise Unsupported("hotbed does not update the system's packages; use its package manager")


@background
async def report_upgrades(gateway: Gateway) -> None:
    def tell(line: _upkeep.UpgradeLine) -> None:
        news = {"application": NAME, "proc_id": line.run}
        news |= {"message": line.message, "complete": line.complete}
        # Clients cover their page with these lines, stop button included.
        broadcast(gateway, None, "notify_update_response", news, needs=Permission.ADMIN)

    await relay(gateway, _upkeep.UPGRADE_LINE, tell)


@background
async def report_refreshes(gateway: Gateway) -> None:
    async def tell_one(printer: str, found: UpdateStatus) -> None:
        broadcast(gateway, printer, "notify_update_refreshed", await _view(gateway, printer, found))

    def tell(found: UpdateStatus) -> None:
        for printer in watched_printers(gateway):
            gateway.spawn(tell_one(printer, found))

    await relay(gateway, _upkeep.UPDATES_REFRESHED, tell)


async def _ask(call: Call, refresh: bool) -> UpdateStatus:
    timeout_s = REFRESH_WITHIN_S if refresh else UPDATE_STATUS.timeout_s
    return await call.bus.call(UPDATE_STATUS, UpdateQuery(refresh), timeout_s=timeout_s)


def _check(name: str | None) -> None:
    if name not in (None, NAME, "klipper", "moonraker"):
        raise NotFound(f"{name!r:.80} cannot be updated from here; only {NAME} can")


async def _view(gateway: Gateway, printer: str, found: UpdateStatus) -> dict[str, Any]:
    with suppress(HotbedError):
        node = await gateway.bus.call(health_of(node_identity(printer)), Empty())
        if node.version != found.running:
            then = f"it {node.note}" if node.note else "run `hotbed upgrade` on its computer"
            lag = f"This printer's node runs {node.version or '0.1.0'}; {then}"
            found = replace(found, problems=[*found.problems, lag])
    entry = {
        "name": NAME,
        "configured_type": "python",
        "detected_type": "python_package",
        "pristine": True,
        "channel": "stable",
        "channel_invalid": False,
        "debug_enabled": False,
        "is_valid": True,
        "is_dirty": False,
        "owner": UNKNOWN,
        "repo_name": UNKNOWN,
        "branch": None,
        "version": _semantic(found.running),
        "full_version_string": found.running,
        "remote_version": _semantic(found.newest),
        "rollback_version": _semantic(found.previous),
        "current_hash": "not-specified",
        "remote_hash": "not-specified",
        "changelog_url": "",
        "last_error": "",
        "anomalies": found.problems,
        "warnings": [],
        "info_tags": [],
    }
    no_github = dict.fromkeys(
        ("github_rate_limit", "github_requests_remaining", "github_limit_reset_time")
    )
    return {"busy": found.busy, **no_github, "version_info": {NAME: entry}}


def _semantic(number: str) -> str:
    """Clients compare only versions that have three parts."""
    number = number.partition("+")[0]
    return f"v{number}{'.0' * (2 - number.count('.'))}" if number else UNKNOWN
