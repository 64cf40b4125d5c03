"""`hotbed doctor`: what is wrong with a set-up, and what to do about it. It changes nothing."""

import asyncio
import os
import shutil
import sqlite3
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Literal, NamedTuple

from hotbed import data_folder, extras, local_bus, status
from hotbed.display import printable
from hotbed.supervision import nats_server, printers, up
from hotbed.supervision.membership import find_membership
from hotbed.upkeep.backup_format import schemas
from hotbed_proto import farm
from hotbed_proto._network import is_by_address
from hotbed_proto.contract import ALL_SERVICES, CONTRACT_VERSION, Empty, node_identity
from hotbed_proto.errors import HotbedError
from hotbed_proto.kit._storage import describe_damage, find_damage
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.restoring import KEEPERS
from hotbed_proto.kit.service import why_not_ready
from hotbed_proto.kit.settings import BusSettings, Settings
from hotbed_proto.monitoring import health_of
from hotbed_proto.status_objects import Host

LOW_DISK_BYTES = 10**9
SLACK_S = 86_400


class Finding(NamedTuple):
    kind: Literal["ok", "warning", "fault"]
    text: str


def examine(data_dir: Path) -> bool:
    """True if there is no fault."""
    findings = list(dict.fromkeys(_of_installation(data_dir)))
    for finding in findings:
        print(printable(f"{finding.kind:<8}{finding.text}"))
    return all(finding.kind != "fault" for finding in findings)


def _of_installation(data_dir: Path) -> Iterator[Finding]:
    if data_dir.exists() and os.statvfs(data_dir).f_flag & os.ST_RDONLY:
        advice = "the system does that after disk errors, so see `dmesg`"
        yield Finding("fault", f"the disk that holds {data_dir} is read-only: {advice}")
        return
    if not os.access(data_dir, os.R_OK | os.W_OK | os.X_OK):
        cause = "belongs to another user" if data_dir.exists() else "does not exist"
        yield Finding("fault", f"{data_dir} {cause}: check --data, or run `hotbed init`")
        return
    yield from _of_disk(data_dir)
    try:
        if member := find_membership(data_dir):
            extras.require(["motion"])
            yield from _of_driver(data_dir, member.printer, member.driver)
            options = BusSettings(member.url, str(data_dir / "bus"))
            yield asyncio.run(_of_way_to_server(options, node_identity(member.printer)))
            return
        settings = Settings(data_dir)
        up.check_settings(settings)
        yield Finding("ok", "the settings")
        yield from _of_databases(data_dir)
        yield from _of_bucket(data_dir, settings)
        for name, printer in settings.printers().items():
            if printer.driver:
                yield from _of_driver(data_dir, name, printer.driver)
        if not settings.section("bus", BusSettings).url:
            extras.require(extras.needed_by(ALL_SERVICES))
            nats_server.find_nats_server()
            if not data_folder.url_file(data_dir, "bus").exists():
                up.check_ports(settings)
                yield Finding("warning", "hotbed is not running, so no printer was asked")
                return
        yield from asyncio.run(_collect(data_dir))
    except HotbedError as error:
        yield Finding("fault", str(error))


def _of_disk(data_dir: Path) -> Iterator[Finding]:
    if (free := shutil.disk_usage(data_dir).free) < LOW_DISK_BYTES:
        yield Finding("warning", f"only {free / 1e6:.0f} MB are free in {data_dir}")
    for secret in (*data_dir.glob("auth/*.key"), *data_dir.glob("bus/*/*.creds")):
        if secret.stat().st_mode & 0o077:
            yield Finding("fault", f"others may read {secret}: run `chmod 600` on it")
    if any(entry.lstat().st_mtime > time.time() + SLACK_S for entry in data_dir.iterdir()):
        yield Finding("warning", "the clock is behind this folder's files: set the time")


