"""`hotbed init`: creates the data folder and its keys. Existing files are kept."""

from pathlib import Path

from hotbed import data_folder
from hotbed.supervision import bus_setup, greeting
from hotbed_auth import keys
from hotbed_proto.kit.settings import BusSettings, Settings

PASSWORD_TAKERS = ("s3", "grafana")


def initialise(data_dir: Path, for_containers: bool) -> None:
    data_folder.make(data_dir)
    is_new = keys.ensure_admin_key(data_dir)
    settings = Settings(data_dir)
    printers = [] if for_containers else settings.printers()
    if not data_folder.url_file(data_dir, "bus").exists():  # a running `up` has done it
        bus_setup.write_all(data_dir, settings.section("bus", BusSettings), printers)
    for name in PASSWORD_TAKERS if for_containers else ():
        if not (file := data_dir / "secrets" / name / "password").exists():
            keys.write_private(file, keys.random_key(), replace=False)
    print(f"{data_dir} is ready")
    if for_containers and is_new:
        print(f"Sign in, once: {greeting.sign_in_link(data_dir)}")
