"""What `hotbed up` says once everything runs."""

import shlex
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

from hotbed import _versions, data_folder
from hotbed.data_folder import url_file
from hotbed_auth.keys import ensure_admin_key, new_sign_in_path
from hotbed_gateway.settings import GatewaySettings
from hotbed_proto.kit.settings import BusSettings, Settings


def local_url(host: str, port: int, tls: bool = False) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"{'https' if tls else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"


def gateway_url(settings: Settings) -> str:
    gateway = settings.section("gateway", GatewaySettings)
    return local_url(gateway.host, gateway.port, bool(gateway.tls_certificate))


def sign_in_link(data_dir: Path) -> str:
    """Make a sign-in link for the gateway of a running `up`, or of the bus in the settings."""
    settings = Settings(data_dir)
    if settings.section("bus", BusSettings).url and not url_file(data_dir, "gateway").exists():
        return gateway_url(settings) + new_sign_in_path(data_dir)
    return data_folder.running_url(data_dir, "gateway") + new_sign_in_path(data_dir)


def compose(data_dir: Path, url: str, printers: Sequence[str]) -> str:
    """Make the admin key on the first start. Later, only a terminal is shown a sign-in link."""
    key = _key_command(data_dir)
    if ensure_admin_key(data_dir) or sys.stdout.isatty():
        sign_in = f"{url}{new_sign_in_path(data_dir)}  (works once)"
    else:
        sign_in = f"run `{key} --link`"
    lines = [
        f"hotbed is up at {url}",
        f"  Data      {data_dir}",
        f"  Printers  {', '.join(printers) or 'none; add --sim 1 or --printer NAME=klipper:CFG'}",
        f"  Sign in   {sign_in}",
    ]
    if current := _versions.find(data_dir, _versions.CURRENT):
        lines.insert(2, f"  Code      {current}, from `hotbed upgrade`")
    if printers:
        lines.append(
            f'  Print     curl -H "X-Api-Key: $({key})" -F file=@YOUR_FILE.gcode '
            f"-F print=true {url}/printers/{printers[0]}/server/files/upload"
        )
    return "\n".join(lines)


def _key_command(data_dir: Path) -> str:
    installed = str(Path(sys.executable).with_name("hotbed"))
    words = ["hotbed" if shutil.which("hotbed") == installed else installed, "key"]
    if data_dir != data_folder.locate(None):
        words += ["--data", str(data_dir)]
    return shlex.join(words)
