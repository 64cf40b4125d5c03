"""A chip's registers, and the host's copy of those that it writes."""

from typing import NamedTuple


class Field(NamedTuple):
    register: str
    shift: int
    width: int
    signed: bool

    def of(self, word: int) -> int:
        value = word >> self.shift & (1 << self.width) - 1
        return value - (value >> self.width - 1 << self.width) if self.signed else value

    @property
    def limits(self) -> tuple[int, int]:
        low = -(1 << self.width - 1) if self.signed else 0
        return low, low + (1 << self.width) - 1


class Register(NamedTuple):
    """`fields` go from bit 0 up, as in a data sheet: `name:width`, `-name` if signed, `_` a gap."""

    address: int
    access: str  # "r", "w" or "rw"
    fields: str


class Layout:
    def __init__(self, **registers: Register) -> None:
        self.registers = registers
        self.fields_of = {name: _parse(name, each.fields) for name, each in registers.items()}
        self.writable = {
            name: field
            for register, fields in self.fields_of.items()
            if "w" in registers[register].access
            for name, field in fields.items()
        }

    def decode(self, register: str, word: int) -> dict[str, int]:
        """The fields that aren't zero."""
        values = {name: field.of(word) for name, field in self.fields_of[register].items()}
        return {name: value for name, value in values.items() if value}

    def describe(self, register: str, word: int) -> str:
        fields = (f"{name}={value}" for name, value in self.decode(register, word).items())
        return f"{register + ':':<11} {word:08x} {' '.join(fields)}".rstrip()


class Shadow:
    """Most registers can't be read back, so what they should hold is kept here."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.words: dict[str, int] = {}

    def __contains__(self, name: str) -> bool:
        return name in self.layout.writable

    def __getitem__(self, name: str) -> int:
        field = self.layout.writable[name]
        return field.of(self.words.get(field.register, 0))

    def update(self, **values: int) -> list[str]:
        """Set fields, and return the registers that hold them.

        Fields that this chip lacks are ignored.
        """
        registers = []
        for name, value in values.items():
            if field := self.layout.writable.get(name):
                mask = (1 << field.width) - 1 << field.shift
                word = self.words.get(field.register, 0)
                self.words[field.register] = word & ~mask | int(value) << field.shift & mask
                registers.append(field.register)
        return list(dict.fromkeys(registers))


def _parse(register: str, text: str) -> dict[str, Field]:
    fields, shift = {}, 0
    for item in text.split():
        name, _, width = item.partition(":")
        if name != "_":
            fields[name.lstrip("-")] = Field(register, shift, int(width or 1), name[0] == "-")
        shift += int(width or 1)
    return fields
