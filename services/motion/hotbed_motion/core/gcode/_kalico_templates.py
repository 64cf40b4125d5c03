"""What Kalico adds to templates."""

import logging
import math
import re
from functools import cache
from types import SimpleNamespace
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hotbed_motion.core.gcode.sandbox import Sandbox

log = logging.getLogger(__name__)
MAX_LOGGED_CHARACTERS = 2000
# One call of these could run for hours, and the sandbox's limit of time is checked between calls.
_UNBOUNDED = ("comb", "factorial", "lcm", "perm", "prod", "sumprod")
_RETURN = re.compile(r"(?im)^[ \t]*RETURN(?![^\s;])")


def _log(message: object) -> str:
    log.info("%s", str(message)[:MAX_LOGGED_CHARACTERS])
    return ""


@cache
def wider_sandbox() -> "Sandbox":
    from hotbed_motion.core.gcode.sandbox import Sandbox

    wider = Sandbox()
    wider.add_extension("jinja2.ext.do")
    wider.add_extension("jinja2.ext.loopcontrols")
    offered = {n: v for n, v in vars(math).items() if n[0] != "_" and n not in _UNBOUNDED}
    wider.globals.update(math=SimpleNamespace(**offered), action_log=_log)
    return wider


def until_return(script: str) -> str:
    """A line with RETURN ends a macro."""
    return _RETURN.split(script, maxsplit=1)[0]
