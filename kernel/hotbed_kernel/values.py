"""Text to typed values, for config options and G-code parameters alike."""

import re
from collections.abc import Callable
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from msgspec import Meta

Positive = Annotated[float, Meta(gt=0)]
NonNegative = Annotated[float, Meta(ge=0)]
Fraction = Annotated[float, Meta(ge=0, le=1)]
PositiveFraction = Annotated[float, Meta(gt=0, le=1)]
Count = Annotated[int, Meta(ge=1)]
Celsius = Annotated[float, Meta(ge=-273.15)]
ALSO_HEXADECIMAL = Meta(description="in G-code too, it may be written as 0x1F")
Point = tuple[float, float]

LARGEST = 1e30  # the smallest is its inverse, so that products neither overflow nor underflow

_INFINITY = re.compile(r"(?i)\A\s*([-+]?)inf(?:inity)?\s*\Z")
_BOOLEANS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "0"), False
)


@cache
def converter(kind: Any) -> Callable[[str], Any]:
    """A function that reads text as `kind`, or raises ValueError with what it "must be"."""
    origin, arguments = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        [present] = (choice for choice in arguments if choice is not NoneType)
        return converter(present)
    if origin is Annotated:
        plain = converter(arguments[0])
        return lambda text: _bounded(plain(text), arguments[1:])
    if origin is tuple:
        return lambda text: tuple(converter(of)(item) for item, of in _items(text, arguments))
    if origin is Literal:
        choices = {str(choice).lower(): choice for choice in arguments}
        return lambda text: _choice(text.strip(), choices)
    if kind is bool:
        return _boolean
    if kind in (int, float):
        return lambda text: _number(text, kind)
    return str.strip if kind is str else kind


@cache
def _parameter_converter(kind: Any) -> Callable[[str], Any]:
    """For G-code, where a switch is any whole number, and text keeps the spaces in its quotes."""
    plain = kind
    marks: tuple[Any, ...] = ()
    while get_origin(plain) in (Union, UnionType, Annotated):
        marks = get_args(plain)
        plain = next(each for each in marks if each is not NoneType)
    if plain is bool:
        return lambda text: bool(_decimal(text))
    if plain is int and ALSO_HEXADECIMAL not in marks:
        return lambda text: converter(kind)(str(_decimal(text)))
    if plain is float:
        return lambda text: converter(kind)(_INFINITY.sub(rf"\g<1>{LARGEST}", text))
    return str if kind in (str, str | None) else converter(kind)


def _decimal(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise ValueError(f'must be a whole number, not "{text}"') from None


def _boolean(text: str) -> bool:
    if text.strip().lower() not in _BOOLEANS:
        raise ValueError(f'must be True or False (1 or 0), not "{text}"')
    return _BOOLEANS[text.strip().lower()]


def _items(text: str, kinds: tuple[Any, ...]) -> list[tuple[str, Any]]:
    first = get_args(kinds[0])[0] if get_origin(kinds[0]) is Annotated else kinds[0]
    separator = "\n" if get_origin(first) is tuple else ","
    items = [item.strip() for item in text.split(separator) if item.strip()]
    if kinds[-1] is Ellipsis:
        kinds = kinds[:1] * len(items)
    if len(items) != len(kinds):
        raise ValueError(f'needs {len(kinds)} values with commas between them, not "{text}"')
    return list(zip(items, kinds, strict=True))


def _choice(text: str, choices: dict[str, Any]) -> Any:
    if text.lower() not in choices:
        raise ValueError(f'is "{text}", but must be one of: {", ".join(choices)}')
    return choices[text.lower()]


def _number(text: str, kind: type[int] | type[float]) -> float:
    try:
        value = int(text, 16) if kind is int and text.lower().startswith("0x") else kind(text)
        if abs(value) <= LARGEST:
            return value if abs(value) >= 1 / LARGEST else kind(0)
    except ValueError:
        pass
    raise ValueError(f'must be a {"whole " if kind is int else ""}number, not "{text}"')


def _bounded(value: Any, metas: tuple[Meta, ...]) -> Any:
    for meta in metas:
        if meta.gt is not None and value <= meta.gt:
            raise ValueError(f"must be above {meta.gt}, not {value:g}")
        if meta.ge is not None and value < meta.ge:
            raise ValueError(f"must be at least {meta.ge}, not {value:g}")
        if meta.lt is not None and value >= meta.lt:
            raise ValueError(f"must be below {meta.lt}, not {value:g}")
        if meta.le is not None and value > meta.le:
            raise ValueError(f"must be at most {meta.le}, not {value:g}")
        if meta.min_length is not None and len(value) < meta.min_length:
            raise ValueError(f"needs at least {meta.min_length} values, not {len(value)}")
        if meta.max_length is not None and len(value) > meta.max_length:
            raise ValueError(f"takes at most {meta.max_length} values, not {len(value)}")
    return value
