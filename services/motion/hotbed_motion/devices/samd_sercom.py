"""[samd_sercom NAME]: gives a SAMD chip's serial unit its pins, to serve as an SPI or I2C bus."""

from hotbed_motion.api import Device, Machine, Options, Pin, Section, Wiring, read_options


class _SercomOptions(Options, kw_only=True, frozen=True):
    sercom: str
    tx_pin: Pin
    clk_pin: Pin
    rx_pin: Pin | None = None


class _SamdSercom(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        options, wiring = read_options(section, _SercomOptions), machine.part(Wiring)
        named = {"tx": options.tx_pin, "clk": options.clk_pin, "rx": options.rx_pin}
        self._pins = {role: wiring.plain(name) for role, name in named.items() if name}
        self._sercom, board = options.sercom, self._pins["tx"].board
        if any(pin.board is not board for pin in self._pins.values()):
            raise section.error("needs all of its pins on one board")
        board.on_configure(options.tx_pin.origin, self._configure)

    def _configure(self) -> None:
        for role, pin in self._pins.items():
            pin.board.add_config(
                "set_sercom_pin",
                bus=pin.board.enumerated("bus", self._sercom, pin.where),
                sercom_pin_type=pin.board.enumerated("sercom_pin_type", role, pin.where),
                pin=pin.board.pin_number(pin),
            )


load = _SamdSercom
OPTIONS = (_SercomOptions,)
