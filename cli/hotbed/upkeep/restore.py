"""`hotbed restore`: put a backup in place, whether hotbed runs or not."""

import os
import shutil
import time
import zlib
from pathlib import Path
from zipfile import BadZipFile, ZipFile

import msgspec
from rich.progress import track

from hotbed import data_folder
from hotbed.display import printable
from hotbed.upkeep.backup_format import BLOBS, MANIFEST, STAGING, Manifest, belongs, schemas
from hotbed_proto.errors import Conflict, Invalid, NoSpace, Unavailable, Unsupported
from hotbed_proto.kit import restoring
from hotbed_proto.kit._storage import find_damage
from hotbed_proto.kit.restoring import KEEPERS, REPLACED, RESTORED

MAX_MANIFEST_BYTES = 64 * 2**20
TAKE_UP_S = 120

_SQLITE = b"SQLite format 3\0"
_SINCE_THEN = {
    "auth": "Users and keys are as they were in the backup. Revoke again any that you revoked "
    "after it.",
    "farm": "Copies that were printed after the backup are queued again: check `hotbed queue`.",
    "files": "Files that were stored after the backup are not listed, and must be uploaded again.",
}


def restore(data_dir: Path, file: Path, replace: bool) -> None:
    """Nothing changes until the whole backup has been unpacked and checked."""
    if not replace and any(any((data_dir / name).glob("*.db")) for name in KEEPERS):
        raise Conflict(f"{data_dir} holds a farm already; --replace puts the backup in its place")
    with file.open("rb") as start:
        is_local = start.read(len(_SQLITE)) == _SQLITE
    if is_local:
        _restore_local(data_dir, file)
        return
    is_new = not data_dir.exists()
    data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    ours = [data_dir / STAGING, data_dir / "printers" / STAGING]
    services = [data_dir / name / STAGING for name in KEEPERS]
    stagings = ours + services
    _remove(stagings)
    try:
        with ZipFile(file) as archive:
            manifest = _read_manifest(archive)
            _unpack(archive, manifest, data_dir)
        os.sync()
        for staging in ours:
            for staged in [path for path in staging.rglob("*") if path.is_file()]:
                restoring.put_in_place(staged, staging.parent / staged.relative_to(staging))
        was_running = _hand_over([staging for staging in services if staging.is_dir()])
    except (BadZipFile, KeyError, EOFError, zlib.error, msgspec.DecodeError) as error:
        raise Invalid(
            f"{file} is not a complete hotbed backup ({error}); nothing changed"
        ) from None
    finally:
        _remove(stagings)
    data_folder.make(data_dir)
    print(
        f"restored the backup of {time.strftime('%Y-%m-%d %H:%M', time.localtime(manifest.made))}"
    )
    if not is_new:
        print(f"What it replaced is kept in files that end in {REPLACED}.")
    if was_running:
        print("Its settings and the bus's keys take effect when hotbed next starts.")


def _restore_local(data_dir: Path, file: Path) -> None:
    """Restore one of the copies that a service keeps of its own database."""
    service = file.name.partition(".")[0]
    if service not in KEEPERS:
        raise Invalid(
            f"{file} is not a hotbed backup; a local backup has a name like farm.backup-00000001"
        )
    if damage := find_damage(file):
        raise Invalid(f"{file} is damaged too ({damage}); try an older one. Nothing changed")
    staging = data_dir / service / STAGING
    _remove([staging])
    try:
        staging.mkdir(mode=0o700, parents=True)
        shutil.copy(file, staging / f"{service}.db")
        os.sync()
        _hand_over([staging])
    finally:
        _remove([staging])
    made = time.strftime("%Y-%m-%d %H:%M", time.localtime(file.stat().st_mtime))
    print(f"restored the {service} database of {made}. {_SINCE_THEN[service]}")
    print(f"What it replaced is kept in files that end in {REPLACED}.")


def _read_manifest(archive: ZipFile) -> Manifest:
    with archive.open(MANIFEST) as member:
        manifest = msgspec.json.decode(member.read(MAX_MANIFEST_BYTES), type=Manifest)
    ours = schemas()
    if manifest.format > 1 or any(n > ours.get(name, 0) for name, n in manifest.schemas.items()):
        raise Unsupported("a newer hotbed made this backup; upgrade this one first")
    return manifest


def _unpack(archive: ZipFile, manifest: Manifest, data_dir: Path) -> None:
    """Each service's files go to its own folder, which may be a file system of its own."""
    passed_over = {MANIFEST, *(BLOBS + sha256 for sha256 in manifest.unreadable)}
    members = [m for m in archive.infolist() if m.filename not in passed_over and not m.is_dir()]
    for member in members:
        if not belongs(member.filename):
            raise Invalid(f"a hotbed backup cannot contain {printable(member.filename[:200])}")
    needed, free = sum(m.file_size for m in members), shutil.disk_usage(data_dir).free
    if needed > free:
        raise NoSpace(f"the backup takes {needed} bytes, and {data_dir} has room for {free}")
    for member in track(members, "unpacking", transient=True):
        service, _, rest = member.filename.partition("/")
        if service in (*KEEPERS, "printers"):
            (data_dir / service).mkdir(mode=0o700, exist_ok=True)
            staged = data_dir / service / STAGING / rest
        else:
            staged = data_dir / STAGING / member.filename
        staged.parent.mkdir(parents=True, exist_ok=True)
        staged.touch(mode=0o600)
        with archive.open(member) as source, staged.open("wb") as copy:
            shutil.copyfileobj(source, copy)  # the archive checks each member's CRC


def _hand_over(stagings: list[Path]) -> bool:
    """Put the restored files in place. Return True if a running service had to restart."""
    for staging in stagings:
        _remove([staging.with_name(RESTORED)])
        staging.rename(staging.with_name(RESTORED))
    waiting = [staging.parent for staging in stagings]
    deadline = time.monotonic() + TAKE_UP_S
    was_running = False
    while waiting := [folder for folder in waiting if not restoring.try_to_restore(folder)]:
        if time.monotonic() > deadline:
            raise Unavailable(
                f"{waiting[0].name} has not stopped yet; the backup will be restored when it does"
            )
        was_running = True
        time.sleep(0.1)
    return was_running


def _remove(folders: list[Path]) -> None:
    for folder in folders:
        shutil.rmtree(folder, ignore_errors=True)
