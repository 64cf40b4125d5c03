"""Clients and nodes that were written against a release still find its routes and subjects."""

import json
from pathlib import Path

import pytest

from harness.programs import CHECKOUT
from hotbed_gateway.app import build_app
from hotbed_gateway.moonraker.registry import METHODS as MOONRAKER
from hotbed_gateway.opengb.methods import METHODS as OPENGB

RELEASES = sorted(path for path in Path(__file__).with_name("released").iterdir() if path.is_dir())
PROSE = ("title", "description")

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def subjects_in(folder):
    """Each type is written out in place, since its name is not sent and may change."""
    document = json.loads((folder / "bus.schema.json").read_text())

    def expand(schema):
        if isinstance(schema, list):
            return [expand(each) for each in schema]
        if not isinstance(schema, dict):
            return schema
        if name := schema.get("$ref", "").removeprefix("#/$defs/"):
            return expand(document["$defs"][name])
        return {key: expand(value) for key, value in schema.items()}

    return {"subjects": expand(document["subjects"])}


def breaks(old, new, place=""):
    """Lists what a schema has lost or changed. Only subjects and optional fields may be added."""
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return [] if old == new else [f"{place} was {old}, and is {new}"]
    if place.endswith(("/subjects", "/properties")):
        keys = list(old)
    else:
        keys = [key for key in old | new if key not in PROSE]
    return [each for key in keys for each in breaks(old.get(key), new.get(key), f"{place}/{key}")]


@each_release
def test_every_route_and_method_is_still_served(release):
    served = {
        f"{verb} {route.path}"
        for route in build_app().routes
        for verb in getattr(route, "methods", None) or ["WS"]
    }
    served |= {f"moonraker {name}" for name in MOONRAKER} | {f"opengb {name}" for name in OPENGB}
    assert set((release / "routes.txt").read_text().splitlines()) - served == set()


@each_release
def test_the_bus_contract_has_only_grown(release):
    assert breaks(subjects_in(release), subjects_in(CHECKOUT / "docs")) == []


@pytest.mark.parametrize(
    ("now", "is_broken"),
    [
        ({"properties": {"a": {"type": "string", "description": "A."}, "b": {}}}, False),
        ({"properties": {"a": {"type": "string"}, "b": {}}, "required": ["b"]}, True),
        ({"properties": {"a": {"type": "string", "maxLength": 9}}}, True),
        ({"properties": {"b": {"type": "string"}}}, True),
    ],
)
def test_a_message_may_gain_an_optional_field_and_nothing_else(now, is_broken):
    assert bool(breaks({"properties": {"a": {"type": "string"}}}, now)) == is_broken
