"""A driver on SPI, alone or in a daisy chain. Each transfer brings the answer to the one before."""

import asyncio
from typing import NamedTuple

from hotbed_kernel.config.options import Options, Pin, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import Count
from hotbed_motion.board import chip
from hotbed_motion.board.buses import SpiDevice
from hotbed_motion.core.device import Device
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError
from hotbed_motion.machine.wiring.boards import Wiring
from hotbed_motion.machine.wiring.buses import SpiOptions, spi_device

TMC_SPI_SPEED = 4_000_000
FRAME_BYTES = 5
WRITE = 0x80
TRIES = 5


class ChainOptions(Options, kw_only=True, frozen=True):
    cs_pin: Pin
    chain_length: Count = 1
    chain_position: Count = 1


class Chain(NamedTuple):
    device: SpiDevice
    length: int
    taken: set[int]
    lock: asyncio.Lock


class Chains(Device):
    SECTION = "tmc_spi"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self.by_select: dict[chip.Pin, Chain] = {}


class Spi:
    def __init__(self, section: Section, machine: Machine) -> None:
        options, chains = read_options(section, ChainOptions), machine.part(Chains).by_select
        read_options(section, SpiOptions)
        select = machine.part(Wiring).pins.parse(options.cs_pin, options.cs_pin.origin)
        length, position = options.chain_length, options.chain_position
        if length == 1 or select not in chains:
            device = spi_device(section, machine, options.cs_pin, mode=3, speed=TMC_SPI_SPEED)
            chains[select] = Chain(device, length, set(), asyncio.Lock())
        self._chain = chain = chains[select]
        if chain.length != length or position > length or position in chain.taken:
            raise section.error("needs its chain's chain_length, and its own chain_position in it")
        chain.taken.add(position)
        self._name = section.name
        self._offset = (length - position) * FRAME_BYTES  # what goes first ends up furthest

    async def read(self, address: int) -> int:
        return await self._exchange(self._frame(address, 0), self._frame(address, 0))

    async def write(self, address: int, word: int) -> None:
        for _ in range(TRIES):
            if await self._exchange(self._frame(address | WRITE, word), self._frame(0, 0)) == word:
                return
        raise CommandError(
            f"[{self._name}] does not answer on SPI. Check the motor power, the jumpers and cs_pin."
        )

    def _frame(self, address: int, word: int) -> bytes:
        own = bytes(self._offset) + bytes([address]) + word.to_bytes(4)
        return own.ljust(self._chain.length * FRAME_BYTES, b"\0")

    async def _exchange(self, first: bytes, second: bytes) -> int:
        async with self._chain.lock:
            self._chain.device.send(first)
            reply = await self._chain.device.transfer(second)
        return int.from_bytes(reply[self._offset + 1 : self._offset + FRAME_BYTES])
