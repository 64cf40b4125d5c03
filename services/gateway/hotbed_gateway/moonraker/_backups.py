"""`server.database.*`: backups of a printer's settings, and compaction."""

import time

from hotbed_gateway.kit.bus_events import relay
from hotbed_gateway.kit.call import Call, Gateway, Permission
from hotbed_gateway.moonraker.clients import Clients
from hotbed_gateway.moonraker.registry import background, method
from hotbed_proto import _upkeep
from hotbed_proto._upkeep import Backup, BackupPath
from hotbed_proto.contract import Empty
from hotbed_proto.farm import OfPrinter

BACKUP = "/server/database/backup"


@method("server.database.post_backup", http=f"POST {BACKUP}", needs=Permission.ADMIN)
async def back_up(call: Call, filename: str | None = None) -> BackupPath:
    filename = filename or time.strftime("sqldb-backup-%Y%m%d-%H%M%S.db")
    return await call.bus.call(_upkeep.BACK_UP, Backup(call.printer_name, filename))


@method("server.database.delete_backup", http=f"DELETE {BACKUP}", needs=Permission.ADMIN)
async def delete_backup(call: Call, filename: str) -> BackupPath:
    return await call.bus.call(_upkeep.DELETE_BACKUP, Backup(call.printer_name, filename))


@method("server.database.restore", http="POST", needs=Permission.ADMIN)
async def restore(call: Call, filename: str) -> _upkeep.Restored:
    return await call.bus.call(_upkeep.RESTORE, Backup(call.printer_name, filename))


@method("server.database.compact", http="POST", needs=Permission.ADMIN, printer=False)
async def compact(call: Call) -> _upkeep.Compacted:
    return await call.bus.call(_upkeep.COMPACT, Empty())


@background
async def hang_up_after_restores(gateway: Gateway) -> None:
    """Clients read their settings only as they connect, and would write the old ones back."""

    def hang_up(restored: OfPrinter) -> None:
        for socket in gateway.part(Clients).sockets(restored.printer):
            socket._close_shortly()

    await relay(gateway, _upkeep.SETTINGS_RESTORED, hang_up)
