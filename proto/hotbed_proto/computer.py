"""The computer that a printer's node runs on, and the power switches near it."""

from typing import Any, Literal

from msgspec import Struct

from hotbed_proto.contract import Empty, PrinterEndpoint, PrinterTopic
from hotbed_proto.printer import Command

PowerState = Literal["on", "off", "init", "error"]
PowerAction = Literal["on", "off", "toggle"]


class ProcessSample(Struct):
    time: float
    cpu_usage: float  # percent of one core
    memory: int
    mem_units: str = "kB"


class Throttling(Struct):
    bits: int
    flags: list[str]


class ProcStats(Struct):
    """Process statistics, under Moonraker's names. The defaults mean "unknown"."""

    moonraker_stats: list[ProcessSample] = []  # of the node's process, oldest first
    throttled_state: Throttling | None = None  # only on a Raspberry Pi
    cpu_temp: float | None = None
    network: dict[str, dict[str, float]] = {}
    system_cpu_usage: dict[str, float] = {}
    system_memory: dict[str, int] = {}
    system_uptime: float | None = None


class StatsQuery(Struct):
    latest_only: bool = False


class PowerDevice(Struct):
    device: str
    status: PowerState
    locked_while_printing: bool
    type: str


class PowerDevices(Struct):
    devices: list[PowerDevice]


class PowerQuery(Struct):
    device: str


class SetPower(Struct):
    device: str
    action: PowerAction


SYSTEM_INFO = PrinterEndpoint(
    "machine/system_info",
    Empty,
    dict[str, Any],
    "The computer's hardware, system and network, under Moonraker's names.",
    repeatable=True,
    timeout_s=3.0,
)
PROC_STATS = PrinterEndpoint(
    "machine/proc_stats",
    StatsQuery,
    ProcStats,
    "Load since the last sample. Asking takes a sample, about one a second at most.",
    repeatable=True,
    timeout_s=3.0,
)
SHUTDOWN = Command("machine/shutdown", Empty, Empty, "Turn the computer off, if that is allowed.")
REBOOT = Command("machine/reboot", Empty, Empty, "Restart the computer, if that is allowed.")

POWER_DEVICES = PrinterEndpoint(
    "power/devices", Empty, PowerDevices, "Every switch, as last seen.", repeatable=True
)
POWER_STATE = Command("power/get", PowerQuery, PowerDevice, "Ask a switch for its state.")
SET_POWER = Command("power/set", SetPower, PowerDevice, "Work a switch.")
POWER_CHANGED = PrinterTopic("power", PowerDevice, "A switch has a new state.")
