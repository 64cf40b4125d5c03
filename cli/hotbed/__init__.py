"""The command: starts and supervises the services."""

from hotbed import _moved
from hotbed_proto import _old_names

_old_names.serve(_moved.MODULES, _moved.NAMES)
