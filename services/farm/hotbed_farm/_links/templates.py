"""Templates in the syntax of moonraker.conf: Jinja, with single braces around an expression."""

import json
import logging
from typing import Any

from jinja2 import TemplateSyntaxError
from jinja2.sandbox import SandboxedEnvironment

from hotbed_proto.errors import Invalid

log = logging.getLogger(__name__)


class Template:
    """Its errors name the option and never quote the template, which may hold a secret."""

    def __init__(self, option: str, text: str, is_html: bool = False) -> None:
        self._option = option
        environment = SandboxedEnvironment(
            "{%", "%}", "{", "}", extensions=["jinja2.ext.do"], autoescape=is_html
        )
        environment.filters["fromjson"] = json.loads
        environment.globals.update(raise_error=_raise_error, log_debug=log.debug)
        try:
            self._template = environment.from_string(text)
        except TemplateSyntaxError as error:
            raise Invalid(f"line {error.lineno} of `{option}` is not a valid template") from None

    def render(self, **context: Any) -> str:
        try:
            return self._template.render(context).strip()
        except Exception as error:  # a template can raise anything
            raise Invalid(f"`{self._option}` failed: {str(error)[:200]}") from None


def _raise_error(message: object) -> None:
    raise Invalid(str(message))
