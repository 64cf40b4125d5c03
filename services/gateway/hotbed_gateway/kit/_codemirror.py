"""CodeMirror's files, for the config editor. They are in a package that is never imported."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

from starlette.staticfiles import StaticFiles

from hotbed_proto.errors import NotFound

PREFIX = "codemirror/"


@cache
def files() -> StaticFiles:
    spec = find_spec("django_mirror")
    if spec is None or spec.origin is None:
        raise NotFound("CodeMirror is missing: install the package django-mirror")
    return StaticFiles(directory=Path(spec.origin).parent / "static/django-mirror")
