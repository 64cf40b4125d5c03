"""The farm's list of printers, kept here so that no command waits for the farm."""

import asyncio
from collections.abc import Collection
from contextlib import suppress

from hotbed_proto import farm
from hotbed_proto.contract import Empty
from hotbed_proto.errors import HotbedError, Invalid, NotFound
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.printer_client import SILENCE_S, Printers
from hotbed_proto.printer import OBJECTS_LIST

REFRESH_EVERY_S = 15.0  # in case the event of a change was lost


class Directory:
    def __init__(self, bus: Bus, printers: Printers, configured: Collection[str]) -> None:
        self._bus = bus
        self._evident = set(configured)
        self._names: list[str] = []

    async def names(self) -> list[str]:
        if not self._names:
            await self._refresh()
        return self._names

    async def resolve(self, name: str | None) -> str:
        """The printer that a URL names, or the farm's first printer if it names none."""
        if name is None:
            if names := await self.names():
                return names[0]
            raise NotFound("No printer has been added yet")
        if name in self._names or (not self._names and await self._is_evident(name)):
            return name
        await self._refresh()
        if name not in self._names:
            raise NotFound(f"There is no printer {name[:80]}")
        return name

    async def _check_all_exist(self, names: Collection[str] | None) -> None:
        """Refuse a role for a printer that the farm lacks: its name is most likely mistyped."""
        for name in names or ():
            try:
                await self.resolve(name)
            except NotFound as error:
                hint = "name only the farm's printers, or give null for all of them"
                raise Invalid(f'The field "printers" is wrong. {error.message}: {hint}') from None

    async def follow(self) -> None:
        subscription = await self._bus.subscribe(farm.PRINTERS_CHANGED, self._adopt)
        try:
            while True:
                with suppress(HotbedError):
                    await self._refresh()
                await asyncio.sleep(REFRESH_EVERY_S)
        finally:
            await subscription.close()

    async def _is_evident(self, name: str) -> bool:
        """Whether the printer is known to exist, without a word from the farm."""
        if name not in self._evident:
            with suppress(HotbedError):
                await self._bus.call(OBJECTS_LIST.of(name), Empty(), timeout_s=SILENCE_S)
                self._evident.add(name)
        return name in self._evident

    async def _refresh(self) -> None:
        self._adopt(await self._bus.call(farm.PRINTERS, Empty()))

    def _adopt(self, listed: farm.Printers) -> None:
        self._names = [printer.name for printer in listed.printers]
