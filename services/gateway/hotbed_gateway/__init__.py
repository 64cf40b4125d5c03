"""Translates clients' dialects into bus calls, and keeps nothing."""

from hotbed_gateway import _moved
from hotbed_proto import _old_names

_old_names.serve(_moved.MODULES, _moved.NAMES)
