"""The addresses and keys of printers on the network.

They are in a file of their own, which only its owner reads. A key that is replaced or removed is
then gone, whereas a database would keep it in its free pages and in its copies.
"""

import asyncio
from collections.abc import Mapping
from pathlib import Path

import msgspec

from hotbed_proto._network import Address, is_by_address, tidy_driver
from hotbed_proto.errors import Damaged, DiskFailed, Invalid
from hotbed_proto.kit._disk import replacing
from hotbed_proto.kit.settings import PrinterSettings

FILE_NAME = "printer-keys-v1.json"


class Addresses:
    def __init__(self, folder: Path, settings: Mapping[str, PrinterSettings]) -> None:
        self.problem = ""
        self.in_settings = {n: each for n, each in settings.items() if is_by_address(each.driver)}
        self.named_by_network: list[str] = []  # in its settings, which may be another file
        self._file = folder / FILE_NAME
        self._turn = asyncio.Lock()
        self._stored: dict[str, Address] = {}
        try:
            stored = msgspec.json.decode(self._file.read_bytes(), type=list[Address])
            self._stored = {each.printer: each for each in stored}
        except FileNotFoundError:
            pass
        except (OSError, ValueError, msgspec.DecodeError):
            self.problem = (
                f"{self._file} is damaged or can't be read: restore a backup, or move it away, "
                "restart hotbed and add its printers again"
            )

    def __len__(self) -> int:
        return len(self._stored)

    def get(self, name: str) -> Address | None:
        return self._stored.get(name)

    def is_configured(self, name: str) -> bool:
        return name in self.in_settings or name in self.named_by_network

    def owners_of(self, driver: str) -> list[str]:
        owners = [name for name, each in self._stored.items() if each.driver == driver]
        for name, each in self.in_settings.items():
            try:
                owners += [name] if tidy_driver(each.driver) == driver else []
            except Invalid:  # its node says so
                continue
        return owners

    async def put(self, name: str, address: Address | None) -> None:
        async with self._turn:
            stored = {key: each for key, each in self._stored.items() if key != name}
            stored |= {name: address} if address else {}
            if stored != self._stored:
                await asyncio.to_thread(self._write, list(stored.values()))
                self._stored = stored

    def _write(self, addresses: list[Address]) -> None:
        if self.problem:
            raise Damaged(self.problem)
        try:
            with replacing(self._file) as file:
                Path(file.name).chmod(0o600)
                file.write(msgspec.json.encode(addresses))
        except OSError as error:
            raise DiskFailed(f"{self._file} cannot be written: {error.strerror}") from None
