"""Installs a version into a folder of its own, with pip, and removes those that nothing needs."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import unquote, urlsplit

from hotbed import _versions, extras
from hotbed.supervision.nats_server import find_nats_server
from hotbed_proto.errors import CommandFailed, Invalid, NotFound, Unsupported

SOURCES = "a wheel, a checkout's folder, or a URL such as git+https://HOST/hotbed.git@TAG"
SOURCE_FILE = "source.url"
NOT_SOURCE = ("build", "node_modules", ".venv", ".git", "*.egg-info", "__pycache__", ".*_cache")


def locate_source(source: str | None) -> str:
    """The URL that pip is given. With no source, it is the one that this version came from."""
    if not source and (record := Path(sys.prefix, SOURCE_FILE)).exists():
        source = record.read_text()
    if not (source := source or _origin(metadata.distribution("hotbed"))):
        raise Invalid(f"name the new version: {SOURCES}")
    if source.startswith("file://"):
        source = unquote(urlsplit(source).path)
    if "://" in source:
        return source.replace("+file:///", "+file://localhost/")  # pip 23 insists on a host
    if not (path := Path(source).expanduser()).exists():
        raise NotFound(f"there is no {path}; give {SOURCES}")
    return path.resolve().as_uri()


def installed_plugins() -> list[str]:
    """What pip needs to install this version's plugins again."""
    return sorted(
        {
            f"{package.name} @ {url}" if url else f"{package.name}=={package.version}"
            for package in metadata.distributions()
            if any(point.group.startswith("hotbed.") for point in package.entry_points)
            for url in [_origin(package)]
        }
    )


def new_folder(data_dir: Path) -> Path:
    numbers = [int(version.name) for version in _installed(data_dir)]
    return _versions.folder(data_dir) / str(max(numbers, default=0) + 1)


def install(version: Path, url: str, plugins: Sequence[str]) -> str:
    """Returns the name of the new version."""
    python = _versions.python_of(version)
    _run("making its folder", [sys.executable, "-Pm", "venv", str(version)])
    (version / SOURCE_FILE).write_text(url)
    pip = [python, "-Pm", "pip", "install", "--quiet", "--disable-pip-version-check"]
    with TemporaryDirectory(dir=version) as scratch:
        checkout = Path(unquote(urlsplit(url).path))
        if url.startswith("file://") and checkout.is_dir():
            url = _clean_copy(checkout, version.parent.parent, Path(scratch, "hotbed")).as_uri()
            if (pins := checkout / "constraints.txt").exists():
                pip += ["--constraint", str(pins)]
        _run("installing it", [*pip, f"hotbed[{','.join(_extras())}] @ {url}"])
    if plugins:
        _run("installing its plugins, which --plugin can name,", [*pip, "--", *plugins])
    with suppress(NotFound):  # scripts/setup puts it where only its own installation looks
        (version / "bin" / "nats-server").symlink_to(Path(find_nats_server()).resolve())
    os.sync()
    done = run_hotbed(python, "version")
    if done.returncode:
        complaint = _tail(done.stderr)
        raise CommandFailed(f"it does not run, or is too old to be upgraded to:\n{complaint}")
    return done.stdout.strip()


def run_hotbed(python: str, *arguments: str) -> subprocess.CompletedProcess[str]:
    """Run a command of that very version: with no data folder, it cannot hand over to another."""
    return subprocess.run(
        [python, "-Pm", "hotbed", *arguments],
        env=os.environ | {"HOTBED_DATA": os.devnull},
        capture_output=True,
        text=True,
        errors="replace",
    )


def prune(data_dir: Path, keep: Path | None) -> None:
    """Remove each version that no link names and no process runs."""
    links = [path.name for path in _versions.folder(data_dir).iterdir() if path.is_symlink()]
    needed = [keep, *(_versions.find(data_dir, role) for role in links)]
    for command in Path("/proc").glob("[0-9]*/cmdline"):
        with suppress(OSError):
            needed.append(Path(os.fsdecode(command.read_bytes().partition(b"\0")[0])))
    for version in _installed(data_dir):
        if not any(path and path.is_relative_to(version) for path in needed):
            shutil.rmtree(version, ignore_errors=True)


def _clean_copy(checkout: Path, data_dir: Path, copy: Path) -> Path:
    """pip builds in place, and would pack the modules that an older build left in build/."""
    if not (checkout / "pyproject.toml").exists():
        raise NotFound(f"{checkout} has no pyproject.toml, so it is no checkout of hotbed")

    def ignore(folder: str, names: list[str]) -> set[str]:
        is_data = Path(folder) == data_dir
        return set(names) if is_data else shutil.ignore_patterns(*NOT_SOURCE)(folder, names)

    return Path(shutil.copytree(checkout, copy, symlinks=True, ignore=ignore))


def _installed(data_dir: Path) -> list[Path]:
    return [path for path in _versions.folder(data_dir).iterdir() if path.name.isdecimal()]


def _origin(package: metadata.Distribution) -> str | None:
    """Where pip took a package from, unless that was a registry. See PEP 610."""
    if not (text := package.read_text("direct_url.json")):
        return None
    origin = json.loads(text)
    url: str = origin["url"]
    if vcs := origin.get("vcs_info"):
        revision = vcs.get("requested_revision")
        url = f"{vcs['vcs']}+{url}{f'@{revision}' if revision else ''}"
    return f"{url}#subdirectory={origin['subdirectory']}" if "subdirectory" in origin else url


_BUNDLES = {"all", "dev"}  # extras that only name others


def _extras() -> list[str]:
    """Those that this version has, so that a board gets no web libraries."""
    present = []
    for extra in sorted({*metadata.metadata("hotbed").get_all("Provides-Extra", [])} - _BUNDLES):
        with suppress(Unsupported):
            extras.require([extra])
            present.append(extra)
    return present


def _run(step: str, command: list[str]) -> None:
    # The compiler takes every core for minutes, and a print must not wait for it.
    done = subprocess.run(
        ["nice", *command],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    )
    if done.returncode:
        raise CommandFailed(f"{step} failed, and nothing has changed:\n{_tail(done.stdout)}")


def _tail(text: str) -> str:
    return "\n".join(text.strip().splitlines()[-15:])
