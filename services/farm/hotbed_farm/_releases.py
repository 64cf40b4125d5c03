"""The releases of hotbed that the operator's source offers. Nothing else is ever asked."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

from hotbed_proto.errors import Unavailable
from hotbed_proto.kit.settings import Section

ASK_WITHIN_S = 30.0
_NUMBER = r"[0-9]{1,9}(?:\.[0-9]{1,9}){0,3}"


class UpdateSettings(Section, frozen=True):
    source: str = ""

    def __post_init__(self) -> None:
        if "://" in self.source and not re.fullmatch(r"git\+\w+://[^/\s]*/[^@#\s]+", self.source):
            raise ValueError("source is a folder, or git+https://HOST/hotbed.git with no @TAG")


def order_of(version: str) -> tuple[int, ...]:
    """By its leading numbers, so 0.2 equals 0.2.0."""
    found = re.match(_NUMBER, version)
    return (*map(int, found[0].split(".")), 0, 0, 0)[:4] if found else ()


def offered_by(source: str, data_dir: Path) -> dict[str, str]:
    """What to give `hotbed upgrade`, by version. It blocks."""
    if "://" in source:
        return _tags(source)
    folder = (data_dir / Path(source).expanduser()).absolute()
    try:
        if (project := folder / "pyproject.toml").exists():
            number = tomllib.loads(project.read_text("utf-8-sig")).get("project", {}).get("version")
            return {number: str(folder)} if re.fullmatch(_NUMBER, str(number)) else {}
        wheels: dict[str, list[Path]] = {}
        for file in folder.iterdir():
            if found := re.fullmatch(rf"hotbed-({_NUMBER})-.+\.whl", file.name):
                wheels.setdefault(found[1], []).append(file)
    except (OSError, ValueError) as error:
        raise Unavailable(f"the source of updates cannot be read: {error}") from None
    return {number: str(max(files, key=_fit)) for number, files in wheels.items()}


def _fit(wheel: Path) -> tuple[bool, bool]:
    """A folder may hold one version for several computers. pip refuses a wrong one."""
    return os.uname().machine in wheel.name, f"-cp3{sys.version_info.minor}-" in wheel.name


def _tags(source: str) -> dict[str, str]:
    try:
        done = subprocess.run(
            ["git", "ls-remote", "--tags", "--refs", "--", source.removeprefix("git+")],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            env=os.environ | {"GIT_TERMINAL_PROMPT": "0"},
            timeout=ASK_WITHIN_S,
        )
    except subprocess.TimeoutExpired:
        raise Unavailable(f"the source of updates did not answer in {ASK_WITHIN_S:g} s") from None
    except OSError as error:
        raise Unavailable(f"git cannot run: {error}") from None
    if done.returncode:
        cause = without_passwords(done.stderr.strip())[:300]
        raise Unavailable(f"the source of updates cannot be read: {cause}")
    tags = re.findall(rf"(?m)\srefs/tags/(v?({_NUMBER}))$", done.stdout)
    return {number: f"{source}@{tag}" for tag, number in tags}


def without_passwords(text: str) -> str:
    return re.sub(r"://[^/\s]*@", "://…@", text)
