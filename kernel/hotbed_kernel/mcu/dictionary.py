"""A board's data dictionary, and the encoding of the messages that it declares."""

import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

MAX_DICTIONARY_BYTES = 1 << 20
MAX_ENUMERATION_RANGE = 4096
MAX_MESSAGE_BYTES = 59

_MALFORMED = (ValueError, TypeError, AttributeError, LookupError, OverflowError, RecursionError)

Argument = int | bytes


class ProtocolError(Exception):
    """A dictionary or a message is malformed, or the firmware lacks what was asked of it."""


def encode_integer(value: int) -> bytes:
    """Seven bits a byte, high bits first. The first byte is worth -32 to 95."""
    if not -(1 << 31) <= value < 1 << 32:
        raise ProtocolError(f"{value} does not fit in 32 bits")
    if value >= 1 << 31:
        value -= 1 << 32  # the same 32 bits, and never longer
    encoded = [value & 0x7F]
    while not -32 <= value < 96:
        value >>= 7
        encoded.append(value & 0x7F | 0x80)
    return bytes(reversed(encoded))


def decode_integer(data: bytes, offset: int) -> tuple[int, int]:
    """The integer at `offset`, and the offset that follows it."""
    value = data[offset] & 0x7F
    if value >= 96:
        value -= 128
    while data[offset] & 0x80:
        offset += 1
        value = value << 7 | data[offset] & 0x7F
    return value, offset + 1


@dataclass(frozen=True)
class Message:
    """One command or response."""

    id: int
    name: str
    fields: Mapping[str, str]  # name to kind: the last letter of its printf format

    @classmethod
    def parse(cls, declaration: str, message_id: int) -> Self:
        name, *fields = declaration.split()
        pairs = (text.split("=") for text in fields)
        return cls(message_id, name, {key: form[-1] for key, form in pairs})

    def encode(self, arguments: Mapping[str, Argument]) -> bytes:
        """Encode the message.

        Extra arguments are ignored, so one call suits firmware versions with more or fewer fields.
        """
        encoded = encode_integer(self.id)
        for key in self.fields:
            if key not in arguments:
                raise ProtocolError(f'the firmware\'s "{self.name}" has an unknown field "{key}"')
            value = arguments[key]
            if isinstance(value, bytes):
                encoded += encode_integer(len(value)) + value
            else:
                encoded += encode_integer(value)
        if len(encoded) > MAX_MESSAGE_BYTES:
            raise ProtocolError(f'"{self.name}" is over {MAX_MESSAGE_BYTES} bytes long')
        return encoded

    def decode(self, data: bytes, offset: int) -> tuple[dict[str, Any], int]:
        values: dict[str, Any] = {}
        for key, kind in self.fields.items():
            number, offset = decode_integer(data, offset)
            if kind == "s":
                if not 0 <= number <= len(data) - offset:
                    raise IndexError
                values[key] = data[offset : offset + number]
                offset += number
            elif kind == "i":
                values[key] = (number + (1 << 31)) % (1 << 32) - (1 << 31)
            else:
                values[key] = number % (1 << 32)
        return values, offset


@dataclass
class Dictionary:
    commands: dict[str, Message]
    responses: dict[int, Message]
    constants: dict[str, Any] = field(default_factory=dict)
    enumerations: dict[str, dict[str, int]] = field(default_factory=dict)
    version: str = ""
    build_versions: str = ""

    @classmethod
    def bootstrap(cls) -> Self:
        """The two messages that have the same ids in every firmware. They fetch the dictionary."""
        return cls(
            {"identify": Message.parse("identify offset=%u count=%c", 1)},
            {0: Message.parse("identify_response offset=%u data=%.*s", 0)},
        )

    @classmethod
    def from_compressed(cls, data: bytes) -> Self:
        """Read the dictionary as a board sends it."""
        try:
            return cls.from_json(zlib.decompressobj().decompress(data, MAX_DICTIONARY_BYTES))
        except zlib.error as error:
            raise ProtocolError(f"the data dictionary is damaged: {error}") from None

    @classmethod
    def from_json(cls, text: bytes) -> Self:
        """Read the dictionary as a firmware build leaves it, in klipper.dict."""
        if len(text) > MAX_DICTIONARY_BYTES:
            raise ProtocolError(f"the data dictionary is over {MAX_DICTIONARY_BYTES} bytes long")
        try:
            document = json.loads(text)
            commands, responses = (
                [Message.parse(form, int(number)) for form, number in document[part].items()]
                for part in ("commands", "responses")
            )
            dictionary = cls(
                {command.name: command for command in commands},
                {response.id: response for response in responses},
                dict(document["config"]),
                {name: _expand(items) for name, items in document["enumerations"].items()},
                str(document.get("version", "")),
                str(document.get("build_versions", "")),
            )
            if not 0 < dictionary.frequency < 1 << 32:
                raise ValueError("CLOCK_FREQ is out of range")
        except KeyError as error:
            raise ProtocolError(f"the data dictionary has no {error}") from None
        except _MALFORMED as error:
            raise ProtocolError(f"this is not a data dictionary: {error}") from None
        return dictionary

    @property
    def frequency(self) -> float:
        """Clock ticks a second, as built."""
        return float(self.constants["CLOCK_FREQ"])

    def has(self, command: str) -> bool:
        return command in self.commands

    def number(self, kind: str, name: str) -> int | None:
        """The value of a name in an enumeration, such as a pin's."""
        return self.enumerations.get(kind, {}).get(name)

    def command(self, name: str) -> Message:
        if name not in self.commands:
            raise ProtocolError(f'the firmware was built without the command "{name}"')
        return self.commands[name]

    def response(self, name: str) -> Message:
        for response in self.responses.values():
            if response.name == name:
                return response
        raise ProtocolError(f'the firmware was built without the response "{name}"')

    def decode(self, content: bytes) -> list[tuple[str, dict[str, Any]]]:
        """The responses in a block, up to the first that is unknown or cut short."""
        decoded = []
        offset = 0
        try:
            while offset < len(content):
                message_id, offset = decode_integer(content, offset)
                response = self.responses[message_id]
                values, offset = response.decode(content, offset)
                decoded.append((response.name, values))
        except LookupError:
            pass  # debugging output, or a board that talks before it has been identified
        return decoded

    def name(self, kind: str, number: int) -> str:
        """The name of a value in an enumeration, such as a shutdown's reason."""
        names = self.enumerations.get(kind, {})
        return next((name for name in names if names[name] == number), f"code {number}")


def _expand(items: Mapping[str, int | list[int]]) -> dict[str, int]:
    """Spell out the ranges of an enumeration: "PA0": [16, 8] stands for PA0 to PA7."""
    values = {}
    for name, value in items.items():
        if isinstance(value, int):
            values[name] = value
            continue
        first_value, count = value
        if count > MAX_ENUMERATION_RANGE:
            raise ValueError(f"the range {name} is too long")
        stem = name.rstrip("0123456789")
        first_index = int(name[len(stem) :] or 0)
        values.update({f"{stem}{first_index + n}": first_value + n for n in range(count)})
    return values