def _of_databases(data_dir: Path) -> Iterator[Finding]:
    for name in KEEPERS:
        file = data_dir / name / f"{name}.db"
        try:
            if damage := find_damage(file):
                yield Finding("fault", describe_damage(file, damage))
            elif file.exists():
                yield _of_schema(name, file)
        except sqlite3.Error as error:
            yield Finding("fault", f"{file} cannot be read: {error}")


def _of_schema(name: str, file: Path) -> Finding:
    with closing(sqlite3.connect(f"{file.as_uri()}?mode=ro", uri=True)) as database:
        [version] = database.execute("PRAGMA user_version").fetchone()
    if version > schemas()[name]:
        return Finding("fault", f"{file} is from a newer hotbed: upgrade this one")
    return Finding("ok", f"the database of {name}")


def _of_bucket(data_dir: Path, settings: Settings) -> Iterator[Finding]:
    from hotbed_files.settings import FilesSettings

    if (options := settings.section("files", FilesSettings)).s3_url:
        try:
            with extras.importing("files"):
                from hotbed_files.s3 import S3Blobs
            with suppress(FileNotFoundError):
                S3Blobs(options, data_dir).read("0" * 64, 0, 1)
            yield Finding("ok", "the S3 store")
        except HotbedError as error:
            yield Finding("fault", str(error))


def _of_driver(data_dir: Path, name: str, driver: str) -> Iterator[Finding]:
    if is_by_address(driver):  # its state says whether it answers
        extras.require(["network"])
        return
    if printers._is_of_plugin(driver):
        return
    kind, path, _ = printers.split_driver(name, driver)
    if not (path := data_dir / path).exists():
        yield Finding("fault", f"{name}: there is no {printers.TARGETS[kind]} {path}")
    elif kind == "klipper":
        with extras.importing("motion"):
            from hotbed_motion import offline
        errors = offline.check(path).errors
        for error in errors:
            yield Finding("fault", f"{name}: {error.file}:{error.line}: {error.message}")
        if not errors:
            yield Finding("ok", f"{name}'s config")
    elif not os.access(path, os.R_OK | os.W_OK):
        yield Finding("fault", f"{name}: this user may not open {path}: join {path.group()}")


async def _of_way_to_server(options: BusSettings, identity: str) -> Finding:
    async with Bus(options.url, identity, options.credentials_of(identity)) as bus:
        with suppress(TimeoutError):
            await asyncio.wait_for(bus.wait_connected(), local_bus.CONNECT_S)
            return Finding("ok", f"the bus at {options.url}")
    advice = "is the server up with --bus-listen, and this printer still enrolled?"
    return Finding("fault", f"the bus at {options.url} does not let this node in: {advice}")


async def _collect(data_dir: Path) -> list[Finding]:
    async with local_bus.connect(data_dir) as bus:
        return [finding async for finding in _of_running(bus)]


async def _of_running(bus: Bus) -> AsyncIterator[Finding]:
    away = await why_not_ready(bus, ALL_SERVICES)
    for name in ALL_SERVICES:
        if away.get(name):
            yield Finding("fault", away[name])
        elif name in away:
            yield Finding("fault", f"the {name} service does not answer: see its log")
        else:
            yield Finding("ok", f"the {name} service")
    if "farm" not in away:
        listed = (await bus.call(farm.PRINTERS, Empty())).printers
        for finding in await asyncio.gather(*(_of_printer(bus, each.name) for each in listed)):
            yield finding


async def _of_printer(bus: Bus, name: str) -> Finding:
    if (now := await status.query(bus, name)) is None:
        return Finding(
            "fault", f"{name}'s node does not answer: run `hotbed doctor` on its computer"
        )
    if (state := Host(now).state) != "ready":
        cause = " ".join(Host(now).state_message.split())
        return Finding("fault", f"{name} is in {state}: {cause}")
    health = await bus.call(health_of(node_identity(name)), Empty())
    if health.problem:
        return Finding("fault", f"{name}: {health.problem}")
    if health.contract < CONTRACT_VERSION:
        return Finding("warning", f"{name}'s node is older than the server: upgrade it")
    return Finding("ok", f"the printer {name}")
