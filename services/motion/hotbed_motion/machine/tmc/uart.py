"""A driver's single-wire UART, which the board bit-bangs."""

import asyncio
from typing import Annotated

from msgspec import Meta

from hotbed_kernel.config.options import Options, Pin, read_options
from hotbed_kernel.config.sections import Section
from hotbed_motion.board import chip
from hotbed_motion.board.board import Board
from hotbed_motion.core.device import Device
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError
from hotbed_motion.machine.wiring.boards import Wiring

BAUD, AVR_BAUD = 40_000, 9_000
SYNC, WRITE, REPLY = 0xF5, 0x80, b"\x05\xff"
WRITE_COUNTER = 0x02
TRIES = 5


class UartOptions(Options, kw_only=True, frozen=True):
    uart_pin: Pin
    tx_pin: Pin | None = None
    select_pins: tuple[Pin, ...] = ()
    uart_address: Annotated[int, Meta(ge=0, le=7)] = 0


def datagram(payload: bytes) -> bytes:
    """With its CRC, and a start and a stop bit around each byte, packed lowest bit first."""
    crc = 0
    for bit in (byte >> n & 1 for byte in payload for n in range(8)):
        crc = (crc << 1 ^ (0x07 if crc >> 7 != bit else 0)) & 0xFF
    bits = sum((0x200 | byte << 1) << 10 * n for n, byte in enumerate([*payload, crc]))
    return bits.to_bytes(((len(payload) + 1) * 10 + 7) // 8, "little")


class Wire:
    """Up to four drivers may share one by address, and more through a multiplexer."""

    def __init__(self, rx: chip.Pin, tx: chip.Pin, lock: asyncio.Lock) -> None:
        self.board = board = rx.board
        self.lock = lock
        self.users: set[object] = set()
        self._oid = board.new_oid()
        self._channel = board.channel()
        self._selectors: dict[str, int] = {}

        def configure() -> None:
            is_avr = str(board.dictionary.constants.get("MCU", "")).startswith(("atmega", "at90"))
            board.add_config(
                "config_tmcuart",
                oid=self._oid,
                rx_pin=board.pin_number(rx),
                pull_up=rx.pull,
                tx_pin=board.pin_number(tx),
                bit_time=board.ticks(1 / (AVR_BAUD if is_avr else BAUD)),
            )

        board.on_configure(rx.where, configure)

    def add_selector(self, pin: chip.Pin) -> None:
        if pin.name not in self._selectors:
            board = self.board
            oid = self._selectors[pin.name] = board.new_oid()
            board.on_configure(
                pin.where,
                lambda: board.add_config(
                    "config_digital_out",
                    oid=oid,
                    pin=board.pin_number(pin),
                    value=0,
                    default_value=0,
                    max_duration=0,
                ),
            )

    def select(self, levels: dict[str, bool]) -> None:
        for name, level in levels.items():
            self._channel.send("update_digital_out", oid=self._selectors[name], value=int(level))

    async def exchange(self, payload: bytes, reply_size: int) -> bytes:
        reply = await self._channel.query(
            "tmcuart_send",
            "tmcuart_response",
            oid=self._oid,
            write=datagram(payload),
            read=reply_size,
        )
        return bytes(reply["read"])


class Wires(Device):
    SECTION = "tmc_uart"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._wires: dict[chip.Pin, Wire] = {}
        self._locks: dict[Board, asyncio.Lock] = {}  # bit-banging two at once garbles both

    def wire_on(self, rx: chip.Pin, tx: chip.Pin) -> Wire:
        if rx not in self._wires:
            self._wires[rx] = Wire(rx, tx, self._locks.setdefault(rx.board, asyncio.Lock()))
        return self._wires[rx]


class Uart:
    def __init__(self, section: Section, machine: Machine) -> None:
        options, wiring = read_options(section, UartOptions), machine.part(Wiring)
        self._name = section.name
        self._address = options.uart_address
        rx = wiring.input(options.uart_pin, share="tmc_rx")
        if rx.inverted:
            raise options.uart_pin.error('a uart_pin can\'t have "!"')
        if self._address > (last := {"tmc2208": 0, "tmc2209": 3}.get(section.kind, 7)):
            raise section.error(f"uart_address must be at most {last}", "uart_address")
        tx = wiring.plain(options.tx_pin, share="tmc_tx") if options.tx_pin else rx
        self._wire = machine.part(Wires).wire_on(rx, tx)
        self._levels: dict[str, bool] = {}
        for text in options.select_pins:
            pin = wiring.pins.plain(text.replace("!", ""), text.origin, share="tmc_select")
            self._wire.add_selector(pin)
            self._levels[pin.name] = "!" not in text
            if pin.board is not rx.board:
                raise text.error("select_pins must be on the same board as uart_pin")
        if tx.board is not rx.board:
            raise section.error("tx_pin must be on the same board as uart_pin", "tx_pin")
        identity = (self._address, *sorted(self._levels.items()))
        if identity in self._wire.users:
            raise section.error("shares its uart_pin, so needs its own uart_address or select_pins")
        self._wire.users.add(identity)

    async def read(self, address: int) -> int:
        async with self._wire.lock:
            self._wire.select(self._levels)
            return await self._read(address)

    async def write(self, address: int, word: int) -> None:
        """The chip doesn't answer a write, but counts those that it took."""
        payload = bytes([SYNC, self._address, address | WRITE]) + word.to_bytes(4)
        async with self._wire.lock:
            self._wire.select(self._levels)
            count = await self._read(WRITE_COUNTER)
            for _ in range(TRIES):
                await self._wire.exchange(payload, 0)
                if await self._read(WRITE_COUNTER) != count:
                    return
        raise CommandError(f"[{self._name}] does not take what is written to it. Check its wiring.")

    async def _read(self, address: int) -> int:
        for _ in range(TRIES):
            reply = await self._wire.exchange(bytes([SYNC, self._address, address]), 10)
            bits = int.from_bytes(reply, "little")
            word = bytes(bits >> 10 * n + 1 & 0xFF for n in range(3, 7))
            if reply == datagram(REPLY + bytes([address]) + word):
                return int.from_bytes(word)
        raise CommandError(
            f"[{self._name}] does not answer on its UART."
            " Check the motor power, the jumpers, uart_pin and uart_address."
        )
