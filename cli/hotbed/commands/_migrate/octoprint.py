"""Reads OctoPrint's folder, which is usually ~/.octoprint."""

import json
import posixpath
from pathlib import Path
from typing import Any

import msgspec
import yaml

from hotbed.commands._migrate import marlin_config
from hotbed.commands._migrate.plan import Plan, Table
from hotbed.commands._migrate.reading import list_files, or_leave, read_text
from hotbed_gateway.octoprint import _profiles
from hotbed_proto._imports import ImportUser
from hotbed_proto.auth import Role
from hotbed_proto.errors import Invalid, Unsupported

METADATA = ".metadata.json"
MAX_VALUES = 100_000  # in one YAML file, with its aliases expanded

# Plugins that come with OctoPrint, and whose settings mean nothing without it.
_BUNDLED = (
    *("achievements", "action_command_notification", "action_command_prompt", "announcements"),
    *("appkeys", "backup", "classicwebcam", "corewizard", "discovery", "errortracking"),
    *("eventmanager", "file_check", "firmware_check", "gcodeviewer", "health_check", "logging"),
    *("pi_support", "pluginmanager", "softwareupdate", "tracking", "uploadmanager"),
    "virtual_printer",
)
# By group, or by the role that came before groups. The first that fits counts.
_ROLES: dict[str, Role] = {
    "admins": "admin",
    "admin": "admin",
    "users": "operator",
    "user": "operator",
}
_NO_EQUIVALENT = {
    ("controls",): "OctoPrint's custom controls",
    ("events", "subscriptions"): "OctoPrint's event hooks",
    ("system", "actions"): "OctoPrint's system commands",
    ("server", "commands"): "OctoPrint's commands to restart and shut down",
    ("temperature", "profiles"): "OctoPrint's temperature presets",
    ("terminalFilters",): "OctoPrint's terminal filters",
    ("appearance",): "OctoPrint's appearance",
    ("webcam", "timelapse"): "OctoPrint's timelapse settings",
}


def is_octoprint(folder: Path) -> bool:
    return (folder / "config.yaml").exists()


def read(folder: Path, printer: str, data_dir: Path, driver: str) -> Plan:
    plan = Plan(printer, "OctoPrint", driver)
    config: Table = {}
    with or_leave(plan, "config.yaml"):
        config = _load(folder / "config.yaml")

    def place(name: str) -> Path:
        moved = _dig(config, "folder", name)
        return folder / Path(moved if isinstance(moved, str) else name).expanduser()

    with or_leave(plan, "the serial settings"):
        _read_serial(dict(config.get("serial") or {}), plan)
    with or_leave(plan, "the folder uploads"):
        _read_uploads(place("uploads"), data_dir, plan)
    if place("timelapse").exists():
        with or_leave(plan, "the timelapse videos"):
            plan.videos = list_files(place("timelapse"), data_dir, ["tmp"])  # it holds frames
    profile: Table = {}
    with or_leave(plan, "the printer profiles"):
        profile = _read_profiles(place("printerProfiles"), config, plan)
    with or_leave(plan, "the printer's size and G-code scripts"):
        plan.marlin_config = marlin_config.compose(profile, place("scripts") / "gcode", plan)
    with or_leave(plan, "the camera"):
        _read_camera(config, plan)
    with or_leave(plan, "the users"):
        _read_users(folder, config.get("accessControl") or {}, plan)
    with or_leave(plan, "OctoPrint's plugins"):
        _leave_the_rest(folder, config, plan)
    return plan


def _load(file: Path) -> Table:
    try:
        loaded = yaml.safe_load(read_text(file)) or {}
    except yaml.YAMLError as error:  # its message quotes the file, which holds keys
        mark = getattr(error, "problem_mark", None)
        place = f"{file.name}:{mark.line + 1}" if mark else file.name
        raise Invalid(f"{place} is not YAML") from None
    if not isinstance(loaded, dict):
        raise Invalid(f"{file.name} holds no settings")
    waiting: list[Any] = [loaded]
    for _ in range(MAX_VALUES):
        if not waiting:
            return loaded
        if isinstance(value := waiting.pop(), dict | list):
            waiting += value.values() if isinstance(value, dict) else value
    raise Invalid(f"{file.name} holds more than {MAX_VALUES} values")


def _dig(value: Any, *keys: str) -> Any:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _read_serial(serial: Table, plan: Plan) -> None:
    port, baud = serial.pop("port", None), serial.pop("baudrate", None)
    # These only help OctoPrint to find a port, and hotbed always connects by itself.
    for name in ("autoconnect", "additionalPorts", "additionalBaudrates"):
        serial.pop(name, None)
    if serial:
        why = "hotbed finds out what the firmware needs, and has no such options"
        plan.leave(f"the serial settings {', '.join(serial)}", why)
    if plan.driver:
        return
    if port == "/tmp/printer" or str(port).endswith("klippy.serial"):
        plan.leave("the serial port", "it is Klipper's. Give --driver klipper:PRINTER.CFG")
    elif str(port).startswith("/"):
        plan.driver = f"marlin:{port}@{int(baud)}" if baud else f"marlin:{port}"
        plan.why_driver = "It is the port that OctoPrint has saved"
    else:
        why = "OctoPrint has saved none, and hotbed tries no ports. Give --driver marlin:PORT"
        plan.leave("the serial port", why)


