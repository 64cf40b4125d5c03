"""Chips on a board's SPI and I2C buses, in hardware or bit-banged on any pins."""

from typing import NamedTuple

from hotbed_motion.board.board import Board
from hotbed_motion.board.chip import Pin
from hotbed_motion.board.errors import BoardError, PinError


class SpiPins(NamedTuple):
    """The pins of a software SPI bus. Claim them with `share`, since several chips may use them."""

    sclk_pin: Pin
    mosi_pin: Pin
    miso_pin: Pin


class I2cPins(NamedTuple):
    scl_pin: Pin
    sda_pin: Pin


def _hardware_bus(board: Board, kind: str, name: str | None, where: str) -> int:
    """The number of a bus, by default the firmware's first. Its pins become reserved."""
    enumerations = board.dictionary.enumerations
    # A SAMD has one list of buses, each of which can be of either kind.
    listed_as = "bus" if kind not in enumerations and "bus" in enumerations else kind
    if name is None:
        buses = enumerations.get(listed_as, {})
        name = next((each for each in buses if buses[each] == 0), None)
        if name is None and buses:
            raise PinError(where, f'board "{board.name}" needs a {kind}: {", ".join(buses)}')
    if name is None:
        return 0
    board.reserve_pins(f"BUS_PINS_{name}", name)
    return board.enumerated(listed_as, name, where)


def _check_same_board(board: Board, pins: SpiPins | I2cPins) -> None:
    for pin in pins:
        if pin.board is not board:
            raise PinError(pin.where, f'all the pins of this bus must be on board "{board.name}"')


def _pin_numbers(pins: SpiPins | I2cPins) -> dict[str, int]:
    return {role: pin.board.pin_number(pin) for role, pin in pins._asdict().items()}


class SpiDevice:
    """`bus` is a hardware bus's name, None for the board's first, or pins to bit-bang.

    `shutdown_message` is sent by the board itself, should it shut down.
    """

    def __init__(
        self,
        board: Board,
        where: str,
        bus: str | SpiPins | None,
        select: Pin | None,
        *,
        mode: int,
        speed: int,
        select_high: bool = False,
        shutdown_message: bytes | None = None,
    ) -> None:
        if isinstance(bus, SpiPins):
            _check_same_board(board, bus)
        self.board = board
        self.oid = board.new_oid()
        self.channel = board.channel()
        self._where = where
        self._bus = bus
        self._select = select
        self._select_high = select_high
        self._mode = mode
        self._speed = speed
        self._shutdown_message = shutdown_message
        self._shutdown_oid = board.new_oid() if shutdown_message is not None else 0
        board.on_configure(where, self._configure)

    def send(self, data: bytes, *, earliest: float | None = None) -> None:
        self.channel.send("spi_send", earliest=earliest, oid=self.oid, data=data)

    async def transfer(
        self, data: bytes, *, earliest: float | None = None, repeatable: bool = True
    ) -> bytes:
        """The bytes that come back as `data` goes out.

        Some chips answer the previous transfer. For those, set `repeatable` only if `data` may be
        sent twice, and the second answer is as good as the first.
        """
        reply = await self.channel.query(
            "spi_transfer",
            "spi_transfer_response",
            earliest=earliest,
            repeatable=repeatable,
            oid=self.oid,
            data=data,
        )
        return bytes(reply["response"])

    def _configure(self) -> None:
        board, oid = self.board, self.oid
        if self._select is None:
            board.add_config("config_spi_without_cs", oid=oid)
        else:
            number = board.pin_number(self._select)
            board.add_config("config_spi", oid=oid, pin=number, cs_active_high=self._select_high)
        if isinstance(self._bus, SpiPins):
            is_current = board.dictionary.has("spi_set_sw_bus")
            board.add_config(
                "spi_set_sw_bus" if is_current else "spi_set_software_bus",
                oid=oid,
                mode=self._mode,
                rate=self._speed,
                pulse_ticks=board.ticks(1 / self._speed),
                **_pin_numbers(self._bus),
            )
        else:
            bus = _hardware_bus(board, "spi_bus", self._bus, self._where)
            board.add_config("spi_set_bus", oid=oid, spi_bus=bus, mode=self._mode, rate=self._speed)
        if self._shutdown_message is not None:
            board.add_config(
                "config_spi_shutdown",
                oid=self._shutdown_oid,
                spi_oid=oid,
                shutdown_msg=self._shutdown_message,
            )


class I2cDevice:
    """`bus` is a hardware bus's name, None for the board's first, or pins to bit-bang.

    When the chip doesn't answer, current firmware makes these raise; older firmware shuts down.
    """

    def __init__(
        self,
        board: Board,
        where: str,
        bus: str | I2cPins | None,
        *,
        address: int,
        speed: int = 100_000,
    ) -> None:
        if isinstance(bus, I2cPins):
            _check_same_board(board, bus)
        self.board = board
        self.oid = board.new_oid()
        self.channel = board.channel()
        self._where = where
        self._bus = bus
        self._address = address
        self._speed = speed
        board.on_configure(where, self._configure)

    def send(self, data: bytes, *, earliest: float | None = None) -> None:
        """Write, without waiting to hear whether the chip took it."""
        command = "i2c_transfer" if self.board.dictionary.has("i2c_transfer") else "i2c_write"
        self.channel.send(
            command, earliest=earliest, oid=self.oid, write=data, read_len=0, data=data
        )

    async def write(self, data: bytes) -> None:
        if self.board.dictionary.has("i2c_transfer"):
            await self.read(data, 0)
        else:
            self.send(data)
            await self.channel.query("get_clock", "clock")  # answered once the write is over

    async def read(self, register: bytes, count: int, *, repeatable: bool = True) -> bytes:
        """Write `register`, then read `count` bytes."""
        dictionary = self.board.dictionary
        is_current = dictionary.has("i2c_transfer")
        reply = await self.channel.query(
            "i2c_transfer" if is_current else "i2c_read",
            "i2c_response" if is_current else "i2c_read_response",
            repeatable=repeatable,
            oid=self.oid,
            write=register,
            reg=register,
            read_len=count,
        )
        status = reply.get("i2c_bus_status")
        if status is not None and status != dictionary.number("i2c_bus_status", "SUCCESS"):
            raise BoardError(
                f"The I2C chip at address {self._address} ({self._where}) failed with"
                f" {dictionary.name('i2c_bus_status', status)}. Check its wiring and address."
            )
        return bytes(reply["response"])

    def _configure(self) -> None:
        board = self.board
        settings = {"oid": self.oid, "rate": self._speed, "address": self._address}
        if isinstance(self._bus, I2cPins):
            is_current = board.dictionary.has("i2c_set_sw_bus")
            command = "i2c_set_sw_bus" if is_current else "i2c_set_software_bus"
            settings |= _pin_numbers(self._bus) | {"pulse_ticks": board.ticks(0.5 / self._speed)}
        else:
            command = "i2c_set_bus"
            settings["i2c_bus"] = _hardware_bus(board, "i2c_bus", self._bus, self._where)
        # Firmware from before there were software buses takes all its settings here.
        board.add_config("config_i2c", **({"i2c_bus": 0} | settings))
        if board.dictionary.has("i2c_set_bus") or isinstance(self._bus, I2cPins):
            board.add_config(command, **settings)
