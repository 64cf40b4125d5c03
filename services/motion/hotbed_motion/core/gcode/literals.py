"""Values that macros keep, written as in Python."""

import ast
import json
from typing import Any

MAX_LITERAL_CHARACTERS = 1 << 18


def parse_literal(text: str) -> Any:
    """A Python literal that clients can be sent as JSON. Raises ValueError."""
    if len(text) > MAX_LITERAL_CHARACTERS:
        raise ValueError(f"is longer than {MAX_LITERAL_CHARACTERS} characters")
    try:
        value = ast.literal_eval(text.strip())
        as_json = json.dumps(value, ensure_ascii=False, allow_nan=False)  # `inf` can't be read back
        json.loads(as_json.encode(), parse_int=_small_int)
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        raise ValueError('must be a Python literal, such as 5, "text" or [1, 2]') from None
    return value


def _small_int(text: str) -> int:
    if abs(int(text)) >= 1 << 63:
        raise ValueError
    return int(text)
