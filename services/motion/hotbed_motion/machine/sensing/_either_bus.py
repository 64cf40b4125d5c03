"""Accelerometers that are on SPI if their section has a `cs_pin`, and otherwise on I2C."""

import struct
from collections.abc import Iterator
from typing import ClassVar

from hotbed_kernel.config.options import Options, Pin, read_options
from hotbed_motion.board.buses import SpiDevice
from hotbed_motion.core.device import Device
from hotbed_motion.machine.sensing.accelerometer import AccelerometerChip
from hotbed_motion.machine.wiring.buses import i2c_device, spi_device


class _EitherBusOptions(Options, kw_only=True, frozen=True):
    cs_pin: Pin | None = None


class _EitherBusChip(AccelerometerChip):
    SAMPLE_BYTES = 6
    RATE_HZ: ClassVar[int]
    SPI_MODE: ClassVar[int]
    SPI_SPEED: ClassVar[int]
    I2C_ADDRESS: ClassVar[int]

    def __init__(self, owner: Device) -> None:
        section, machine = owner.section, owner.machine
        select = read_options(section, _EitherBusOptions).cs_pin
        bus = (
            spi_device(section, machine, select, mode=self.SPI_MODE, speed=self.SPI_SPEED)
            if select
            else i2c_device(section, machine, address=self.I2C_ADDRESS, speed=400_000)
        )
        super().__init__(owner, bus, self.RATE_HZ)

    def _wiring(self) -> dict[str, int]:
        bus = "spi" if isinstance(self.bus, SpiDevice) else "i2c"
        kind = self.board.dictionary.number("bus_oid_type", bus) or 0
        return {"bus_oid": self.bus.oid, "bus_oid_type": kind}

    def _counts(self, data: bytes) -> Iterator[tuple[int, ...]]:
        return struct.iter_unpack("<3h", data)
