"""Libraries' errors, as sentences for a person."""

import os
import re
from typing import Any

_MAX_LENGTH = 300
_KINDS = {
    "int": "a whole number",
    "float": "a number",
    "str": "text",
    "bytes": "text",
    "bool": "true or false",
    "array": "a list",
    "object": "an object",
}
_BOUNDS = {"<=": "at most", ">=": "at least", "<": "less than", ">": "more than", "": "exactly"}
_UNITS = {"str": "character", "bytes": "byte"}
# By the end of a class's name, so that no HTTP library has to be imported here.
_FAILURES = {
    "Timeout": "no answer came in time",
    "TimeoutError": "no answer came in time",
    "gaierror": "its name is not known",
    "SSLCertVerificationError": "its certificate is not trusted",
    "SSLError": "a secure connection could not be made",
    "ConnectionRefusedError": "it refused the connection",
    "RemoteDisconnected": "it hung up without an answer",
    "InvalidURL": "its address is not valid",
    "UnsupportedProtocol": "its address is not valid",
    "UnicodeError": "its address is not valid",
    "HTTPException": "its answer was broken, or was not HTTP",
    "ProtocolError": "its answer was broken, or was not HTTP",
}


def what_is_invalid(error: Exception, kind: Any = None) -> str:
    """Explain an error of msgspec's. Given the type that was expected, it can list the choices."""
    found = re.fullmatch(r"(.*?)(?: - at (`key` in )?`\$\.?([^`]*)`)?", str(error), re.DOTALL)
    assert found
    complaint, path = found[1], found[3] or ""
    if field := re.fullmatch(r"Object (missing required|contains unknown) field `(.*)`", complaint):
        name = f"{path}.{field[2]}".lstrip(".")[:80]
        return f'the field "{name}" is {"missing" if "missing" in field[1] else "not known"}'
    subject = _subject(path)
    if found[2]:
        subject = f"each name in {subject}"
    if rule := _rule(complaint, kind, path):
        return f"{subject} {rule}"[:_MAX_LENGTH]
    return (f"{subject} is not valid: {complaint}" if path else complaint)[:_MAX_LENGTH]


def why_unreachable(error: BaseException) -> str:
    """Explain a failed request without quoting the error, which may hold a password."""
    chain = [error]
    while len(chain) < 10 and (cause := chain[-1].__cause__ or chain[-1].__context__):
        chain.append(cause.exceptions[0] if isinstance(cause, BaseExceptionGroup) else cause)
    for each in reversed(chain):
        for parent in type(each).__mro__:
            for ending, words in _FAILURES.items():
                if parent.__name__.endswith(ending):
                    return words
        if isinstance(each, OSError) and each.errno and each.errno > 0:
            return os.strerror(each.errno).lower()
    return "the connection failed"


def _subject(path: str) -> str:
    if item := re.fullmatch(r"(.*)\[(\d+|\.\.\.)\]", path):
        which = "each value" if item[2] == "..." else f"item {int(item[2]) + 1}"
        return f"{which} of {_subject(item[1])}"
    return f'the field "{path}"' if path else "what was sent"


def _rule(complaint: str, kind: Any, path: str) -> str | None:
    if found := re.fullmatch(r"Expected `([^`]*)`, got `.*`", complaint):
        names = [name for name in found[1].split(" | ") if name != "null"] or ["null"]
        return f"must be {' or '.join(_KINDS.get(name, name) for name in names)}"
    if found := re.fullmatch(r"Expected `\w+` ([<>]=?) (\S+)", complaint):
        from decimal import Decimal  # writes out 1e-06, and a node seldom needs it

        return f"must be {_BOUNDS[found[1]]} {Decimal(found[2].removesuffix('.0')):f}"
    length = r"Expected `(\w+)` of (at least |at most )?length (?:([<>]=) )?(\d+)(?:, got \d+)?"
    if found := re.fullmatch(length, complaint):
        bound = (found[2] or "").strip() or _BOUNDS[found[3] or ""]
        if (bound, found[4]) == ("at least", "1"):
            return "must not be empty"
        return (
            f"must have {bound} {found[4]} {_UNITS.get(found[1], 'item')}{'s' * (found[4] != '1')}"
        )
    if found := re.fullmatch(r"Expected `\w+` that's (a multiple of \S+)", complaint):
        return f"must be {found[1]}"
    if found := re.fullmatch(r"Expected `str` matching regex (.*)", complaint):
        return f"must have the form {found[1]}"
    if complaint == "Invalid RFC3339 encoded date":
        return "must be a date, such as 2027-12-24"
    if found := re.fullmatch(r"Invalid (?:enum )?value (.*)", complaint, re.DOTALL):
        choices = ", ".join(_choices(kind, path))
        return f"cannot be {found[1][:80]}" + (f"; choose from {choices}" if choices else "")
    return "is too large" if complaint.endswith("out of range") else None


def _choices(kind: Any, path: str) -> list[str]:
    if kind is None:
        return []
    from msgspec import inspect  # a node seldom needs it

    def search(info: object, names: list[str]) -> list[str]:
        match info:
            case inspect.LiteralType():
                return [str(value) for value in info.values]
            case inspect.Metadata():
                return search(info.type, names)
            case inspect.UnionType():
                return [choice for each in info.types for choice in search(each, names)]
            case inspect.CollectionType():
                return search(info.item_type, names)
            case inspect.StructType() if names:
                named = (each for each in info.fields if each.encode_name == names[0])
                return [choice for each in named for choice in search(each.type, names[1:])]
        return []

    return search(inspect.type_info(kind), re.sub(r"\[.*?\]", "", path).split("."))
