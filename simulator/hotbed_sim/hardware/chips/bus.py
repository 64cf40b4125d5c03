"""What a chip offers to the board that it is wired to."""

from abc import ABC, abstractmethod


class SpiChip(ABC):
    # In any other mode, the board reads nothing but ones.
    spi_modes: tuple[int, ...] = (0, 1, 2, 3)

    @abstractmethod
    def transfer(self, data: bytes) -> bytes:
        """The bytes that the chip shifts out while it is selected and receives these."""


class _NoAnswerError(Exception):
    """An I²C chip does not acknowledge its address."""


class I2cChip(ABC):
    @abstractmethod
    def exchange(self, written: bytes, read_count: int) -> bytes:
        """Takes a write, and then gives so many bytes."""


class Sampler(ABC):
    """A chip that measures at a rate of its own."""

    @abstractmethod
    def rate_hz(self) -> float:
        """Samples a second, or 0 while it is not set up to measure."""

    @abstractmethod
    def sample(self) -> tuple[int, ...]:
        """Its reading now, in counts."""
