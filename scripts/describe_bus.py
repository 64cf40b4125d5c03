"""Write the reference half of docs/bus.md, and docs/bus.schema.json, from the declarations.

Run `.venv/bin/python scripts/describe_bus.py` after changing a subject or a message.
"""

import importlib
import json
import pkgutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args, get_origin

import msgspec

import hotbed_proto
from hotbed_proto import errors
from hotbed_proto._agents import ask_agent
from hotbed_proto.contract import (
    CONTRACT_VERSION,
    Attached,
    Endpoint,
    JobQueue,
    PrinterEndpoint,
    PrinterTopic,
    Topic,
)
from hotbed_proto.files import _TIMELAPSES
from hotbed_proto.monitoring import health_of, metrics_of, presence_of

DOCS = Path(__file__).resolve().parent.parent / "docs"
MARKER = "<!-- The rest is written by scripts/describe_bus.py. -->"

Schema = dict[str, Any]


@dataclass
class Subject:
    name: str
    doc: str
    messages: dict[str, Any]  # by role: request, reply, event or job
    repeatable: bool = False


def describe(declared: object) -> Subject | None:
    match declared:
        case PrinterEndpoint():
            return describe(declared.of("P"))
        case PrinterTopic():
            return describe(declared.of("P"))
        case Endpoint():
            name = declared.subject if declared.printer else f"{declared.subject}.CALLER"
            messages = {"request": declared.request, "reply": declared.reply}
            return Subject(name, declared.doc, messages, declared.repeatable)
        case Topic():
            return Subject(declared.subject, declared.doc, {"event": declared.event})
        case JobQueue():
            return Subject(f"jobs.{declared.name}.KEY", declared.doc, {"job": declared.job})
    return None


def find_subjects() -> list[Subject]:
    values: list[object] = [health_of("IDENTITY"), presence_of("SERVICE")]
    values += vars(_TIMELAPSES).values()
    values += [metrics_of("SERVICE", "COPY"), ask_agent("CONNECTION")]
    for module in pkgutil.iter_modules(hotbed_proto.__path__, "hotbed_proto."):
        values += vars(importlib.import_module(module.name)).values()
    subjects: dict[str, Subject] = {}
    for subject in filter(None, map(describe, values)):
        if subjects.setdefault(subject.name, subject) != subject:
            raise ValueError(f"{subject.name} is declared twice")
    return [subjects[name] for name in sorted(subjects)]


def build_schema(subjects: list[Subject]) -> Schema:
    kinds = [kind for subject in subjects for kind in subject.messages.values()]
    schemas, definitions = msgspec.json.schema_components(
        [get_args(kind)[0] if get_origin(kind) is Attached else kind for kind in kinds]
    )
    by_kind = dict(zip(kinds, schemas, strict=True))

    def schema_of(kind: Any) -> Schema:
        if kind is bytes:
            return {"contentMediaType": "application/octet-stream"}
        return by_kind[kind] | ({"followedByBytes": True} if get_origin(kind) is Attached else {})

    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": f"hotbed's bus, contract version {CONTRACT_VERSION}",
        "subjects": {
            subject.name: {role: schema_of(kind) for role, kind in subject.messages.items()}
            for subject in subjects
        },
        "$defs": dict(sorted(definitions.items())),
    }


def type_name(schema: Schema) -> str:
    match schema:
        case {"followedByBytes": True, **rest}:
            return f"{type_name(rest)} + bytes"
        case {"contentMediaType": _}:
            return "bytes"
        case {"$ref": reference}:
            return str(reference.rpartition("/")[2])
        case {"anyOf": choices}:
            return " or ".join(map(type_name, choices))
        case {"enum": values}:
            return " or ".join(map(json.dumps, values))
        case {"prefixItems": items}:
            return f"[{', '.join(map(type_name, items))}]"
        case {"items": item}:
            return f"[{type_name(item)}, …]"
        case {"additionalProperties": dict(value)}:
            return f"{{name: {type_name(value)}}}"
    return str(schema.get("type", "any"))


def fields(schema: Schema) -> str:
    if "properties" not in schema:
        return type_name(schema)
    return ", ".join(
        f"`{name}{'' if name in schema['required'] else '?'}` {type_name(field)}"
        for name, field in schema["properties"].items()
    )


def table(title: str, *rows: tuple[str, ...]) -> Iterator[str]:
    yield f"\n## {title}\n"
    for row in (rows[0], ("---",) * len(rows[0]), *rows[1:]):
        yield "| " + " | ".join(" ".join(cell.split()).replace("|", "\\|") for cell in row) + " |"


def reference(subjects: list[Subject], schema: Schema) -> Iterator[str]:
    def row(subject: Subject) -> tuple[str, ...]:
        doc = subject.doc + (" Safe to repeat." if subject.repeatable else "")
        return (
            f"`{subject.name}`",
            *map(type_name, schema["subjects"][subject.name].values()),
            doc,
        )

    calls = [row(subject) for subject in subjects if "request" in subject.messages]
    events = [row(subject) for subject in subjects if "request" not in subject.messages]
    failures = [
        (f"`{' '.join(kind.codes())}`", (kind.__doc__ or "").partition("\n\n")[0])
        for _, kind in sorted(errors.BY_CODE.items())
        if kind.__module__.startswith("hotbed_proto.")  # others come and go with what is imported
    ]
    messages = [(name, fields(definition)) for name, definition in schema["$defs"].items()]
    yield from table("Calls", ("Subject", "Request", "Reply", "Meaning"), *calls)
    yield from table("Events and jobs", ("Subject", "Message", "Meaning"), *events)
    yield from table("Errors", ("`Hotbed-Error`", "Meaning"), *failures)
    yield from table("Messages", ("Type", "Fields (`?` marks one that may be left out)"), *messages)


def one_line_each(schema: Schema) -> str:
    """JSON with a line for each subject and each message, so that a diff shows what changed."""

    def lines(value: object, indent: str) -> str:
        if not isinstance(value, dict) or len(indent) == 4:
            return json.dumps(value)
        items = (f"{indent}  {json.dumps(k)}: {lines(v, indent + '  ')}" for k, v in value.items())
        return "{\n" + ",\n".join(items) + f"\n{indent}}}"

    return lines(schema, "") + "\n"


def render() -> dict[Path, str]:
    subjects = find_subjects()
    schema = build_schema(subjects)
    rules = (DOCS / "bus.md").read_text(encoding="utf-8").partition(MARKER)[0]
    return {
        DOCS / "bus.md": "\n".join([rules + MARKER, *reference(subjects, schema), ""]),
        DOCS / "bus.schema.json": one_line_each(schema),
    }


if __name__ == "__main__":
    for file, text in render().items():
        file.write_text(text, encoding="utf-8")
