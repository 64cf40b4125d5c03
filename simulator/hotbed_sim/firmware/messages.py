"""Commands and responses: each is declared where it is handled, and numbered here."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from hotbed_sim.firmware.reasons import Reason, Shutdown
from hotbed_sim.firmware.wire import decode_int, encode_int
from hotbed_sim.hardware.pins import Pin

Handler = TypeVar("Handler", bound=Callable[..., None])

COMMANDS: dict[int, "Command"] = {}
RESPONSES: list["Response"] = []
ENUMERATIONS: dict[str, Sequence[str]] = {}

# Every host knows the first two. Klipper's can't take a negative id for the others.
_FIRST = "identify_response identify queue_step set_next_step_dir reset_step_clock"
_FIXED_IDS = {name: number for number, name in enumerate(_FIRST.split())}
# As in real dictionaries, the one-byte ids are used up first, and some of those are negative.
_free_ids = itertools.chain(range(len(_FIXED_IDS), 96), range(-32, 0), itertools.count(128))

# An integer parameter is cut to its C type by ((value + bias) & mask) - bias.
_BYTES, _PIN = (0, 0), (-1, 0)
_MASK_AND_BIAS = {
    "%c": (0xFF, 0),
    "%hu": (0xFFFF, 0),
    "%hi": (0xFFFF, 0x8000),
    "%u": (0xFFFFFFFF, 0),
    "%i": (0xFFFFFFFF, 0x80000000),
    "%*s": _BYTES,
}


def _take_id(name: str) -> int:
    return _FIXED_IDS[name] if name in _FIXED_IDS else next(_free_ids)


def enumeration(parameter: str, *names: str) -> Sequence[str]:
    """Declares the names that the host may use for the values 0, 1, ... of a parameter."""
    ENUMERATIONS[parameter] = names
    return names


class Response:
    def __init__(self, form: str) -> None:
        self.form = form
        self.id = _take_id(form.split()[0])
        self._prefix = encode_int(self.id)
        RESPONSES.append(self)

    def encode(self, values: Sequence[int | bytes]) -> bytes:
        return self._prefix + b"".join(
            encode_int(value) if isinstance(value, int) else bytes((len(value),)) + value
            for value in values
        )


class Command:
    def __init__(self, form: str, handler: Callable[..., None], in_shutdown: bool) -> None:
        name, *parameters = form.split()
        self.form = form
        self.id = _take_id(name)
        self.handler = handler
        self.in_shutdown = in_shutdown
        self.takes_oid = " oid=" in form
        self.creates = handler.__name__ == "__init__"
        self.owner: type = object
        self._kinds = [
            _PIN if key == "pin" or key.endswith("_pin") else _MASK_AND_BIAS[kind]
            for key, kind in (parameter.split("=") for parameter in parameters)
        ]

    def parse(self, data: bytes, at: int, pins: Sequence[Pin]) -> tuple[list[Any], int]:
        """The arguments that start at an offset, and the offset after them."""
        arguments: list[Any] = []
        for mask, bias in self._kinds:
            value, at = decode_int(data, at)
            if mask > 0:
                arguments.append((value + bias & mask) - bias)
            elif mask:
                if not 0 <= value < len(pins):
                    raise Shutdown(Reason.UNKNOWN_PIN)
                arguments.append(pins[value])
            else:
                if not 0 <= value <= len(data) - at:
                    raise Shutdown(Reason.MALFORMED_COMMAND)
                arguments.append(data[at : at + value])
                at += value
        return arguments, at


def command(form: str, in_shutdown: bool = False) -> Callable[[Handler], Handler]:
    """Makes a function the handler of a command.

    A device's `__init__` gets the board and every argument. Its other methods are called on the
    device that the oid names, with the remaining arguments. With no oid, the board comes first.
    """

    def register(handler: Handler) -> Handler:
        declared = Command(form, handler, in_shutdown)
        COMMANDS[declared.id] = declared
        return handler

    return register


def claim_commands(device_class: type) -> None:
    """Notes which commands may only be sent to an oid of this class."""
    methods = list(vars(device_class).values())
    for declared in COMMANDS.values():
        if declared.handler in methods:
            declared.owner = device_class
