"""Holds what a stand-in was asked, and what it answered, against a vendor's OpenAPI file."""

import json
import re

import yaml
from openapi_schema_validator import OAS30Validator


def departures(path, exchanges):
    """Each way in which the exchanges differ from the file, in a few words."""
    spec, found = yaml.safe_load(path.read_text()), set()
    for each in exchanges:
        template = _template_of(spec, each.path)
        route = spec["paths"].get(template, {})
        where = f"{each.method} {template or each.path}"
        if not (operation := route.get(each.method.lower())):
            found.add(f"{where}: no such request")
            continue
        declared = [*route.get("parameters", ()), *operation.get("parameters", ())]
        for name in each.query.keys() - {parameter["name"] for parameter in declared}:
            found.add(f"{where}: no parameter {name}")
        for parameter in declared:
            sent = {"query": each.query, "header": each.headers}.get(parameter["in"])
            name, allowed = parameter["name"], parameter.get("schema", {}).get("enum")
            if sent is not None and name not in sent and parameter.get("required"):
                found.add(f"{where}: lacks {name}")
            if sent and allowed and sent.get(name, allowed[0]) not in allowed:
                found.add(f"{where}: wrong {name}")
        responses = {str(status): value for status, value in operation["responses"].items()}
        if (response := responses.get(str(each.status))) is None:
            found.add(f"{where}: no status {each.status}")
        elif schema := response.get("content", {}).get("application/json", {}).get("schema"):
            validator = OAS30Validator({**schema, "components": spec.get("components", {})})
            for error in validator.iter_errors(json.loads(each.body)):
                found.add(f"{where}: {_words(error)}")
    return found


def _words(error):
    return error.message if error.validator == "required" else f"{error.validator} fails"


def _template_of(spec, path):
    def fits(template):
        pattern = re.sub(r"{\w+}", "[^/]+", re.sub(r"{(path|filename)}", ".+", template))
        return re.fullmatch(pattern, path)

    return path if path in spec["paths"] else next(filter(fits, spec["paths"]), None)