def _read_uploads(folder: Path, data_dir: Path, plan: Plan) -> None:
    found = list_files(folder, data_dir, [".metadata.yaml", ".metadata.yaml.backup"])
    indexes = [path for path in found if posixpath.basename(path) == METADATA]
    plan.files = {path: file for path, file in found.items() if path not in indexes}
    for index in indexes:
        with or_leave(plan, f"the prints in uploads/{index}"):
            for name, facts in json.loads(read_text(found[index])).items():
                path = posixpath.join(posixpath.dirname(index), name)
                with or_leave(plan, f"the prints of {path}"):
                    plan.jobs += _jobs(path, found.get(path), facts)


def _jobs(path: str, file: Path | None, facts: Table) -> list[Table]:
    """OctoPrint notes a print's end, and its length only if it succeeded."""
    tools = _dig(facts, "analysis", "filament") or {}
    filament_mm = sum(tool.get("length") or 0 for tool in tools.values())
    # It forgets a file's prints when the file is replaced, so they are all of this content.
    metadata = {"size": file.stat().st_size, "modified": file.stat().st_mtime} if file else {}
    return [
        {
            "filename": path,
            "status": "completed" if past.get("success") else "cancelled",
            "start_time": past["timestamp"] - (seconds := past.get("printTime") or 0),
            "end_time": past["timestamp"],
            "print_duration": seconds,
            "total_duration": seconds,
            "filament_used": filament_mm if past.get("success") else 0,
            "metadata": metadata,
        }
        for past in facts.get("history", [])
    ]


def _read_profiles(folder: Path, config: Table, plan: Plan) -> Table:
    """Returns the default one."""
    changes = {}
    for file in sorted(folder.glob("*.profile"))[: _profiles.MAX_PROFILES]:
        with or_leave(plan, f"the printer profile {file.stem}"):
            profile = msgspec.to_builtins(_load(file) | {"id": file.stem})
            msgspec.convert(profile, _profiles.Changes)
            kept = set(_profiles.Changes.__struct_encode_fields__) - {"id", "default"}
            changes[file.stem] = {key: value for key, value in profile.items() if key in kept}
    default = _dig(config, "printerProfiles", "default")
    default = default if default in changes else _profiles.FROM_CONFIG
    if changes:
        stored = {"changes": changes, "default": default, "current": default}
        plan.namespaces[_profiles.NAMESPACE] = stored
    return changes.get(default, {})


def _read_camera(config: Table, plan: Plan) -> None:
    # Before 1.9 these settings were not a plugin's.
    camera = (config.get("webcam") or {}) | (_dig(config, "plugins", "classicwebcam") or {})
    if stream := camera.get("stream"):
        plan.cameras.append(
            {
                "name": "Webcam",
                "service": "hlsstream" if ".m3u8" in stream else "mjpegstreamer",
                "stream_url": stream,
                "snapshot_url": camera.get("snapshot") or "",
                "flip_horizontal": bool(camera.get("flipH")),
                "flip_vertical": bool(camera.get("flipV")),
                "rotation": 270 if camera.get("rotate90") else 0,  # OctoPrint turns to the left
                "aspect_ratio": str(camera.get("streamRatio", "16:9")),
            }
        )


def _read_users(folder: Path, access: Table, plan: Plan) -> None:
    file = folder / (access.get("userfile") or "users.yaml")
    for name, user in (_load(file) if file.exists() else {}).items():
        if name == "_version":
            continue
        with or_leave(plan, f"the user {name}"):
            if not user.get("active", True):
                raise Unsupported("the account is switched off")
            if not (stored := user["password"]).startswith("$"):
                stored = f"$sha512-salted${access['salt'].encode().hex()}${stored}"
            groups = set(user.get("groups", user.get("roles")) or ())
            role = _role(groups)
            plan.users.append(ImportUser(str(name), stored, role, (plan.printer,)))
            if user.get("permissions") or groups - {*_ROLES, "readonly", "guests"}:
                plan.leave(f"the own groups and permissions of {name}", f"the role is {role}")
    if access.get("autologinLocal"):
        networks = access.get("localNetworks") or ["127.0.0.0/8", "::1/128"]
        for user in plan.users:
            if user.name == access.get("autologinAs"):
                plan.offer_networks(list(map(str, networks)), user.role)


def _role(groups: set[str]) -> Role:
    return next((role for group, role in _ROLES.items() if group in groups), "viewer")


def _leave_the_rest(folder: Path, config: Table, plan: Plan) -> None:
    plan.leave("OctoPrint's API keys", "give each program a key from `hotbed key`")
    for keys, what in _NO_EQUIVALENT.items():
        if _dig(config, *keys):
            plan.leave(what, "hotbed has nothing that reads them")
    with_data = [each.name for each in folder.glob("data/*/")]
    names = {*map(str, config.get("plugins") or ()), *with_data}
    if plugins := sorted(name for name in names if name not in _BUNDLED and name[0] != "_"):
        plan.leave(f"the plugins {', '.join(plugins)}", "hotbed runs no plugins of OctoPrint")
    if any(folder.glob("slicingProfiles/*/*")):
        plan.leave("OctoPrint's slicing profiles", "upload them again")
