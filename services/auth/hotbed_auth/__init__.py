"""Authentication and permissions: who is asking, and what they may do."""

from hotbed_auth import _moved
from hotbed_proto import _old_names

_old_names.serve(_moved.MODULES, _moved.NAMES)
