"""The commands for a printer on the network."""

import getpass
import sys
from pathlib import Path
from typing import Annotated

from typer import Option, Typer

from hotbed.commands.options import Data, call
from hotbed.display import printable
from hotbed_proto import _network
from hotbed_proto.contract import Empty, check_name
from hotbed_proto.errors import Invalid
from hotbed_proto.farm import OfPrinter
from hotbed_proto.kit.settings import _read_key_file

Key = Annotated[
    str | None,
    Option(metavar="KEY", help="The key of a printer on the network, or - to be asked for it."),
]
KeyFile = Annotated[Path | None, Option(metavar="FILE", help="A file that holds the key.")]

app = Typer()


def add(name: str, driver: str, key: str | None, key_file: Path | None, data: Path | None) -> None:
    address = _network.Address(name, _network.tidy_driver(driver), _key(key, key_file) or "")
    try:
        found = call(data, _network.ADD_BY_ADDRESS, address)
    except Invalid as error:
        if error.details.get("cause") == "wrong_key" and not address.key:
            raise Invalid(f"{error}. Give --key-file FILE, or --key - to be asked") from None
        raise
    print(f"{name} has been added{_describe(found)}")


@app.command("address")
def change_address(
    name: str,
    driver: Annotated[str | None, Option(metavar="KIND:ADDRESS", help=_network.FORMS)] = None,
    key: Key = None,
    key_file: KeyFile = None,
    data: Data = None,
) -> None:
    """Show the address of a printer on the network, or test and use another address or key."""
    change = _network.AddressChange(check_name(name), driver, _key(key, key_file))
    if change.driver is None and change.key is None:
        print(call(data, _network.ADDRESS, OfPrinter(name)).driver)
    else:
        print(f"{name} has been changed{_describe(call(data, _network.CHANGE_ADDRESS, change))}")


@app.command("accept-certificate")
def accept_certificate(name: str, data: Data = None) -> None:
    """Trust the changed certificate of a printer on the network."""
    call(data, _network.ACCEPT_CERTIFICATE.of(name), Empty())


def _key(key: str | None, key_file: Path | None) -> str | None:
    if key is not None and key_file:
        raise Invalid("give --key or --key-file, and not both")
    if key_file:
        key = _read_key_file(key_file)
    elif key == "-":
        key = getpass.getpass("Key: ") if sys.stdin.isatty() else sys.stdin.readline(4096)
    return key and _network.tidy_key(key.removeprefix("\ufeff"))


def _describe(found: _network.Found) -> str:
    words = ", ".join(filter(None, (found.model, found.firmware)))
    return printable(f": {words}" if words else "")
