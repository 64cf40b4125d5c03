"""Declares a method as a G-code command. Its signature says which parameters it takes.

    @command("SET_FAN_SPEED", "Set a fan's speed", key="FAN")
    def set_speed(self, speed: Fraction = 0.0) -> None: ...

`speed` is filled from `SPEED=`, or for a classic command `s` from `S`. Parameters that the method
doesn't name are passed over. One annotated as `Command` receives the whole command.
"""

import inspect
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple, TypeVar

from msgspec import structs

from hotbed_kernel._klipper_lines import assignments, with_unquoted_name, words
from hotbed_kernel.config.options import Options, option_fields
from hotbed_kernel.gcode import is_classic, without_comment
from hotbed_kernel.values import _parameter_converter
from hotbed_motion.driver import CommandError

Handler = Callable[..., Awaitable[None] | None]
HandlerT = TypeVar("HandlerT", bound=Handler)
StructT = TypeVar("StructT", bound=Options)
_QUOTED_CHARACTERS = 120


@dataclass
class Command:
    name: str
    arguments: str
    line: str = ""  # all of it, if it was read as Klipper reads it

    @cached_property
    def parameters(self) -> dict[str, str]:
        if is_classic(self.name):
            return {word: value for word, value in words(self.arguments).items() if word != "*"}
        try:
            return (with_unquoted_name if self._has_loose_name else assignments)(self.arguments)
        except ValueError as error:
            raise self.error(str(error)) from None

    @property
    def _has_loose_name(self) -> bool:
        if "EXCLUDE_OBJECT" not in self.name:  # a macro may have renamed the command
            return False
        try:
            assignments(self.arguments)
        except ValueError:
            return True
        return False

    @property
    def _text(self) -> str:
        """What M117 shows, and a macro's `rawparams`. Klipper leaves a comment in."""
        is_whole = self.line or not is_classic(self.name)
        return self.arguments if is_whole else without_comment(self.arguments)

    @property
    def _context(self) -> dict[str, Any]:
        """What a template sees of the command. The `params` of `M109 R150` also hold M."""
        is_classic_line = is_classic(self.name)
        found = words(self.line or f"{self.name} {self.arguments}") if is_classic_line else None
        return {"params": found or dict(self.parameters), "rawparams": self._text}

    def get(self, name: str, kind: Any) -> Any:
        """A parameter that no signature can list, or None if it is absent."""
        if name not in self.parameters:
            return None
        try:
            return _parameter_converter(kind)(self.parameters[name])
        except ValueError as error:
            raise self.error(f"{name} {error}") from None

    def override(self, options: StructT, **renamed: str) -> StructT:
        """A copy of the options, overridden by any matching parameters of this command."""
        fields = option_fields(type(options))
        given = {f.name: self.get(renamed.get(f.name, f.name.upper()), f.type) for f in fields}
        return structs.replace(options, **{k: v for k, v in given.items() if v is not None})

    def error(self, reason: str) -> CommandError:
        line = f"{self.name} {self.arguments}".strip()[:_QUOTED_CHARACTERS]
        return CommandError(f"Error on '{line}': {reason[: 4 * _QUOTED_CHARACTERS]}")


class Declaration(NamedTuple):
    name: str
    help: str = ""
    key: str = ""  # the parameter that picks one of several devices, by its label
    always: bool = False  # it also runs while the printer is not ready


def command(
    name: str, help: str = "", *, key: str = "", always: bool = False
) -> Callable[[HandlerT], HandlerT]:
    def declare(method: HandlerT) -> HandlerT:
        vars(method).setdefault("commands", []).append(Declaration(name, help, key, always))
        return method

    return declare


def declared_commands(owner: object) -> list[tuple[Declaration, Handler]]:
    kind: type = type(owner)
    return [(declaration, getattr(owner, name)) for declaration, name in _declared_by(kind)]


@cache  # a config may have hundreds of macros
def _declared_by(owner: type) -> list[tuple[Declaration, str]]:
    members = {name: m for kind in owner.__mro__[::-1] for name, m in vars(kind).items()}
    return [
        (declaration, name)
        for name, member in members.items()
        if inspect.isfunction(member)
        for declaration in vars(member).get("commands", ())
    ]


def call_handler(handler: Handler, command: Command) -> Awaitable[None] | None:
    arguments: dict[str, Any] = {}
    for name, key, kind, required in _signature(getattr(handler, "__func__", handler)):
        if kind is Command:
            arguments[name] = command
        elif key in command.parameters:
            arguments[name] = command.get(key, kind)
        elif required:
            raise command.error(f"{key} is missing")
    return handler(**arguments)


@cache
def _signature(function: Handler) -> list[tuple[str, str, Any, bool]]:
    return [
        (name, name.rstrip("_").upper(), parameter.annotation, parameter.default is parameter.empty)
        for name, parameter in inspect.signature(function).parameters.items()
        if name != "self"
    ]
