"""Adds a printer by its address, once that has been tested, and tells the network service of it."""

import asyncio
from contextlib import suppress

from hotbed_farm._addresses import Addresses
from hotbed_farm._membership import Membership
from hotbed_farm.printers import Roster
from hotbed_proto import _network
from hotbed_proto._network import Address, AddressChange, AskTickets, Found, ShownAddress, Ticket
from hotbed_proto.contract import check_name
from hotbed_proto.errors import Conflict, Forbidden, HotbedError, NotFound, TooLarge, Unavailable
from hotbed_proto.farm import OfPrinter
from hotbed_proto.kit.bus import Bus, Call
from hotbed_proto.kit.guards import serve_to_services


class ByAddress:
    def __init__(self, bus: Bus, addresses: Addresses, roster: Roster, members: Membership) -> None:
        self._bus = bus
        self._addresses = addresses
        self._roster = roster
        self._members = members
        self._storing = asyncio.Lock()  # two names must not get one address at the same moment

    async def serve(self) -> None:
        await serve_to_services(self._bus, _network.ADD_BY_ADDRESS, self._add)
        await serve_to_services(self._bus, _network.CHANGE_ADDRESS, self._change)
        await serve_to_services(self._bus, _network.ADDRESS, self._show)
        await self._bus.serve(_network.TICKETS, self._tickets)

    async def _add(self, request: Address, call: Call) -> Found:
        name = check_name(request.printer)
        address = _tidied(name, request.driver, request.key)
        async with self._members.lock_of(name):
            if await self._members.has_node(name):
                raise Conflict(f"there is a printer {name} already: choose another name")
            if len(self._addresses) >= _network.MAX_PRINTERS:
                raise TooLarge(f"a farm may have {_network.MAX_PRINTERS} printers by address")
            found = await self._test(address)
            async with self._storing:
                await self._require_unused(address)
                await self._addresses.put(name, address)
                await self._roster.add(OfPrinter(name), call)
        await self._tell_network(name)
        return found

    async def _change(self, request: AddressChange, _call: Call) -> Found:
        name = request.printer
        async with self._members.lock_of(name):
            if self._addresses.is_configured(name):
                raise Conflict(f"{name}'s address and key are in the settings: change them there")
            old = self._stored(name)
            key = old.key if request.key is None else request.key
            address = _tidied(name, request.driver or old.driver, key)
            found = await self._test(address)
            async with self._storing:
                await self._require_unused(address)
                await self._addresses.put(name, address)
        await self._tell_network(name)
        return found

    async def _show(self, which: OfPrinter, _call: Call) -> ShownAddress:
        if each := self._addresses.in_settings.get(which.printer):
            driver = _network.tidy_driver(each.driver)
            return ShownAddress(driver, bool(each.key or each.key_file), is_in_settings=True)
        address = self._stored(which.printer)
        return ShownAddress(address.driver, bool(address.key))

    async def _tickets(self, ask: AskTickets, call: Call) -> list[Ticket]:
        if call.caller != _network.SERVICE:
            raise Forbidden("printers' keys are only for the network service")
        addresses, members = self._addresses, self._members
        addresses.named_by_network = configured = [
            name
            for name in map(check_name, ask.configured)
            if addresses.is_configured(name)
            or addresses.get(name)
            or not await members.has_node(name, counts_connected=False)
        ]
        listed = await self._listed()
        if ask.is_starting and set(configured) - set(listed):
            listed = [each.name for each in (await self._roster.enrol(configured)).printers]
        wanted = {name: None if name in configured else addresses.get(name) for name in listed}
        return [
            Ticket(name, address, await members.credentials_of(name))
            for name, address in wanted.items()
            if name in configured or (address and not members.is_run_here(name))
        ]

    def _stored(self, name: str) -> Address:
        if address := self._addresses.get(name):
            return address
        raise NotFound(f'no printer "{name[:80]}" has been added by its address')

    async def _listed(self) -> list[str]:
        return [each.name for each in (await self._roster._listing()).printers]

    async def _require_unused(self, address: Address) -> None:
        """Two nodes on one printer could each start a job on the same clear bed."""
        others = set(self._addresses.owners_of(address.driver)) - {address.printer}
        if others := others & set(await self._listed()):
            raise Conflict(f"the printer at that address is in the farm already, as {min(others)}")

    async def _test(self, address: Address) -> Found:
        await self._require_unused(address)
        try:
            return await self._bus.call(_network.TRY_ADDRESS, address)
        except Unavailable as error:
            raise Unavailable(f"the address can't be tested: {error}") from None

    async def _tell_network(self, name: str) -> None:
        with suppress(HotbedError):  # it also asks by itself
            await self._bus.call(_network.FOLLOW_FARM, OfPrinter(name))


def _tidied(name: str, driver: str, key: str) -> Address:
    return Address(name, _network.tidy_driver(driver), _network.tidy_key(key))
