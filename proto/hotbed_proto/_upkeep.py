"""Looking after a printer's computer and the server: services, devices, logs, backups, upgrades."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from hotbed_proto.contract import Empty, Endpoint, PrinterEndpoint, PrinterTopic, Topic
from hotbed_proto.farm import OfPrinter
from hotbed_proto.printer import Command

ServiceAction = Literal["start", "stop", "restart"]
Interface = Annotated[str, Meta(pattern=r"^[A-Za-z0-9_.-]{1,15}\Z")]


class ServiceState(Struct, frozen=True):
    """In systemd's words."""

    active_state: str
    sub_state: str


class ServiceOrder(Struct):
    name: str
    action: ServiceAction


class SudoQuery(Struct):
    check_access: bool = False


class SudoInfo(Struct):
    linux_user: str
    sudo_access: bool | None


class PeripheralQuery(Struct):
    kind: Literal["usb", "serial", "video", "canbus"]
    interface: Interface = "can0"


class Backup(Struct):
    printer: str
    filename: str


class BackupPath(Struct):
    backup_path: str


class Restored(Struct):
    restored_tables: list[str]
    restored_namespaces: list[str]


class Compacted(Struct):
    previous_size: int
    new_size: int


class UpdateQuery(Struct):
    refresh: bool = False


class UpdateStatus(Struct):
    running: str
    newest: str  # that the source offers; "" until it has answered
    previous: str  # the version before the last upgrade, if the source still offers it
    busy: bool
    problems: list[str]


class UpgradeOrder(Struct):
    version: Literal["newest", "previous"] = "newest"


class UpgradeLine(Struct):
    run: int
    message: str
    complete: bool


ORDER_SERVICE = Command(
    "machine/service", ServiceOrder, Empty, "Start, stop or restart a service that is listed."
)
SERVICES_CHANGED = PrinterTopic(
    "services", dict[str, ServiceState], "These services have new states. Said while it is watched."
)
SUDO_INFO = PrinterEndpoint(
    "machine/sudo", SudoQuery, SudoInfo, "Whom the node runs as.", repeatable=True
)
PERIPHERALS = PrinterEndpoint(
    "machine/peripherals",
    PeripheralQuery,
    dict[str, Any],
    "What is plugged into the computer, under Moonraker's names.",
    repeatable=True,
    timeout_s=25.0,
)
ROLL_LOG = Command("machine/roll_log", Empty, Empty, "Begin a new log file.")

BACKUPS = Endpoint(
    "farm.backups.list", OfPrinter, list[str], "A printer's backups of settings.", repeatable=True
)
BACK_UP = Endpoint(
    "farm.backups.add", Backup, BackupPath, "Save clients' settings and cameras.", timeout_s=60.0
)
DELETE_BACKUP = Endpoint("farm.backups.delete", Backup, BackupPath, "Delete such a backup.")
RESTORE = Endpoint("farm.backups.restore", Backup, Restored, "Put one back.", timeout_s=60.0)
SETTINGS_RESTORED = Topic("farm.settings_restored", OfPrinter, "Clients must read theirs again.")
COMPACT = Endpoint(
    "farm.database.compact", Empty, Compacted, "Give free space back.", timeout_s=300.0
)

UPDATE_STATUS = Endpoint(
    "farm.updates.status",
    UpdateQuery,
    UpdateStatus,
    "Which version the server runs, and which the operator's source offers.",
    repeatable=True,
    timeout_s=3.0,
)
UPGRADE = Endpoint(
    "farm.updates.upgrade", UpgradeOrder, Empty, "Start `hotbed upgrade`.", timeout_s=60.0
)
UPGRADE_LINE = Topic("farm.upgrade_line", UpgradeLine, "A line that `hotbed upgrade` printed.")
UPDATES_REFRESHED = Topic("farm.updates", UpdateStatus, "The status of updates has changed.")
