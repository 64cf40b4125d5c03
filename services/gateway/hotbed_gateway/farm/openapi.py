"""The REST API's description, made from its declarations: as OpenAPI, and as a page to read."""

import inspect
import re
from functools import cache
from html import escape
from importlib.metadata import version
from itertools import groupby
from pathlib import Path
from string import Template
from typing import Any

import msgspec
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response

from hotbed_gateway.farm.registry import OPERATIONS, Failure, Operation, dialect
from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.kit.permissions import ROLES
from hotbed_gateway.kit.wire import json_response

Schema = dict[str, Any]

PAGE = Template(Path(__file__).with_name("docs.html").read_text(encoding="utf-8"))
POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'self'"
JSON = "application/json"


@dialect.route("GET", "/farm/openapi.json", needs=Permission.PUBLIC, printer=False, page=True)
async def get_document(_call: Call, _: Request) -> Response:
    return json_response(document())


@dialect.route("GET", "/farm/docs", needs=Permission.PUBLIC, printer=False, page=True)
async def get_page(_call: Call, _: Request) -> Response:
    return HTMLResponse(_page(), headers={"Content-Security-Policy": POLICY})


@cache
def document() -> Schema:
    kinds = [Failure, *(kind for operation in OPERATIONS for kind in _types(operation))]
    listed, components = msgspec.json.schema_components(kinds, ref_template=_ref("{name}"))
    schemas = dict(zip(kinds, listed, strict=True))
    paths: dict[str, Schema] = {}
    for operation in sorted(OPERATIONS, key=lambda operation: operation.path):
        paths.setdefault(operation.path, {})[operation.verb.lower()] = _describe(operation, schemas)
    return {
        "openapi": "3.1.0",
        "info": {"title": "hotbed", "version": version("hotbed")},
        "paths": paths,
        "security": [{"key": []}, {"token": []}],
        "components": {
            "schemas": components,
            "securitySchemes": {
                "key": {"type": "apiKey", "in": "header", "name": "X-Api-Key"},
                "token": {"type": "http", "scheme": "bearer"},
            },
        },
    }


def _ref(name: str) -> str:
    return f"#/components/schemas/{name}"


def _is_json(reply: Any) -> bool:
    return not (isinstance(reply, type) and issubclass(reply, Response | None))


def _types(operation: Operation) -> list[Any]:
    kinds = [field.type for field in msgspec.structs.fields(operation.arguments)]
    kinds += [operation.body] if operation.body else []
    return [*kinds, operation.reply] if _is_json(operation.reply) else kinds


def _describe(operation: Operation, schemas: dict[Any, Schema]) -> Schema:
    summary, _, description = (inspect.getdoc(operation.handler) or "").partition("\n\n")
    success: Schema = {"description": "Done"}
    if _is_json(operation.reply):
        success["content"] = {JSON: {"schema": schemas[operation.reply]}}
    elif operation.status != 204:
        success["content"] = {operation.media: {}}
    described: Schema = {
        "operationId": re.sub(r"\W+", "_", operation.verb.lower() + operation.path).strip("_"),
        "tags": [operation.path.split("/")[2].partition(".")[0]],
        "summary": summary,
        "description": description,
        "x-role": ROLES.get(operation.needs, "anyone"),
        "parameters": _parameters(operation, schemas),
        "responses": {
            str(operation.status): success,
            "default": {"description": "Refused", "content": {JSON: {"schema": schemas[Failure]}}},
        },
    }
    if operation.body:
        described["requestBody"] = {"content": {JSON: {"schema": schemas[operation.body]}}}
    elif operation.takes_request and operation.verb != "GET":
        described["requestBody"] = {"content": {"application/octet-stream": {}}}
    if operation.needs is Permission.PUBLIC:
        described["security"] = []
    return described


def _parameters(operation: Operation, schemas: dict[Any, Schema]) -> list[Schema]:
    parameters = {
        name: {"name": name, "in": "path", "required": True, "schema": {"type": "string"}}
        for name in re.findall(r"\{(\w+)\}", operation.path)
    }
    for field in msgspec.structs.fields(operation.arguments):
        schema = schemas[field.type]
        if field.default not in (msgspec.NODEFAULT, None):
            schema = schema | {"default": field.default}
        in_query = {"name": field.name, "in": "query", "required": field.required}
        parameters[field.name] = parameters.get(field.name, in_query) | {"schema": schema}
    return list(parameters.values())


@cache
def _page() -> str:
    routes = [
        (described["tags"][0], _route(verb, path, described))
        for path, verbs in document()["paths"].items()
        for verb, described in verbs.items()
    ]
    sections = {
        tag: "".join(html for _, html in group) for tag, group in groupby(routes, lambda r: r[0])
    }
    sections["types"] = "".join(
        f'<section id="{escape(name)}"><h3>{escape(name)}</h3>{_definition(schema)}</section>'
        for name, schema in sorted(document()["components"]["schemas"].items())
    )
    return PAGE.substitute(
        contents=" ".join(f'<a href="#{tag}">{tag}</a>' for tag in sections),
        body="".join(f'<h2 id="{tag}">{tag}</h2>{html}' for tag, html in sections.items()),
    )


def _route(verb: str, path: str, described: Schema) -> str:
    rows = [_row(p["name"], p["schema"], p["required"]) for p in described["parameters"]]
    status, success = next(iter(described["responses"].items()))
    for label, part in (("body", described.get("requestBody", {})), (f"→ {status}", success)):
        for media, content in part.get("content", {}).items():
            rows.append(f"<tr><th>{label}<td>{_type(content['schema']) if content else media}<td>")
    return (
        f'<section><h3><b class="{verb}">{verb.upper()}</b> {escape(path)}'
        f"<small>{described['x-role']}</small></h3>"
        f"<p>{_prose(described['summary'])} {_prose(described['description'])}</p>"
        f"<table>{''.join(rows)}</table></section>"
    )


def _definition(schema: Schema) -> str:
    required = schema.get("required", [])
    rows = [_row(name, of, name in required) for name, of in schema.get("properties", {}).items()]
    values = _type(schema) if "enum" in schema else ""
    return f"<p>{_prose(schema.get('description', ''))}{values}</p><table>{''.join(rows)}</table>"


def _row(name: str, schema: Schema, required: bool) -> str:
    note = "" if required else "optional"
    if "default" in schema:
        note = f"default <code>{escape(msgspec.json.encode(schema['default']).decode())}</code>"
    note += f" {_prose(schema.get('description', ''))}"
    return f"<tr><th><code>{escape(name)}</code><td>{_type(schema)}<td>{note}"


def _type(schema: Schema) -> str:
    if "$ref" in schema:
        name = escape(schema["$ref"].removeprefix(_ref("")))
        return f'<a href="#{name}">{name}</a>'
    if "enum" in schema:
        return " | ".join(f"<code>{escape(str(value))}</code>" for value in schema["enum"])
    if "anyOf" in schema:
        return " | ".join(map(_type, schema["anyOf"]))
    if isinstance(schema.get("items"), dict):
        return f"list of {_type(schema['items'])}"
    if isinstance(schema.get("additionalProperties"), dict):
        return f"map to {_type(schema['additionalProperties'])}"
    return str(schema.get("type", "any"))


def _prose(text: str) -> str:
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(text))
