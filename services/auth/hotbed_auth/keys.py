"""The two secrets that the server's shell hands out: the admin key and the sign-in link.

They are files, not rows, so that the command line can reach them while the service is down.
"""

import hashlib
import os
import secrets
import string
import tempfile
import time
from pathlib import Path

KEY_LENGTH = 32  # Home Assistant refuses any key that isn't exactly 32 letters and digits.
LINK_LIFETIME_S = 24 * 3600


def ensure_admin_key(data_dir: Path) -> bool:
    """Make the admin key if there is none. True if this call made it."""
    path = _key_path(data_dir)
    if path.exists() and admin_key(data_dir):  # a crash can leave any file empty
        return False
    try:
        write_private(path, random_key(), replace=path.exists())
    except FileExistsError:
        return False
    return True


def admin_key(data_dir: Path) -> str:
    return _key_path(data_dir).read_text(encoding="utf-8-sig").strip()


def replace_admin_key(data_dir: Path) -> str:
    key = random_key()
    write_private(_key_path(data_dir), key, replace=True)
    _link_path(data_dir).unlink(missing_ok=True)
    return key


def new_sign_in_path(data_dir: Path) -> str:
    """The path of a link that signs one browser in as admin. The previous link stops working."""
    token = random_key()
    write_private(_link_path(data_dir), fingerprint(token), replace=True)
    return f"/access/sign-in?link={token}"


def redeem_link(data_dir: Path, token: str) -> bool:
    path = _link_path(data_dir)
    try:
        age_s = time.time() - path.stat().st_mtime
        if age_s > LINK_LIFETIME_S or path.read_text().strip() != fingerprint(token):
            return False
        path.unlink()
    except FileNotFoundError:
        return False
    return True


def fingerprint(secret: str) -> str:
    """A hash that replaces a random secret in storage and comparisons, so timing leaks nothing."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def _key_path(data_dir: Path) -> Path:
    return data_dir / "auth" / "admin.key"


def _link_path(data_dir: Path) -> Path:
    return data_dir / "auth" / "sign-in-link"


def random_key() -> str:
    alphabet = string.ascii_letters + string.digits
    return "".join(secrets.choice(alphabet) for _ in range(KEY_LENGTH))


def write_private(path: Path, line: str, *, replace: bool) -> None:
    """Write a file that only its owner reads, and that is never seen half written."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    descriptor, draft = tempfile.mkstemp(dir=path.parent)
    try:
        with open(descriptor, "w") as file:
            file.write(line + "\n")
            file.flush()
            os.fsync(descriptor)
        (os.replace if replace else os.link)(draft, path)
    finally:
        Path(draft).unlink(missing_ok=True)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
