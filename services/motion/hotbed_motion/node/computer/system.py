"""Facts about the node's computer. Reading them blocks, and is done only on demand."""

import os
import platform
import socket
import struct
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

SD_CARD = Path("/sys/block/mmcblk0")
INTERFACES = Path("/sys/class/net")
ARPHRD_CAN = "280"
SECTOR_BYTES = 512
FAMILIES = {socket.AF_INET: "ipv4", socket.AF_INET6: "ipv6"}


def read_text(path: Path | str) -> str:
    """The content of a kernel's file, or nothing if this computer has none."""
    try:
        return Path(path).read_text(errors="replace").strip("\0\n ")
    except OSError:
        return ""


@cache
def software_version() -> str:
    """Not a bare version number, which Klipper's clients would take for a very old Klipper."""
    from importlib.metadata import version

    return f"hotbed-{version('hotbed')}"


@cache
def _cpu_facts() -> dict[str, str]:
    lines = (line.partition(":") for line in read_text("/proc/cpuinfo").splitlines())
    return {name.strip(): value.strip() for name, _, value in lines}


def cpu_description() -> str:
    return _cpu_facts().get("model name", platform.machine())


def system_info() -> dict[str, Any]:
    return {
        "provider": "none",  # the node fills these in from its services
        "available_services": [],
        "service_state": {},
        "instance_ids": {"moonraker": "", "klipper": ""},
        "python": {"version": list(sys.version_info), "version_string": sys.version},
        "cpu_info": _cpu_info(),
        "sd_info": _sd_info(),
        "distribution": _distribution(),
        "virtualization": _virtualization(),
        "network": _network(),
        "canbus": _canbus(),
    }


def _cpu_info() -> dict[str, Any]:
    facts = _cpu_facts()
    return {
        "cpu_count": os.cpu_count(),
        "bits": f"{struct.calcsize('P') * 8}bit",
        "processor": platform.machine(),
        "cpu_desc": facts.get("model name", ""),
        "serial_number": facts.get("Serial", "").lstrip("0"),
        "hardware_desc": facts.get("Hardware", ""),
        "model": facts.get("Model") or read_text("/proc/device-tree/model"),
        "total_memory": os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 1024,
        "memory_units": "kB",
    }


def _sd_info() -> dict[str, Any]:
    sectors = read_text(SD_CARD / "size")
    if not sectors.isdigit():
        return {}

    def card(name: str) -> str:
        return read_text(SD_CARD / "device" / name).removeprefix("0x")

    total_bytes = int(sectors) * SECTOR_BYTES
    return {
        "manufacturer_id": card("manfid")[-2:],
        "manufacturer": "",
        "oem_id": card("oemid"),
        "product_name": card("name"),
        "product_revision": f"{card('hwrev')}.{card('fwrev')}",
        "serial_number": card("serial"),
        "manufacturer_date": card("date"),
        "capacity": f"{total_bytes / 2**30:.1f} GiB",
        "total_bytes": total_bytes,
    }


def _distribution() -> dict[str, Any]:
    release: dict[str, str] = {}
    with suppress(OSError):
        release = platform.freedesktop_os_release()
    version = release.get("VERSION_ID", "")
    major, minor, build, *_ = [*version.split("."), "", ""]
    return {
        "name": release.get("PRETTY_NAME", ""),
        "id": release.get("ID", ""),
        "version": version,
        "version_parts": {"major": major, "minor": minor, "build_number": build},
        "like": release.get("ID_LIKE", ""),
        "codename": release.get("VERSION_CODENAME", ""),
        "kernel_version": platform.release(),
        "release_info": {name.lower(): value for name, value in release.items()},
    }


def _virtualization() -> dict[str, str]:
    markers = {"/.dockerenv": "docker", "/run/.containerenv": "podman"}
    containers = [name for marker, name in markers.items() if os.path.exists(marker)]
    if container := next(iter(containers), read_text("/run/systemd/container")):
        return {"virt_type": "container", "virt_identifier": container}
    if "hypervisor" in _cpu_facts().get("flags", "").split():
        vendor = read_text("/sys/class/dmi/id/sys_vendor")
        return {"virt_type": "vm", "virt_identifier": vendor.lower() or "unknown"}
    return {"virt_type": "none", "virt_identifier": "none"}


def _network() -> dict[str, Any]:
    import ipaddress

    import psutil

    network = {}
    for name, addresses in psutil.net_if_addrs().items():
        found = [
            (FAMILIES[each.family], ipaddress.ip_address(each.address.partition("%")[0]))
            for each in addresses
            if each.family in FAMILIES
        ]
        ip_addresses = [
            {"family": family, "address": str(address), "is_link_local": address.is_link_local}
            for family, address in found
            if not address.is_loopback
        ]
        if ip_addresses:
            mac_address = read_text(INTERFACES / name / "address")
            network[name] = {"mac_address": mac_address, "ip_addresses": ip_addresses}
    return network


def _canbus() -> dict[str, Any]:
    """The bit rate is left out: the kernel tells it only over netlink."""
    return {
        interface.name: {
            "tx_queue_len": int(read_text(interface / "tx_queue_len") or 0),
            "driver": driver.resolve().name
            if (driver := interface / "device/driver").exists()
            else "",
        }
        for interface in INTERFACES.glob("*")
        if read_text(interface / "type") == ARPHRD_CAN
    }
