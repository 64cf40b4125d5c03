"""[neopixel NAME]: a chain of WS2812 or like LEDs."""

from typing import Annotated

from msgspec import Meta

from hotbed_motion.api import (
    BoardError,
    Colour,
    ColourOptions,
    Lights,
    Machine,
    Options,
    Pin,
    Section,
    Wiring,
    channel_order,
    level_byte,
    read_options,
)

MAX_BYTES = 500  # the board does nothing but its timers while it shifts them out
CHUNK_BYTES = 24
LONGEST_BIT_S = 4e-6
LATCH_S = 50e-6
TRIES = 8  # a step's interrupt may spoil the timing of a bit
BEHIND_STEPS_S = 2.0  # a deadline that lets all steps go first


class NeopixelOptions(Options, kw_only=True, frozen=True):
    pin: Pin
    chain_count: Annotated[int, Meta(ge=1, le=MAX_BYTES)] = 1
    color_order: tuple[str, ...] = ("GRB",)


class Neopixel(Lights):
    def __init__(self, section: Section, machine: Machine) -> None:
        options = read_options(section, NeopixelOptions)
        super().__init__(section, machine, options.chain_count)
        orders = [channel_order(section, text) for text in options.color_order]
        self._orders = orders * options.chain_count if len(orders) == 1 else orders
        if len(self._orders) != options.chain_count:
            raise section.error("color_order needs one order, or one for each LED", "color_order")
        self._size = sum(map(len, self._orders))
        if self._size > MAX_BYTES:
            message = f"the chain has {self._size} colours in all, and the most is {MAX_BYTES}"
            raise section.error(message, "chain_count")
        self._pin = machine.part(Wiring).plain(options.pin)
        self._board = board = self._pin.board
        self._oid, self._channel = board.new_oid(), board.channel()
        self._in_board = b""
        board.on_configure(self._pin.where, self._configure)

    def _configure(self) -> None:
        board = self._board
        board.add_config(
            "config_neopixel",
            oid=self._oid,
            pin=board.pin_number(self._pin),
            data_size=self._size,
            bit_max_ticks=board.ticks(LONGEST_BIT_S),
            reset_min_ticks=board.ticks(LATCH_S),
        )

    async def show(self, colours: list[Colour]) -> None:
        leds = zip(colours, self._orders, strict=True)
        data = bytes(level_byte(colour[channel]) for colour, order in leds for channel in order)
        deadline = self._board.now() + BEHIND_STEPS_S
        for at in range(0, self._size, CHUNK_BYTES):
            if (chunk := data[at : at + CHUNK_BYTES]) != self._in_board[at : at + CHUNK_BYTES]:
                self._channel.send(
                    "neopixel_update", deadline=deadline, oid=self._oid, pos=at, data=chunk
                )
        self._in_board = data
        for _ in range(TRIES):
            result = await self._channel.query("neopixel_send", "neopixel_result", oid=self._oid)
            if result["success"]:
                return
        raise BoardError("its board was too busy to keep the timing")


load = Neopixel
OPTIONS = (NeopixelOptions, ColourOptions)
