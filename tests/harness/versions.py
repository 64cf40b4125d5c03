"""Further versions of hotbed, made from this checkout's compiled files, so nothing is compiled."""

import base64
import hashlib
import re
import sysconfig
import venv
from importlib import metadata
from zipfile import ZipFile

from harness.programs import CHECKOUT

# The libraries come from the tests' own environment, so pip needs no registry.
OFFLINE_PIP = dict(
    PIP_NO_INDEX="1", PIP_NO_DEPS="1", PIP_COMPILE="false", PYTHONDONTWRITEBYTECODE=""
)
PACKAGES = ("cli/hotbed", "kernel/hotbed_*", "proto/hotbed_*", "s*/hotbed_*", "services/*/hotbed_*")


def next_migration(service, sql):
    """A change for `make_wheel` that gives a service's database one more migration."""
    folder = f"hotbed_{service}/migrations"
    count = len(list((CHECKOUT / "services" / service / folder).glob("*.sql")))
    return {f"{folder}/{count + 1:04}_test.sql": sql}


def make_wheel(folder, number, appended=None):
    """`appended` has text to add to the end of files, by their paths in the wheel."""
    files = {
        str(file.relative_to(package.parent)): file.read_bytes()
        for pattern in PACKAGES
        for package in CHECKOUT.glob(pattern)
        for file in package.rglob("*")
        if file.is_file() and file.suffix != ".pyc"
    }
    for path, text in (appended or {}).items():
        files[path] = files.get(path, b"") + text.encode()
    info, ours = f"hotbed-{number}.dist-info", metadata.distribution("hotbed")
    described = re.sub("(?m)^Version: .*", f"Version: {number}", ours.read_text("METADATA"))
    files[f"{info}/METADATA"] = described.encode()
    files[f"{info}/entry_points.txt"] = ours.read_text("entry_points.txt").encode()
    files[f"{info}/WHEEL"] = b"Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
    files["libraries.pth"] = sysconfig.get_path("purelib").encode()
    rows = [f"{path},sha256={_digest(content)},{len(content)}" for path, content in files.items()]
    files[f"{info}/RECORD"] = "\n".join([*rows, f"{info}/RECORD,,"]).encode()
    wheel = folder / f"hotbed-{number}-py3-none-any.whl"
    with ZipFile(wheel, "w") as archive:
        for path, content in files.items():
            archive.writestr(path, content)
    return wheel


def unpack_version(folder, number, appended=None):
    """Install one without pip, which takes seconds. Returns its Python."""
    venv.create(folder, symlinks=True)
    with ZipFile(make_wheel(folder, number, appended)) as archive:
        archive.extractall(next(folder.glob("lib/*/site-packages")))
    return folder / "bin" / "python"


def _digest(content):
    return base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
