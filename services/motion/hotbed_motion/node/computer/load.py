"""How busy the node's computer is. It is sampled when someone asks, so idling costs nothing."""

import time
from collections import deque
from typing import Any

import psutil

from hotbed_motion.node.computer._voltage import FIRMWARE, VoltageAlarm
from hotbed_motion.node.computer.system import read_text
from hotbed_proto.computer import ProcessSample, ProcStats, Throttling

SAMPLES = 30
MIN_INTERVAL_S = 0.8  # callers who ask once a second, with jitter, each get a new sample
THERMAL_ZONE = "/sys/class/thermal/thermal_zone0/temp"
THROTTLING = FIRMWARE
_UNDER_VOLTAGE, _PREVIOUSLY_UNDER_VOLTED = 1, 1 << 16
# The bits are the Raspberry Pi firmware's; web clients look for these very words.
THROTTLING_FLAGS = {
    0: "Under-Voltage Detected",
    1: "Frequency Capped",
    2: "Currently Throttled",
    3: "Temperature Limit Active",
    16: "Previously Under-Volted",
    17: "Previously Frequency Capped",
    18: "Previously Throttled",
    19: "Previously Temperature Limited",
}
NETWORK_COUNTERS = {
    "rx_bytes": "bytes_recv",
    "tx_bytes": "bytes_sent",
    "rx_packets": "packets_recv",
    "tx_packets": "packets_sent",
    "rx_errs": "errin",
    "tx_errs": "errout",
    "rx_drop": "dropin",
    "tx_drop": "dropout",
}


class Load:
    """A rate covers the time since the last sample, or at first since the system's start."""

    def __init__(self, voltage_alarm: VoltageAlarm | None = None) -> None:
        self._process = psutil.Process()
        self._samples: deque[ProcessSample] = deque(maxlen=SAMPLES)
        self._stats = ProcStats()
        self._voltage_alarm = voltage_alarm
        self._sampled_at_s = 0.0  # after the system's start
        self._process_time_s = 0.0
        self._busy_and_total_s: dict[str, tuple[float, float]] = {}

    def stats(self) -> ProcStats:
        uptime_s = time.clock_gettime(time.CLOCK_BOOTTIME)
        if (interval_s := uptime_s - self._sampled_at_s) >= MIN_INTERVAL_S:
            self._sampled_at_s = uptime_s
            self._sample_process(interval_s)
            memory = psutil.virtual_memory()
            total, available = memory.total // 1024, memory.available // 1024
            millidegrees = read_text(THERMAL_ZONE)
            self._stats = ProcStats(
                moonraker_stats=list(self._samples),
                throttled_state=self._throttling(),
                cpu_temp=int(millidegrees) / 1000 if millidegrees else None,
                network=self._network(interval_s),
                system_cpu_usage=self._cpu_usage(),
                system_memory={"total": total, "available": available, "used": total - available},
                system_uptime=uptime_s,
            )
        return self._stats

    def _throttling(self) -> Throttling | None:
        if firmware := throttling(read_text(THROTTLING)):
            return firmware
        if (alarm := self._voltage_alarm) is None or alarm.is_low is None:
            return None
        bits = _UNDER_VOLTAGE * alarm.is_low | _PREVIOUSLY_UNDER_VOLTED * alarm.was_low
        return throttling(hex(bits))

    def _sample_process(self, interval_s: float) -> None:
        if not self._samples:
            interval_s = max(time.time() - self._process.create_time(), time.process_time())
        before, self._process_time_s = self._process_time_s, time.process_time()
        usage = round(100 * (self._process_time_s - before) / interval_s, 2)
        memory = self._process.memory_info().rss // 1024
        self._samples.append(ProcessSample(time.time(), usage, memory))

    def _network(self, interval_s: float) -> dict[str, dict[str, float]]:
        network = {}
        for name, counters in psutil.net_io_counters(pernic=True).items():
            now = {ours: getattr(counters, theirs) for ours, theirs in NETWORK_COUNTERS.items()}
            before = self._stats.network.get(name, {})
            moved = sum(now[way] - before.get(way, 0) for way in ("rx_bytes", "tx_bytes"))
            network[name] = {**now, "bandwidth": round(max(moved, 0) / interval_s, 2)}
        return network

    def _cpu_usage(self) -> dict[str, float]:
        cores: dict[str, Any] = {"cpu": psutil.cpu_times()}
        cores |= {f"cpu{n}": times for n, times in enumerate(psutil.cpu_times(percpu=True))}
        usage = {}
        for name, times in cores.items():
            total_s = sum(times) - times.guest - times.guest_nice  # those two are in `user` too
            busy_s = total_s - times.idle - times.iowait
            busy_before_s, total_before_s = self._busy_and_total_s.get(name, (0.0, 0.0))
            self._busy_and_total_s[name] = busy_s, total_s
            if total_s > total_before_s:
                usage[name] = round(100 * (busy_s - busy_before_s) / (total_s - total_before_s), 2)
        return usage


def throttling(hexadecimal: str) -> Throttling | None:
    if not hexadecimal:
        return None
    bits = int(hexadecimal, 16)
    return Throttling(bits, [flag for bit, flag in THROTTLING_FLAGS.items() if bits >> bit & 1])
